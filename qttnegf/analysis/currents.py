"""The current of a run, and Fourier integrals f(z) = ∫ f(t) exp(izt) dt by Gauss quadrature."""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial import legendre

from qttnegf.analysis.moments import moments
from qttnegf.analysis.results import Results, slices
from qttnegf.errors import InputError

# Ten nodes integrate a wave that turns by four radians to rounding error.
_NODES, _WEIGHTS = legendre.leggauss(10)
_RADIANS_A_PIECE = 4.0
# Values of exp(izt): those in 64 MB, and those that take about a minute.
_WAVES_AT_ONCE, _MOST_WAVES = 2**22, 2**30
# The current is evaluated at every node, which costs as much as this many frequencies.
_WAVES_A_NODE = 1024


def require_current(results: Results, wanted: str) -> None:
    results.require_duration()
    if results.problem.bethe:
        raise InputError(
            f"the Bethe lattice has no directions, so it has no current and no {wanted}; "
            "use a lattice with a size, where local = true gives a local self-energy too"
        )


def current(results: Results, times: np.ndarray) -> np.ndarray:
    """j with axes (time, Cartesian component)."""
    return np.concatenate([now.current for now in moments(results, times)])


def time_rule(
    runs: Sequence[Results], start: float, stop: float, z: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Increasing nodes, and weights, that resolve the runs, their fields and each exp(izt)."""
    pieces = np.abs(z).max() * (stop - start) / _RADIANS_A_PIECE
    if pieces * len(_NODES) * max(len(z), _WAVES_A_NODE) > _MOST_WAVES:
        raise InputError(
            f"{len(z)} frequencies up to {np.abs(z).max():g} over a time of {stop - start:g} are "
            "too many: narrow the range of omega, or use a larger step"
        )
    cuts = [np.linspace(start, stop, int(pieces) + 2)]
    for run in runs:
        # A solution needs twenty nodes between two of its edges, so each panel is halved.
        edges = run.solution.edges
        cuts += [edges, (edges[1:] + edges[:-1]) / 2, run.problem.field.breaks(start, stop)]
    ends = np.unique(np.clip(np.concatenate(cuts), start, stop))
    half = np.diff(ends)[:, None] / 2
    return (ends[:-1, None] + half * (_NODES + 1)).ravel(), (half * _WEIGHTS).ravel()


def fourier(z: np.ndarray, times: np.ndarray, weighted: np.ndarray) -> np.ndarray:
    """Σ_t exp(izt) weighted[t, …], with axes (z, …)."""
    parts = slices(len(z), max(1, _WAVES_AT_ONCE // len(times)))
    return np.concatenate([np.exp(1j * np.outer(z[part], times)) @ weighted for part in parts])
