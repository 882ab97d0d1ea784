"""The benchmarks run too long for a test, but they must keep up with the package."""

import runpy
from pathlib import Path

import numpy as np
import pytest

from qttnegf.tt.train import Train

SCRIPTS = Path(__file__).parents[1] / "scripts"


@pytest.mark.parametrize("script", sorted(SCRIPTS.glob("*.py")), ids=lambda path: path.stem)
def test_a_script_finds_all_that_it_imports(script, monkeypatch):
    monkeypatch.syspath_prepend(SCRIPTS)
    assert runpy.run_path(str(script))["__doc__"]


def test_the_timed_transforms_are_accurate(monkeypatch):
    transforms = runpy.run_path(str(SCRIPTS / "kernel_bench.py"))["transforms"]
    monkeypatch.setitem(transforms.__globals__, "timed", lambda work: (1.0, work()))
    rng = np.random.default_rng(0)
    rows = transforms(Train.random([4] * 4, [4, 6, 4], rng), (4,), rng)
    assert [float(row[-1].split()[-1]) < 1e-9 for row in rows] == [True, True]
