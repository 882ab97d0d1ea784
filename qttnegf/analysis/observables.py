"""Equal-time observables, per site, and the tables of two-time functions.

Hubbard:   e_int = c + U(n − ½)²,          d = c/U + n²
Holstein:  e_int = 2c + g⟨X⟩(2n − 1),      e_phonon = Ω[(⟨X²⟩ + ⟨P²⟩)/4 − ½]
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from qttnegf.analysis.progress import track
from qttnegf.analysis.results import Function, Momentum, Results, require_rows
from qttnegf.analysis.table import Table, flatten, momentum_columns, stack
from qttnegf.contour.quadrature import antiderivative
from qttnegf.solvers.base import EqualTime

_VALUES_AT_ONCE = 2**21
_TIMES_AT_ONCE = 1024


def observables(results: Results, times: ArrayLike) -> Table:
    return stack([_observables(results, *part) for part in _equal_time(results, times)])


def occupations(results: Results, times: ArrayLike, indices: np.ndarray) -> np.ndarray:
    """n_k with axes (time, momentum), for a list of momentum indices."""
    require_rows(np.size(times) * len(indices))
    points = results.problem.zone.locate(indices)
    return np.concatenate([part.occupations[:, points] for _, part in _equal_time(results, times)])


def occupations_table(times: np.ndarray, indices: np.ndarray, values: np.ndarray) -> Table:
    return flatten({"t": times[:, None], **momentum_columns(indices), "n": values})


def two_time(
    results: Results, name: Function, k: Momentum | None, rows: ArrayLike, columns: ArrayLike
) -> tuple[np.ndarray, np.ndarray]:
    """X^R and X^< with axes (t, t′). At t′ = t, X^R is the limit from below."""
    function, rows, columns = results.function(name, k), *map(results.within, (rows, columns))
    retarded, lesser = np.empty((2, len(rows), len(columns)), complex)
    blocks = [
        (down, across)
        for down in slices(len(rows), _TIMES_AT_ONCE)
        for across in slices(len(columns), _TIMES_AT_ONCE)
    ]
    for down, across in track(blocks, name):
        retarded[down, across], lesser[down, across] = function.sample(rows[down], columns[across])
    retarded[rows[:, None] < columns] = 0
    return retarded, lesser


def two_time_table(
    results: Results, name: Function, k: Momentum | None, times: np.ndarray
) -> Table:
    require_rows(len(times) ** 2 / 2)
    later, earlier = np.tril_indices(len(times))
    retarded, lesser = (part[later, earlier] for part in two_time(results, name, k, times, times))
    return {
        "t": times[later],
        "tp": times[earlier],
        "retarded_re": retarded.real,
        "retarded_im": retarded.imag,
        "lesser_re": lesser.real,
        "lesser_im": lesser.imag,
    }


def work(results: Results, times: np.ndarray) -> np.ndarray:
    """The energy that the drives have put in: ∫₀ᵗ (E·j + ⟨∂H/∂λ⟩ dλ/dt)."""
    problem, edges = results.problem, results.solution.edges

    def power(nodes: np.ndarray) -> np.ndarray:
        field, rate = problem.field.electric(nodes), problem.coupling.rate(nodes)
        driven = field.any(axis=-1) | (nodes < problem.coupling.duration)
        pieces = []
        for at, state in _equal_time(results, nodes[driven]) if driven.any() else ():
            pieces.append(
                np.column_stack([_current(results, at, state), _force(results, at, state)])
            )
        total = np.zeros(nodes.shape)
        if pieces:
            drive = np.column_stack([field[driven], rate[driven]])
            total[driven] = (drive * np.concatenate(pieces)).sum(axis=1)
        return total

    # `antiderivative` has ten nodes a piece, and the solution needs twenty between two edges.
    middles = (edges[1:] + edges[:-1]) / 2
    breaks = [edges, middles, problem.kinks, problem.field.breaks(0.0, results.t_end)]
    return antiderivative(power, times, np.concatenate(breaks))


def slices(count: int, size: int) -> list[slice]:
    return [slice(start, start + size) for start in range(0, count, size)]


def _equal_time(results: Results, times: ArrayLike) -> Iterator[tuple[np.ndarray, EqualTime]]:
    times = results.within(times)
    size = max(1, _VALUES_AT_ONCE // len(results.problem.zone))
    for part in track(slices(len(times), size), "observables"):
        yield times[part], results.solution.equal_time(times[part])


def _observables(results: Results, times: np.ndarray, state: EqualTime) -> Table:
    problem = results.problem
    density = state.occupations @ problem.zone.weights
    band = problem.lattice.dispersion(_shifted_momenta(results, times))
    e_kin = 2 * (band * state.occupations) @ problem.zone.weights
    e_int = problem.coupling(times) * _force(results, times, state)
    table = {"t": times, "density": density, "e_kin": e_kin, "e_int": e_int}
    table["e_total"] = e_kin + e_int
    if problem.kind == "hubbard":
        table["double_occupation"] = state.correlation + density**2
    else:
        assert state.x_variance is not None and state.p_variance is not None
        mean = 2 * results.mean_field.phonon_amplitude(times)
        table["x_squared"] = state.x_variance + mean.real**2
        quanta = (table["x_squared"] + state.p_variance + mean.imag**2) / 4 - 1 / 2
        table["e_phonon"] = problem.phonon_frequency * quanta
        table["e_total"] += table["e_phonon"]
    current = _current(results, times, state)
    return table | {f"j_{axis}": column for axis, column in zip("xyz", current.T, strict=False)}


def _shifted_momenta(results: Results, times: np.ndarray) -> np.ndarray:
    """k − A(t), with axes (time, point, direction); the first has length 1 without a field."""
    problem = results.problem
    if not problem.field.pulses:
        return problem.momenta[None]
    return problem.momenta - problem.field.potential(times)[:, None]


def _current(results: Results, times: np.ndarray, state: EqualTime) -> np.ndarray:
    problem = results.problem
    velocity = problem.lattice.velocity(_shifted_momenta(results, times))
    wedge = 2 * ((state.occupations * problem.zone.weights)[:, None] @ velocity)[:, 0]
    # Each point stands for its orbit, over which the velocity turns with the symmetries.
    return wedge @ np.mean(problem.group, axis=0).T


def _force(results: Results, times: np.ndarray, state: EqualTime) -> np.ndarray:
    """⟨∂H/∂λ⟩ = e_int/λ."""
    excess = state.occupations @ results.problem.zone.weights - 1 / 2
    if results.problem.kind == "hubbard":
        return state.correlation + excess**2
    return 2 * state.correlation + 4 * results.mean_field.phonon_amplitude(times).real * excess
