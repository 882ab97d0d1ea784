"""The three kinds of boson. Each has its own equations, in imaginary and in real time."""

from dataclasses import dataclass
from typing import ClassVar

from qttnegf.contour.quantics import Axis
from qttnegf.solvers.global_update.algebra import Algebra, Parts
from qttnegf.solvers.global_update.drive import Strength
from qttnegf.solvers.global_update.free import phonon_modes
from qttnegf.solvers.global_update.history import Stretches
from qttnegf.solvers.global_update.matsubara import propagate_matsubara, solve_matsubara
from qttnegf.solvers.global_update.propagation import Edge, Propagation, first_edge
from qttnegf.solvers.global_update.screening import screen
from qttnegf.solvers.self_consistency import Work, done
from qttnegf.system import Problem
from qttnegf.system.species import BOSON
from qttnegf.tt.train import Train

Solved = tuple[Parts, Propagation | None]
"""A strip, and the equation that can give its edge, if the function has one."""


@dataclass(frozen=True)
class Bubble:
    """B = P."""

    problem: Problem
    tau: Axis
    even: bool
    """Whether P is the same at q and −q, which makes its spectral part real."""

    has_memory: ClassVar[bool] = False
    """Whether its equation integrates over the frozen patches."""
    propagates: ClassVar[bool] = False
    """Whether P is its self-energy. It then has an `Edge`."""

    def static_kernel(self, vertex: float) -> float:
        """The boson diverges where this times ∫P dτ reaches one."""
        return 0.0

    def thermal(self, algebra: Algebra, bubble: Train, vertex: float, old: Parts) -> Work[Parts]:
        return done({"matsubara": bubble, "matsubara_kernel": bubble})

    def solve(
        self,
        algebra: Algebra,
        bubble: Parts,
        vertex: Strength,
        old: Parts,
        frozen: Stretches,
        edge: Edge | None,
    ) -> Work[Solved]:
        return done((bubble, None))


class Screened(Bubble):
    """χ = P + P∗v∗χ."""

    has_memory = True

    def static_kernel(self, vertex: float) -> float:
        return vertex

    def thermal(self, algebra: Algebra, bubble: Train, vertex: float, old: Parts) -> Work[Parts]:
        guess = old.get("matsubara", bubble)
        chi = yield from solve_matsubara(algebra, BOSON, bubble, bubble * vertex, guess)
        return {"matsubara": chi, "matsubara_kernel": bubble}

    def solve(
        self,
        algebra: Algebra,
        bubble: Parts,
        vertex: Strength,
        old: Parts,
        frozen: Stretches,
        edge: Edge | None,
    ) -> Work[Solved]:
        couplings = vertex.real_time, vertex.initial
        return (yield from screen(algebra, bubble, couplings, old, frozen, self.even)), None


class Phonon(Bubble):
    """D = D0 + D0∗vPv∗D."""

    has_memory = propagates = True

    def static_kernel(self, vertex: float) -> float:
        return -2 * vertex**2 / self.problem.phonon_frequency

    def thermal(self, algebra: Algebra, bubble: Train, vertex: float, old: Parts) -> Work[Parts]:
        modes = phonon_modes(self.problem.phonon_frequency, self.tau)
        return propagate_matsubara(algebra, modes, bubble * vertex**2, old)

    def solve(
        self,
        algebra: Algebra,
        bubble: Parts,
        vertex: Strength,
        old: Parts,
        frozen: Stretches,
        edge: Edge | None,
    ) -> Work[Solved]:
        modes = phonon_modes(self.problem.phonon_frequency, self.tau)
        waves = [algebra.patch.own(algebra.time.exponential(-1j * mode.energy)) for mode in modes]
        kernel = vertex.on_the_left(algebra, vertex.half_kernel(algebra, bubble))
        edge = edge or first_edge(algebra, modes, old)
        equation = Propagation(algebra, modes, waves, kernel, edge)
        new = yield from equation.solve(old, frozen)
        return new | {"x_variance": algebra.equal_time(new["lesser"]) * 1j}, equation


KINDS = {"bubble": Bubble, "screened": Screened, "phonon": Phonon}
