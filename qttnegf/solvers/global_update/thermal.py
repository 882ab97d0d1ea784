"""The initial state: the self-consistent solution on the imaginary axis.

The full coupling is tried first. If the boson turns unstable or the iteration fails, the coupling
is approached in smaller steps, each from the solution before it.
"""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, field

import numpy as np
import scipy  # its submodules load on first use

from qttnegf.contour.quantics import reflected
from qttnegf.errors import NotConverged
from qttnegf.parallel.ranks import Ranks
from qttnegf.solvers.global_update.algebra import Algebra, Parts
from qttnegf.solvers.global_update.matsubara import propagate_matsubara
from qttnegf.solvers.global_update.patch import Patch
from qttnegf.solvers.global_update.system import Function, System
from qttnegf.solvers.global_update.workload import Diverged
from qttnegf.solvers.self_consistency import Work, self_energy
from qttnegf.solvers.thermal.rules import anderson_weights, approach, instability
from qttnegf.system.species import FERMION
from qttnegf.terms.base import Diagram
from qttnegf.tt.train import Train, Truncation

NAME = "matsubara"
MOST_ITERATIONS = 80


@dataclass(frozen=True)
class Thermal:
    """Each function has the parts "matsubara" and "matsubara_kernel", if there is a coupling."""

    density: float
    green: Function
    boson: Function


def solve_thermal(system: System, tolerance: float) -> Generator[str | None, None, Thermal]:
    """Pauses as other work does, and gives a line for the log after each iteration."""
    density = _free_density(system, 0.5)
    if not system.problem.coupling.initial:
        return Thermal(density, {}, {})
    density = _next_density(system, 0.5, density)
    levels = system.levels(density)
    green = {k: {NAME: system.electron_mode(levels[k]).matsubara()} for k in system.electrons.mine}
    failures = []

    def attempt(guess: Thermal, share: float) -> Generator[str | None, None, Thermal | None]:
        try:
            return (yield from _converge(system, guess, share, tolerance if share == 1 else 1e-2))
        except Diverged as failure:
            failures.append(failure)
            return None

    state, reached = yield from approach(Thermal(density, green, {}), attempt)
    if reached < 1:
        raise NotConverged(
            f"No thermal state was found beyond {reached:.0%} of the initial coupling: "
            f"{failures[-1]}. Lower the coupling or model.beta."
        )
    return state


def _converge(
    system: System, state: Thermal, share: float, tolerance: float
) -> Generator[str | None, None, Thermal]:
    ranks, tau = system.ranks, system.tau
    mixer, accuracy = Anderson(ranks), 1e-5
    crowded = (1 - np.cos(np.linspace(0, np.pi, 65))) / 2
    probes = tau.length * np.concatenate([crowded, crowded[:8] ** 2, 1 - crowded[:8] ** 2])
    # At low temperature a small error of the self-energy moves the occupations a lot.
    finest = max(tolerance / 3000, 1e-14)
    for iteration in range(1, MOST_ITERATIONS + 1):
        truncation = Truncation(accuracy**2, floor=1 / (1 + tau.length))
        algebra = Algebra(Patch(system.time), tau, truncation)
        coupling = share * system.problem.coupling.initial
        new = yield from _Iteration(system, algebra, state, coupling).run()
        inputs, outputs = (
            [*(s.green[k][NAME] for k in system.electrons.mine), tau.exponential(0) * s.density]
            for s in (state, new)
        )
        changes = [b - a for a, b in zip(inputs, outputs, strict=True)]
        changes += [new.boson[q][NAME] - parts[NAME] for q, parts in state.boson.items()]
        error = float(ranks.max(max(abs(tau.values(c, probes)).max() for c in changes)))
        ramp = f", at {share:.0%} of the coupling" if share < 1 else ""
        yield f"imaginary axis, iteration {iteration}: error {error:.1e}{ramp}"
        if error < tolerance / 20 and accuracy <= 10 * finest:
            return new
        *mixed, density = mixer.mix(algebra, outputs, changes[: len(outputs)])
        green = {k: {NAME: train} for k, train in zip(system.electrons.mine, mixed, strict=True)}
        state = Thermal(ranks.broadcast(float(tau.values(density, 0).real)), green, new.boson)
        accuracy = max(finest, min(accuracy, error * 1e-5))
    raise Diverged(f"the error was still {error:.1e} after {MOST_ITERATIONS} iterations")


@dataclass
class _Iteration:
    """The `Space` of trains in imaginary time, where a contour function is i X^M."""

    system: System
    algebra: Algebra
    state: Thermal
    coupling: float
    _bosons: Function = field(default_factory=dict)

    def run(self) -> Work[Thermal]:
        system, old, tau = self.system, self.state, self.system.tau
        sigma = yield from self_energy(system.model.diagrams, self, self._solve_boson, old.green)
        modes = [system.electron_mode(level) for level in system.levels(old.density)]
        green = yield from system.electrons.run(
            lambda k: propagate_matsubara(self.algebra, [modes[k]], sigma[k][NAME], old.green[k])
        )
        weights = system.problem.zone.weights
        mine = sum(weights[k] * tau.values(g[NAME], tau.length).real for k, g in green.items())
        density = FERMION * float(system.ranks.sum(float(mine)))
        if not -0.5 < density < 1.5:
            raise Diverged("the density left its range")
        return Thermal(_next_density(system, old.density, density), green, self._bosons)

    def green_on_sites(self, green: Function) -> Work[Function]:
        return self.system.transformed(self.algebra, green, [NAME], self.system.sites)

    def polarization(self, term: Diagram, green: Function) -> Work[Function]:
        system = self.system
        bubble = yield from system.sites.each(
            lambda r: {NAME: system.polarization(self.algebra, *_line(green[r])) * -1j}
        )
        return (yield from system.transformed(self.algebra, bubble, [NAME], system.bosons))

    def interaction(self, term: Diagram, bosons: Sequence[Function]) -> Work[Function]:
        return self.system.transformed(self.algebra, bosons[0], [NAME], self.system.sites)

    def self_energy(
        self, green: Function, terms: Sequence[tuple[Diagram, Function | None]]
    ) -> Work[Function]:
        system, [(_, boson)] = self.system, terms

        def at_site(r: int) -> Parts:
            assert boson is not None
            sigma = system.self_energy(self.algebra, *_line(green[r]), boson[r][NAME] * 1j)
            return {NAME: sigma * (-1j * self.coupling**2)}

        sigma = yield from system.sites.each(at_site)
        return (yield from system.transformed(self.algebra, sigma, [NAME], system.electrons))

    def _solve_boson(self, term: Diagram, bubble: Function) -> Work[list[Function]]:
        system, vertex = self.system, self.coupling * self.system.vertex

        def at_point(q: int) -> Work[Parts]:
            old = self.state.boson.get(q, {})
            return system.boson_equation.thermal(self.algebra, bubble[q][NAME], vertex, old)

        _require_stability(system, bubble, vertex)
        self._bosons = yield from system.bosons.run(at_point)
        return [self._bosons]


def _line(green: Parts) -> tuple[Train, Callable[[], Train]]:
    """G_r(z,z′), and the way to G_−r(z′,z)."""
    return green[NAME] * 1j, lambda: reflected(green[NAME]).conj() * -1j


def _require_stability(system: System, bubble: Function, vertex: float) -> None:
    """The static response of the boson must not have passed through its pole."""
    tau, problem, factor = system.tau, system.problem, system.boson_equation.static_kernel(vertex)
    kernels = [
        (factor * tau.exponential(0).inner(parts[NAME]).real * tau.step, q)
        for q, parts in bubble.items()
    ]
    largest, point = max(system.ranks.gather(max(kernels, default=(0.0, 0))))
    if largest >= 1:
        raise Diverged(instability(problem, system.boson, problem.zone.indices[point]))


def _free_density(system: System, density: float) -> float:
    occupations = scipy.special.expit(-system.problem.beta * np.array(system.levels(density)))
    return float(system.problem.zone.weights @ occupations)


def _next_density(system: System, used: float, found: float) -> float:
    """The density for the next Hartree term, given the one `found` with the one `used`."""
    if system.half_filled:
        return 0.5
    if system.levels(1.0)[0] <= system.levels(0.0)[0]:
        return found
    # A repulsive Hartree term overshoots when it is cold. Free electrons tell by how much.
    offset = found - _free_density(system, used)
    return scipy.optimize.brentq(
        lambda n: offset + _free_density(system, n) - n, offset - 1, offset + 2, xtol=1e-15
    )


class Anderson:
    """Anderson mixing of a list of trains on each rank."""

    DEPTH = 6

    def __init__(self, ranks: Ranks) -> None:
        self._ranks = ranks
        self._history: list[tuple[list[Train], list[Train]]] = []
        self._gram = np.zeros((0, 0))

    def mix(self, algebra: Algebra, outputs: list[Train], changes: list[Train]) -> list[Train]:
        """The combination of recent outputs whose combined change is smallest."""
        changes = [change.orthogonalized() for change in changes]  # keeps the digits of overlaps
        self._history = [*self._history[1 - self.DEPTH :], (outputs, changes)]
        # The last train is the same on all ranks, and must count once.
        weights = np.array([1.0] * (len(changes) - 1) + [1 / self._ranks.size])
        row = [
            weights @ [a.inner(b).real for a, b in zip(old, changes, strict=True)]
            for _, old in self._history
        ]
        self._gram = np.pad(self._gram[1 - self.DEPTH :, 1 - self.DEPTH :], (0, 1))
        self._gram[-1] = self._gram[:, -1] = self._ranks.sum(row)
        shares = self._ranks.broadcast(anderson_weights(self._gram))
        return [
            algebra.sum(*(train * share for train, share in zip(trains, shares, strict=True)))
            for trains in zip(*(outputs for outputs, _ in self._history), strict=True)
        ]
