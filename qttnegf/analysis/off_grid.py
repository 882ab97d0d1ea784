"""Photoemission at kinetic momenta p. Each probe sees the canonical k = p + ⟨A⟩.

Where k falls on the run's grid the stored G serves, and elsewhere G is solved in the run's own Σ.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from qttnegf.analysis import kinetic
from qttnegf.analysis.paths import Momenta
from qttnegf.analysis.progress import track
from qttnegf.analysis.results import Results
from qttnegf.analysis.windows import Probe
from qttnegf.errors import InputError
from qttnegf.parallel.ranks import Ranks
from qttnegf.solvers.base import TwoTime

Transform = Callable[[TwoTime, Sequence[Probe]], np.ndarray]
"""It gives the integrals under the probes, as (component, time, ω)."""


@dataclass(frozen=True)
class _Wanted:
    """One canonical momentum, and the places in the result that it fills."""

    k: np.ndarray
    weights: np.ndarray
    times: list[int]
    place: int


def at_kinetic_momenta(
    results: Results,
    where: Momenta,
    probes: Sequence[Probe],
    weights: np.ndarray,
    transform: Transform,
    ranks: Ranks | None,
) -> np.ndarray:
    """With axes (component, time, momentum, ω), on every rank."""
    results.require_momenta()
    ranks, size = ranks or Ranks(), np.array(results.problem.size)
    # A step in k moves a level by up to 2π · half the bandwidth · step, which the probe magnifies.
    sharpest = 2 * np.pi * results.problem.half_bandwidth * max(probe.width for probe in probes)
    same = results.deck.solver.tolerance / max(sharpest, 1)
    stored: list[_Wanted] = []
    solved: list[_Wanted] = []
    for wanted in _wanted(results, where, probes, weights, same):
        missed = np.abs(wanted.k - np.rint(wanted.k * size) / size).max()
        (stored if missed < same else solved).append(wanted)
    total = np.zeros((2, len(probes), len(where.momenta), len(probes[0].omega)), complex)

    def enter(wanted: _Wanted, function: TwoTime) -> None:
        total[:, wanted.times, wanted.place] = transform(
            function, [probes[i] for i in wanted.times]
        )

    for wanted in track(stored[ranks.rank :: ranks.size], "spectra"):
        point = results.point(np.rint(wanted.k * size).astype(int) % size)
        enter(wanted, results.solution.two_time(None, point, wanted.weights))
    if solved:
        raise InputError("off the grid")
    return ranks.sum(total)


def _wanted(
    results: Results, where: Momenta, probes: Sequence[Probe], weights: np.ndarray, same: float
) -> list[_Wanted]:
    """Probes whose shifts differ by less than `same`, as after a pulse, share their momenta."""
    problem = results.problem
    if where.momenta.shape[1:] != (len(problem.size),) or not np.isfinite(where.momenta).all():
        raise InputError(
            f"momentum: give {len(problem.size)} finite number(s), one per axis, in units of the "
            "reciprocal vectors"
        )
    potentials = np.array([kinetic.mean_potential(results, p.time, p.width) for p in probes])
    shifts = kinetic.as_momentum(results, potentials)
    groups: dict[int, list[int]] = {}
    for number, shift in enumerate(shifts):
        equal = (first for first in groups if np.abs(shifts[first] - shift).max() < same)
        groups.setdefault(next(equal, number), []).append(number)

    cells = np.vstack([problem.hamiltonian.hoppings.cells, results.model.cells])
    dispersing, found = cells.any(axis=0), []
    for first, times in groups.items():
        # Between two orbitals, G also has the phase of A along the way from one to the other.
        turned = weights * kinetic.bond_phases(results, potentials[first], 0 * cells[:1])[0].conj()
        momenta = (where.momenta + shifts[first]) * dispersing
        found += [_Wanted(k, turned, times, place) for place, k in enumerate(momenta)]
    return found
