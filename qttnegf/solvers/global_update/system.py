"""What the imaginary-time and the real-time iteration share: points, diagrams and transforms."""

from collections.abc import Callable, Iterable

from qttnegf.contour.quantics import Axis
from qttnegf.diagrams import approximations
from qttnegf.model import MeanField, Problem
from qttnegf.parallel.ranks import Ranks
from qttnegf.solvers.global_update.algebra import Algebra, Parts, Pointwise, Work
from qttnegf.solvers.global_update.butterfly import ButterflyTransform
from qttnegf.solvers.global_update.free import FERMION, Mode
from qttnegf.solvers.global_update.transform import SketchTransform
from qttnegf.solvers.global_update.workload import Workload
from qttnegf.tt.train import Train

Function = dict[int, Parts]
"""A function on the lattice or in the zone, at this rank's points."""

TRANSFORMS: dict[str, type[SketchTransform | ButterflyTransform]] = {
    "sketch": SketchTransform,
    "butterfly": ButterflyTransform,
}


class System:
    def __init__(
        self, problem: Problem, t_max: float, bits: int, transform: str, ranks: Ranks
    ) -> None:
        self.problem, self.ranks = problem, ranks
        self.time, self.tau = Axis(t_max, bits), Axis(problem.beta, bits)
        self.approximation = approximations()[problem.approximation]
        self.band = problem.lattice.dispersion(problem.momenta)
        # The three stages differ in cost from point to point, so each is balanced by itself.
        self.electrons, self.bosons, self.sites = (
            Workload(ranks, len(self.band)) for _ in range(3)
        )
        self._transform = TRANSFORMS[transform](problem.zone, ranks)

    def levels(self, density: float) -> list[float]:
        """ε + V − μ in the thermal state, for each point."""
        shift = MeanField(self.problem, density).thermal_potential - self.problem.mu
        return (self.band + shift).tolist()

    def electron_mode(self, level: float) -> Mode:
        return Mode(FERMION, level, 1.0, self.tau)

    def on_sites(self, algebra: Algebra) -> Algebra:
        return algebra.on_sites(self.problem.lattice.sites)

    def transformed(
        self, algebra: Algebra, function: Function, names: Iterable[str], target: Workload
    ) -> Work[Function]:
        """These components in real space if `target` is `sites`, and else in the zone."""
        sign, algebra = (1, self.on_sites(algebra)) if target is self.sites else (-1, algebra)
        result: Function = {point: {} for point in target.mine}
        for name in names:
            trains = {point: parts[name] for point, parts in function.items()}
            trains = yield from self._transform(trains, sign, target, algebra.truncation)
            for point, train in trains.items():
                result[point][name] = algebra.noted(train)
        return result

    def diagram(
        self,
        algebra: Algebra,
        formula: Callable[[Pointwise, Pointwise], Pointwise],
        first: Train,
        second: Train,
    ) -> Train:
        algebra = self.on_sites(algebra)
        return formula(Pointwise(algebra, [first]), Pointwise(algebra, [second])).train()
