"""Tables of the retarded and the lesser component of G, of Σ and of the bosons."""

import numpy as np
from numpy.typing import ArrayLike

from qttnegf.analysis.elements import Element
from qttnegf.analysis.progress import track
from qttnegf.analysis.results import Momentum, Results, require_rows, slices
from qttnegf.analysis.self_energy import SelfEnergy
from qttnegf.analysis.table import Table
from qttnegf.solvers.base import Sampler

_TIMES_AT_ONCE = 1024


def two_time(
    results: Results, element: Element, k: Momentum | None, rows: ArrayLike, columns: ArrayLike
) -> tuple[np.ndarray, np.ndarray]:
    """X^R and X^< with axes (t, t′). At t′ = t, X^R is the limit from below."""
    rows, columns = results.within(rows), results.within(columns)
    if element.self_energy:
        sigma = SelfEnergy(results, [k], element.weights(results.model))
        retarded, lesser = sigma.sample(rows, columns)[:, 0]
    else:
        retarded, lesser = _stored(results.function(element, k), element.function, rows, columns)
    distances = np.abs(rows[:, None] - columns)
    forgotten = distances > results.memory * (1 + 1e-12)
    results.mind_the_tail(distances[~forgotten].max(initial=0))
    retarded[forgotten] = lesser[forgotten] = complex(np.nan, np.nan)
    retarded[rows[:, None] < columns] = 0
    return retarded, lesser


def two_time_table(
    results: Results, element: Element, k: Momentum | None, times: np.ndarray
) -> Table:
    require_rows(len(times) ** 2 / 2)
    later, earlier = np.tril_indices(len(times))
    retarded, lesser = (
        part[later, earlier] for part in two_time(results, element, k, times, times)
    )
    return {
        "t": times[later],
        "tp": times[earlier],
        "retarded_re": retarded.real,
        "retarded_im": retarded.imag,
        "lesser_re": lesser.real,
        "lesser_im": lesser.imag,
    }


def _stored(function: Sampler, name: str, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    values = np.empty((2, len(rows), len(columns)), complex)
    blocks = [
        (down, across)
        for down in slices(len(rows), _TIMES_AT_ONCE)
        for across in slices(len(columns), _TIMES_AT_ONCE)
    ]
    for down, across in track(blocks, name):
        values[:, down, across] = function.sample(rows[down], columns[across])
    return values
