"""A window that cross interpolation cannot represent is reported."""

from types import SimpleNamespace

import numpy as np
import pytest
from closed_forms import free

from qttnegf.analysis import fine_grid
from qttnegf.analysis.results import AnalysisWarning
from qttnegf.analysis.windows import Probe
from qttnegf.contour.quantics import Axis
from qttnegf.tt.train import Train


def transform(phase):
    """Of a level at zero energy, whose G is −i apart from `phase`."""
    level = Train.constant(-1j, [4] * 10)
    function = SimpleNamespace(spectral=level, lesser=level, axis=Axis(8.0, 10), phase=phase)
    return fine_grid.transform(function, Probe(free(t_max=8.0), 4.0, 0.5, np.zeros(1)))


@pytest.mark.filterwarnings("error")
def test_a_smooth_window_gives_its_area_and_no_warning():
    assert transform(np.zeros_like)[0, 0] == pytest.approx(-2j * np.pi * 0.5**2, abs=1e-8)


def test_a_window_that_misses_its_tolerance_is_reported_with_its_error():
    rng = np.random.default_rng(0)
    with pytest.warns(AnalysisWarning, match=r"window at t = 4 has an error of \d\.\de-0[45]"):
        transform(lambda times: 1e-5 * rng.standard_normal(times.shape))
