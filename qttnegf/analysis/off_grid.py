"""Photoemission at kinetic momenta p. Each probe sees the canonical k = p + ⟨A⟩.

Where k falls on the run's grid the stored G serves, and elsewhere G is solved in the run's own Σ.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from qttnegf.analysis import kinetic
from qttnegf.analysis.paths import Momenta
from qttnegf.analysis.progress import track
from qttnegf.analysis.results import Results, warn
from qttnegf.analysis.windows import Probe
from qttnegf.deck import Deck
from qttnegf.errors import InputError
from qttnegf.parallel.ranks import Ranks
from qttnegf.solvers.base import Sampler
from qttnegf.store.snapshot import Stored
from qttnegf.system.wigner_seitz import dispersing_axes

Transform = Callable[[Sampler, Sequence[Probe]], np.ndarray]
"""It gives the integrals under the probes, as (component, time, ω)."""


# The test of Σ's decay takes so many grid points, and warns from this share of a peak on.
_TESTED, _VISIBLE = 8, 0.02


@dataclass(frozen=True)
class _Shifted:
    """The canonical momenta that some of the probes see."""

    momenta: np.ndarray
    """In units of the reciprocal vectors."""
    places: np.ndarray
    """Those of their kinetic momenta in the result."""
    times: list[int]
    weights: np.ndarray
    transform: Transform

    def only(self, kept: np.ndarray) -> "_Shifted":
        return replace(self, momenta=self.momenta[kept], places=self.places[kept])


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
    stored: list[_Shifted] = []
    solved: list[_Shifted] = []
    for group in _shifted(results, where, probes, weights, transform, same):
        hits = np.abs(group.momenta - np.rint(group.momenta * size) / size).max(axis=1) < same
        stored += [group.only(np.array([hit])) for hit in np.flatnonzero(hits)]
        solved += [] if hits.all() else [group.only(~hits)]

    total = np.zeros((2, len(probes), len(where.momenta), len(probes[0].omega)), complex)
    for one in track(stored[ranks.rank :: ranks.size], "spectra"):
        total[:, one.times, one.places[0]] = _stored(results, one.momenta[0], one, probes)
    total = ranks.sum(total)
    for group, integrals in zip(solved, _solve(results, solved, probes, ranks), strict=True):
        total[:, np.array(group.times)[:, None], group.places] = integrals
    return total


def _shifted(
    results: Results,
    where: Momenta,
    probes: Sequence[Probe],
    weights: np.ndarray,
    transform: Transform,
    same: float,
) -> Iterator[_Shifted]:
    """Probes whose shifts differ by less than `same`, as after a pulse, share their momenta."""
    dimension, axes = len(results.problem.size), dispersing_axes(results.problem)
    momenta = where.momenta
    if momenta.shape[1:] != (dimension,) or not len(momenta) or not np.isfinite(momenta).all():
        raise InputError(
            f"momentum: give {dimension} finite number(s), one per axis, in units of the "
            "reciprocal vectors"
        )
    potentials = np.array([kinetic.mean_potential(results, p.time, p.width) for p in probes])
    shifts = kinetic.as_momentum(results, potentials)
    groups: dict[int, list[int]] = {}
    for number, shift in enumerate(shifts):
        equal = (first for first in groups if np.abs(shifts[first] - shift).max() < same)
        groups.setdefault(next(equal, number), []).append(number)
    for first, times in groups.items():
        # Between two orbitals, G also has the phase of A along the way from one to the other.
        [phases] = kinetic.bond_phases(results, potentials[first], np.zeros((1, dimension)))
        canonical = momenta * axes + shifts[first]
        yield _Shifted(
            canonical, np.arange(len(momenta)), times, weights * phases.conj(), transform
        )


def _stored(
    results: Results, k: np.ndarray, group: _Shifted, probes: Sequence[Probe]
) -> np.ndarray:
    """The group's integrals at the grid point nearest to k, as (component, time, ω)."""
    size = np.array(results.problem.size)
    point = results.point(np.rint(k * size).astype(int) % size)
    function = results.solution.two_time(None, point, group.weights)
    return group.transform(function, [probes[time] for time in group.times])


def _solve(
    results: Results, groups: list[_Shifted], probes: Sequence[Probe], ranks: Ranks
) -> list[np.ndarray]:
    """The integrals of each group, as (component, time, momentum, ω).

    A few grid points nearby are solved along, without the outermost sites of Σ. The stored G has
    those, so the difference tells how much they matter.
    """
    if not groups:
        return []
    from qttnegf.solvers.causal.off_grid import Request, solve_off_grid

    size, requests, tested = np.array(results.problem.size), [], []
    most = _TESTED * any(not term.local for term in results.model.diagrams)
    for group in groups:
        count = len(group.momenta)
        some = group.momenta[np.linspace(0, count - 1, min(count, most)).astype(int)]
        tested.append(np.unique(np.rint(some * size), axis=0) / size)
        momenta = 2 * np.pi * np.vstack([group.momenta, tested[-1]])
        waves = [probes[time].waves for time in group.times]
        requests.append(Request(momenta, np.arange(len(momenta)) >= count, group.weights, waves))
    run = _as_causal(results, max(probe.waves[0][-1] for probe in probes))
    found = solve_off_grid(*run, requests, ranks, lambda items: track(items, "off the grid"))
    if not found.unresolved <= results.deck.solver.tolerance:
        warn(
            f"off the grid, the run's time steps resolve G only to {found.unresolved:.0e}; a run "
            "with a smaller solver.causal.max_width would mend that"
        )
    wanted, changes = [], [0.0]
    for group, points, integrals in zip(groups, tested, found.integrals, strict=True):
        wanted.append(integrals[:, :, : len(group.momenta)])
        for place, k in enumerate(points, len(group.momenta)):
            changes.append(
                np.abs(integrals[:, :, place] - _stored(results, k, group, probes)).max()
            )
    _warn_if_sigma_reaches_the_edge(results, probes, np.max(changes), found.integrals)
    return wanted


def _warn_if_sigma_reaches_the_edge(
    results: Results, probes: Sequence[Probe], change: float, integrals: list[np.ndarray]
) -> None:
    # An anomalous or off-diagonal element may vanish, and its noise is no fault of Σ.
    noise = results.deck.solver.tolerance * 2 * np.pi * max(probe.width for probe in probes) ** 2
    peak = max(np.abs(part).max() for part in integrals)
    if not change <= max(noise, _VISIBLE * peak):
        warn(
            "the self-energy has not decayed within the lattice: its outermost sites change the "
            f"spectra by {100 * change / peak:.2g}% of their peak, so those off the grid are as "
            "uncertain; use a larger model.size, or a shorter probe"
        )


def _as_causal(results: Results, until: float) -> tuple[Deck, Stored]:
    """A global run lacks the panels. Its lattice is small, and is quickly solved again on some."""
    from qttnegf.solvers.causal.solver import CausalSolver

    if results.deck.solver.method == "causal" and results.stored:
        return results.deck, results.stored
    settings = results.deck.solver.model_copy(update={"method": "causal", "t_max": until})
    deck = results.deck.model_copy(update={"solver": settings})
    solver = CausalSolver(deck, Ranks())
    for _ in solver.steps():
        pass
    snapshot = solver.snapshot()
    assert snapshot
    return deck, snapshot
