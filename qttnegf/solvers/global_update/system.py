"""What the imaginary-time and the real-time iteration share: points, diagrams and transforms."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from qttnegf.approximations import model_of
from qttnegf.approximations.frame import Frame
from qttnegf.contour.quantics import Axis
from qttnegf.errors import InputError
from qttnegf.parallel.ranks import Ranks
from qttnegf.solvers.global_update.algebra import Algebra, Parts, Pointwise
from qttnegf.solvers.global_update.bosons import KINDS
from qttnegf.solvers.global_update.butterfly import ButterflyTransform
from qttnegf.solvers.global_update.free import Mode
from qttnegf.solvers.global_update.grid import frequency_bound
from qttnegf.solvers.global_update.transform import SketchTransform
from qttnegf.solvers.global_update.workload import Workload, send
from qttnegf.solvers.self_consistency import Work
from qttnegf.system import Problem, Zone
from qttnegf.system.species import FERMION
from qttnegf.system.symmetry import Operation
from qttnegf.terms.base import Modes, TwoTime
from qttnegf.tt.train import Train

Function = dict[int, Parts]
"""A function on the lattice or in the zone, at this rank's points."""

TRANSFORMS: dict[str, type[SketchTransform | ButterflyTransform]] = {
    "sketch": SketchTransform,
    "butterfly": ButterflyTransform,
}


class Mirror:
    """Particle-hole symmetry, X^>(k) = conj X^<(k + Q) for G and Σ, as the causal solver has it.

    Imposing it removes the mode of the iteration that converges slowest.
    """

    def __init__(self, operation: Operation, zone: Zone) -> None:
        self.momenta: np.ndarray = zone.locate(operation.source(zone.size, zone.indices))
        """The point of k + Q, for each k."""
        self._sites, self._signs = operation.on_sites(zone.dual)

    def on_sites(self, lesser: dict[int, Train], sites: Workload) -> dict[int, Train]:
        """X^>_r = exp(iQ·r) conj X^<_−r, at my sites."""
        images = send(sites.ranks, lesser, [self._sites[own] for own in sites.points])
        return {r: images[self._sites[r]].conj() * int(self._signs[r]) for r in sites.mine}


class System:
    def __init__(self, problem: Problem, time: Axis, transform: str, ranks: Ranks) -> None:
        self.problem, self.ranks = problem, ranks
        self.time, self.tau = time, Axis(problem.beta, time.bits)
        step = max(time.step, self.tau.step if problem.coupling.initial else 0)
        self.grain = min(1.0, step * frequency_bound(problem) / (4 * np.pi))
        """As in `Algebra`. A function needs about two periods of the top frequency to change."""
        self.model = model_of(problem)
        [(self.diagram, self.boson)] = self.model.bosons
        self.vertex = sum(bonds.values.real.item() for bonds in self.boson.vertex.parts.values())
        """The boson's v, in units of the coupling."""
        self.band = problem.hamiltonian.hoppings.at(problem.zone.momenta)[:, 0, 0].real
        """ε(k) before t = 0."""
        self.half_filled = replace(problem, use_symmetry=True).particle_hole_symmetric
        zone, count, mirror = problem.zone, len(self.band), problem.electrons.mirror
        self.mirror = Mirror(mirror, zone) if mirror else None
        even = self.model.species(self.diagram).real
        self.boson_equation = KINDS[self.boson.equation](problem, self.tau, even)
        self.sources = np.arange(count)
        """For each k, the point whose Dyson equation gives its G: k itself, or k + Q."""
        if self.mirror:
            self.sources = np.minimum(self.sources, self.mirror.momenta)
        # The three stages differ in cost from point to point, so each is balanced by itself.
        self.solved = Workload(ranks, count, np.unique(self.sources))
        self.electrons, self.bosons, self.sites = (Workload(ranks, count) for _ in range(3))
        self._follow_sources()
        self.with_history, self.with_edges = {"green": self.solved}, {"green": self.solved}
        """The functions that integrate over frozen patches or have an `Edge`, and their points."""
        if self.boson_equation.has_memory:
            self.with_history["boson"] = self.bosons
        if self.boson_equation.propagates:
            self.with_edges["boson"] = self.bosons
        self._transform = TRANSFORMS[transform](problem.zone, ranks)

    def rebalance(self) -> bool:
        """Deal all points anew by their measured times. True if G or the boson must follow."""
        self.sites.rebalance()
        moved = [self.solved.rebalance(), self.bosons.rebalance()]
        self._follow_sources()
        return any(moved)

    def _follow_sources(self) -> None:
        self.electrons.points = [
            np.flatnonzero(np.isin(self.sources, own)) for own in self.solved.points
        ]

    def levels(self, density: float) -> list[float]:
        """ε + V − μ in the thermal state, for each point."""
        shift = Frame(self.model, density, self.problem.mu).thermal_level
        return (self.band + shift).tolist()

    def electron_mode(self, level: float) -> Mode:
        return Mode(FERMION, level, 1.0, self.tau)

    def on_sites(self, algebra: Algebra) -> Algebra:
        return algebra.on_sites(self.problem.zone.orbit.size)

    def transformed(
        self,
        algebra: Algebra,
        function: Function,
        names: Iterable[str],
        target: Workload,
        label: str = "",
    ) -> Work[Function]:
        """These components in real space if `target` is `sites`, and else in the zone.

        A `label` lets the next iteration recognize the transform.
        """
        sign, algebra = (
            (1, algebra.on_sites(self.problem.zone.orbit.size, lines=True))
            if target is self.sites
            else (-1, algebra)
        )
        result: Function = {point: {} for point in target.mine}
        for name in names:
            trains = {point: parts[name] for point, parts in function.items()}
            algebra.known.begin((label, name) if label else None)
            truncation = algebra.of(name).truncation
            bonds = algebra.known.guess(algebra.truncation)
            trains = yield from self._transform(trains, sign, target, truncation, bonds)
            found = [[1] * (self.time.bits - 1), *(train.bonds for train in trains.values())]
            algebra.known.note(self.ranks.max(np.max(found, axis=0)), algebra.truncation)
            for point, train in trains.items():
                result[point][name] = algebra.noted(train)
        return result

    def polarization(self, algebra: Algebra, forward: Train, reverse: Callable[[], Train]) -> Train:
        """P_r(z,z′) from G_r(z,z′) and G_−r(z′,z)."""
        return self.diagram.polarization(self._line(algebra, forward, reverse)).train()

    def self_energy(
        self, algebra: Algebra, forward: Train, reverse: Callable[[], Train], boson: Train
    ) -> Train:
        """Σ_r(z,z′) without its two couplings."""
        factor = self.boson.weight * (1 if self.diagram.brings_vertices else self.vertex**2)
        interaction = Pointwise(self.on_sites(algebra), [boson * factor])
        line = self._line(algebra, forward, reverse)
        return self.diagram.self_energy(line, interaction, _UnitCouplings()).train()

    def _line(self, algebra: Algebra, forward: Train, reverse: Callable[[], Train]) -> TwoTime:
        algebra = self.on_sites(algebra)
        return TwoTime(Pointwise(algebra, [forward]), lambda: Pointwise(algebra, [reverse()]))


class _UnitCouplings:
    """The `Contour` of trains. Their couplings are attached later, in the zone."""

    longest = np.inf

    def left(self, coupling: str) -> np.ndarray:
        return np.array(1.0)

    right = left

    def free(self, modes: Modes) -> np.ndarray:
        raise InputError('the global solver has no free propagators; use method = "causal"')
