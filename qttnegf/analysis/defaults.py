"""Times, windows and ranges that suit a run, where the user names none."""

import math

import numpy as np

from qttnegf.analysis.elements import GREEN
from qttnegf.analysis.moments import moments
from qttnegf.analysis.results import Results
from qttnegf.analysis.spectra import CLEARANCE, phonon_range

# The paper's widths, for runs that are long enough.
_LOCAL_PROBE, _MOMENTUM_PROBE, _WINDOW = 4.0, 2.0, 10.0


def step(results: Results) -> float:
    """A round step that resolves the band and the drive, in 100 to 5000 rows."""
    rate = max(results.problem.half_bandwidth, *results.carriers, 1.0)
    wanted = max(min(results.t_end / 100, 0.5 / rate), results.t_end / 2000)
    decade = 10.0 ** math.floor(math.log10(wanted))
    return max(factor * decade for factor in (1, 2, 5) if factor * decade <= wanted * 1.001)


def probe(results: Results, local: bool) -> float:
    return _fitted(
        _LOCAL_PROBE if local else _MOMENTUM_PROBE, min(results.t_end / 10, results.memory / 8)
    )


def window(results: Results) -> float:
    return _fitted(_WINDOW, min(results.t_end / 5, results.memory / 5))


def electron_range(results: Results, width: float) -> np.ndarray:
    problem = results.problem
    reach = problem.half_bandwidth + max(_strongest(results), 3 / width)
    reach += max(results.carriers, default=0.0)
    [start] = moments(results, [0.0])
    mean_field = results.model.mean_field.potential(start.state)[0, 0]
    centre = np.mean(problem.band_edges) + (GREEN.weights(results.model) * mean_field).sum().real
    return centre - results.solution.frame.mu + _symmetric(reach, 0.25 / width)


def boson_range(results: Results, width: float) -> np.ndarray:
    problem = results.problem
    if results.model.has_phonons:
        return phonon_range(results, width)
    pairs = 2 * problem.half_bandwidth + max(_strongest(results), 3 / width)
    return _symmetric(max(pairs, 1.4 * max(results.carriers, default=0.0)), 0.5 / width)


def pulse_span(results: Results) -> tuple[float, float] | None:
    """The first and last times at which the field has half of its peak."""
    field = results.problem.field
    samples = field.breaks(0.0, results.t_end)
    strength = np.abs(field.electric(samples)).max(axis=-1, initial=0.0)
    if not strength.any():
        return None
    strong = samples[strength >= strength.max() / 2]
    return strong[0], strong[-1]


def probe_times(results: Results, half_width: float, local: bool) -> np.ndarray:
    """Before, at the edge of and inside the pulse, and for local spectra after it too.

    With no pulse: the middle of the run, and for local spectra the first and last times at which
    a window of this standard deviation in t fits.
    """
    first, last = CLEARANCE * half_width, results.t_end - CLEARANCE * half_width
    middle = results.t_end / 2
    if first >= last:
        return np.array([middle])
    times = [first, middle, last] if local else [middle]
    if span := pulse_span(results):
        start, stop = span
        pause = max(CLEARANCE * half_width, stop - start)
        times = [start - pause, start, (start + stop) / 2]
        times += [stop, stop + pause] if local else []
    spacing = 10.0 ** math.floor(math.log10(half_width / 2))
    return np.unique(np.clip(np.round(np.array(times) / spacing) * spacing, first, last))


def _strongest(results: Results) -> float:
    return max(coupling.largest for coupling in results.problem.couplings.values())


def _fitted(wanted: float, room: float) -> float:
    return min(wanted, float(f"{room:.2g}"))


def _symmetric(reach: float, spacing: float) -> np.ndarray:
    return np.linspace(-reach, reach, 2 * min(max(int(reach / spacing), 60), 400) + 1)
