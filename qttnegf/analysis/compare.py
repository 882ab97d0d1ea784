"""Two runs side by side, for studies of convergence."""

import math

import numpy as np

from qttnegf.analysis.elements import GREEN
from qttnegf.analysis.observables import observables, occupations
from qttnegf.analysis.paths import cut, whole_zone, zone_path
from qttnegf.analysis.results import Momentum, Results, even_grid, slices, warn
from qttnegf.analysis.table import Table
from qttnegf.analysis.two_time import two_time
from qttnegf.system import Problem

_VALUES_AT_ONCE = 2**21
_MOST_COLUMNS = 128  # of the times t′
_SAME_VECTORS = 0.01  # so that 0.87 may stand for √3/2


def differences(first: Results, second: Results, step: float) -> Table:
    """|first − second| at the times that both cover. `occupations` is the largest over k.

    `green` is the largest over t′ of the local G^R and G^<, and `green_k` that at three momenta.
    """
    end = min(first.t_end, second.t_end)
    if first.t_end != second.t_end:
        warn(f"the runs end at t = {first.t_end:g} and {second.t_end:g}; comparing up to {end:g}")
    times = even_grid(0.0, end, step)
    a, b = observables(first, times), observables(second, times)
    table = {name: np.abs(a[name] - b[name]) for name in a if name in b} | {"t": times}
    table["mu"] = np.full(len(times), abs(first.solution.frame.mu - second.solution.frame.mu))
    table["green"] = _green_gap(first, second, None, times)
    if _share_momenta(first.problem, second.problem):
        zone, gaps = whole_zone(first), []
        for part in slices(len(times), max(1, _VALUES_AT_ONCE // len(zone))):
            gap = occupations(first, times[part], zone) - occupations(second, times[part], zone)
            gaps.append(np.abs(gap).max(axis=1))
        table["occupations"] = np.concatenate(gaps)
        line = zone_path(first, cut(first)).indices
        momenta = np.unique(line[[0, len(line) // 2, -1]], axis=0)
        table["green_k"] = np.max([_green_gap(first, second, k, times) for k in momenta], axis=0)
    return table


def _green_gap(
    first: Results, second: Results, k: Momentum | None, times: np.ndarray
) -> np.ndarray:
    """Where a run's memory has dropped G, it does not count."""
    columns = times[:: math.ceil(len(times) / _MOST_COLUMNS)]
    a, b = (np.array(two_time(results, GREEN, k, times, columns)) for results in (first, second))
    return np.nanmax(np.abs(a - b) * (columns <= times[:, None]), axis=(0, 2), initial=0)


def _share_momenta(first: Problem, second: Problem) -> bool:
    """Whether equal indices mean the same momentum, and n_k the mean over as many orbitals."""
    return (
        not (first.bethe or second.bethe)
        and (first.size, first.crystal.orbitals) == (second.size, second.crystal.orbitals)
        and first.crystal.vectors.shape == second.crystal.vectors.shape
        and np.allclose(first.crystal.vectors, second.crystal.vectors, atol=_SAME_VECTORS)
    )


def largest(table: Table) -> Table:
    """The largest value of each column of `differences`, and its time."""
    columns = {name: column for name, column in table.items() if name != "t"}
    return {
        "observable": np.array(list(columns)),
        "largest_difference": np.array([column.max() for column in columns.values()]),
        "t": table["t"][[column.argmax() for column in columns.values()]],
    }
