"""The known functions of time: the coupling, and each point's wave exp(−i∫ε(k − A))."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qttnegf.contour.quantics import Axis, of_column, of_row
from qttnegf.errors import NotConverged
from qttnegf.solvers.global_update.algebra import Algebra, Parts
from qttnegf.solvers.global_update.patch import Patch
from qttnegf.solvers.global_update.workload import Workload
from qttnegf.solvers.self_consistency import Work
from qttnegf.system import Problem
from qttnegf.tt.train import Train, Truncation


@dataclass(frozen=True)
class Strength:
    """A coupling λ on the contour."""

    real_time: Train | float
    initial: float

    def __mul__(self, factor: float) -> Strength:
        return Strength(self.real_time * factor, self.initial * factor)

    def half_kernel(self, algebra: Algebra, function: Parts) -> Parts:
        """X(z,z′) λ(z′), with its retarded part in place of the spectral one."""
        algebra, factor = algebra.for_kernels(), self.real_time
        factor = of_column(factor) if isinstance(factor, Train) else factor
        kernel = {
            name: algebra.of(name).scaled(train, self.initial if name == "mixed" else factor)
            for name, train in function.items()
        }
        retarded = algebra.retarded(kernel.pop("spectral"))
        return kernel | {"retarded": retarded}

    def on_the_left(self, algebra: Algebra, kernel: Parts) -> Parts:
        """λ(z) K(z,z′)."""
        algebra, factor = algebra.for_kernels(), self.real_time
        factor = of_row(factor) if isinstance(factor, Train) else factor
        return {name: algebra.of(name).scaled(train, factor) for name, train in kernel.items()}


class Drive:
    def __init__(self, problem: Problem, time: Axis, tolerance: float) -> None:
        self._problem, self._time, self._waves = problem, time, dict[int, Train]()
        self._tolerance = max(tolerance / 300, 1e-13 * (1 + time.length))
        self._features = problem.hamiltonian.breaks(0.0, time.length)
        values: Train | float = float(problem.coupling(0.0))
        if len(features := problem.coupling.breaks(0.0, time.length)):
            values = time.interpolate(problem.coupling, self._tolerance, features)
        self.coupling = Strength(values, problem.coupling.initial)

    def wave(self, point: int, patch: Patch) -> Train:
        """It is zero outside the patch, and has only the bonds that it needs there."""
        wave = patch.own(self._whole_wave(point))
        return wave.rounded(Truncation((self._tolerance / 100) ** 2)) if wave.max_bond > 1 else wave

    def verify(self, points: Workload) -> Work[None]:
        """Build this rank's waves, and refuse to go on if any missed its tolerance."""
        trains = [*(yield from points.each(self._whole_wave)).values(), self.coupling.real_time]
        errors = [train.error for train in trains if isinstance(train, Train)]
        error = float(points.ranks.max(max(errors, default=0.0)))
        if error > self._tolerance:
            raise NotConverged(
                f"The drive could be interpolated only to {error:.1e}, where "
                f"{self._tolerance:.1e} is needed. Smooth the pulse, or raise solver.tolerance."
            )

    def _whole_wave(self, point: int) -> Train:
        hamiltonian, momentum = self._problem.hamiltonian, self._problem.zone.momenta[[point]]
        if not len(self._features):
            energy = hamiltonian.hopping(momentum, np.zeros(1)).real.item()
            return self._time.exponential(-1j * energy)
        if point not in self._waves:
            phase = hamiltonian.hopping_integral
            self._waves[point] = self._time.interpolate(
                lambda times: np.exp(-1j * phase(momentum, times)[0, ..., 0, 0].real),
                self._tolerance,
                self._features,
            )
        return self._waves[point]
