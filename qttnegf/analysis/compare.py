"""Two runs side by side, for studies of convergence."""

import numpy as np

from qttnegf.analysis.observables import observables, occupations
from qttnegf.analysis.paths import whole_zone
from qttnegf.analysis.results import Results, even_grid, slices, warn
from qttnegf.analysis.table import Table
from qttnegf.system import Problem

_VALUES_AT_ONCE = 2**21
_SAME_VECTORS = 0.01  # so that 0.87 may stand for √3/2


def differences(first: Results, second: Results, step: float) -> Table:
    """|first − second| at the times that both cover. `occupations` is the largest over k."""
    end = min(first.t_end, second.t_end)
    if first.t_end != second.t_end:
        warn(f"the runs end at t = {first.t_end:g} and {second.t_end:g}; comparing up to {end:g}")
    times = even_grid(0.0, end, step)
    a, b = observables(first, times), observables(second, times)
    table = {name: np.abs(a[name] - b[name]) for name in a if name in b} | {"t": times}
    if _share_momenta(first.problem, second.problem):
        zone, gaps = whole_zone(first), []
        for part in slices(len(times), max(1, _VALUES_AT_ONCE // len(zone))):
            gap = occupations(first, times[part], zone) - occupations(second, times[part], zone)
            gaps.append(np.abs(gap).max(axis=1))
        table["occupations"] = np.concatenate(gaps)
    return table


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
