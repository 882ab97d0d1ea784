"""Kinetic and canonical momenta. The solvers label states by k, which in a field is p + A(t).

Here A stands for the vector potential times the carriers' charge.
"""

import numpy as np

from qttnegf.analysis.results import Results, warn
from qttnegf.analysis.windows import REACH
from qttnegf.contour.quadrature import antiderivative
from qttnegf.system.wigner_seitz import dispersing_axes

# In reciprocal vectors: about the width of a line in a figure of the whole zone.
_VISIBLE_SHIFT = 0.01
_MOST_TIMES_TESTED = 32


def potential(results: Results, times: np.ndarray) -> np.ndarray:
    """A as (…time, Cartesian component)."""
    return results.problem.charge * results.problem.field.potential(times)


def mean_potential(results: Results, time: float, probe: float) -> np.ndarray:
    """⟨A⟩ under the squared probe exp(−(t − time)²/probe²)."""
    start, stop = max(time - REACH * probe, 0), time + REACH * probe

    def weighted(times: np.ndarray) -> np.ndarray:
        return np.exp(-(((times - time) / probe) ** 2))[..., None] * potential(results, times)

    breaks = np.append(np.linspace(start, stop, 24), results.problem.field.breaks(start, stop))
    return antiderivative(weighted, stop, breaks, start) / (probe * np.sqrt(np.pi))


def as_momentum(results: Results, potentials: np.ndarray) -> np.ndarray:
    """k − p in units of the reciprocal vectors, for A along the last axis."""
    problem = results.problem
    return potentials @ problem.crystal.vectors.T / (2 * np.pi) * dispersing_axes(problem)


def bond_phases(results: Results, potentials: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """exp(−i q_a A·(R + τ_b − τ_a)) over flavours, as (…, cell, a, b)."""
    flavours = results.problem.flavours
    lengths = results.problem.crystal.distances(cells)[
        :, flavours.orbital[:, None], flavours.orbital
    ]
    return np.exp(-1j * flavours.charge[:, None] * np.tensordot(potentials, lengths, (-1, -1)))


def moves_labels(results: Results, times: np.ndarray, probes: np.ndarray) -> bool:
    means = [mean_potential(results, *window) for window in zip(times, probes, strict=True)]
    return bool(np.abs(as_momentum(results, np.array(means))).max() > _VISIBLE_SHIFT)


def warn_of_moved_spectra(results: Results, times: np.ndarray, probes: np.ndarray) -> None:
    remedy = "`analyze spectrum` takes kinetic momenta with --momentum, or --path and --points"
    means = [mean_potential(results, *window) for window in zip(times, probes, strict=True)]
    _warn_if_moved(results, times, np.array(means), remedy)


def warn_of_moved_occupations(results: Results, times: np.ndarray) -> None:
    """Of the shift that lasts, and so not of A's swing within a period of the light."""
    times = times[np.linspace(0, len(times) - 1, min(len(times), _MOST_TIMES_TESTED)).astype(int)]
    shifts = potential(results, times)
    if periods := [2 * np.pi / carrier for carrier in results.carriers if carrier]:
        shifts = np.array([mean_potential(results, time, max(periods)) for time in times])
    _warn_if_moved(results, times, shifts, "`analyze observables` gives A(t)")


def _warn_if_moved(results: Results, times: np.ndarray, shifts: np.ndarray, remedy: str) -> None:
    shifts = as_momentum(results, shifts)
    sizes = np.abs(shifts).max(axis=1)
    if results.has_momenta and sizes.max() > _VISIBLE_SHIFT:
        worst = int(np.flatnonzero(sizes > 0.99 * sizes.max())[-1])
        shift = ", ".join(f"{x + 0.0:.3g}" for x in (-shifts[worst]).round(6))
        warn(
            f"the vector potential has moved the labels: around t = {times[worst]:g} the state "
            f"called k has the kinetic momentum k + ({shift}), in reciprocal vectors; {remedy}"
        )
