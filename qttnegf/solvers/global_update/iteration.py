"""One pass of the real-time self-consistency: G → P → boson → Σ → G.

The Hartree term and μ are left out. They only give G a known phase, which the reader puts back.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from qttnegf.contour.quantics import diagonal, of_column, of_row, outer, reflected, transposed
from qttnegf.errors import NotConverged
from qttnegf.solvers.global_update import dyson
from qttnegf.solvers.global_update.algebra import Algebra, Parts
from qttnegf.solvers.global_update.free import Mode, phonon_modes
from qttnegf.solvers.global_update.state import State, two_time_names
from qttnegf.solvers.global_update.system import Function, System
from qttnegf.solvers.self_consistency import Work, self_energy
from qttnegf.terms.base import Diagram
from qttnegf.tt.train import Train


class Drive:
    """The known functions of time: the coupling, and each point's wave exp(−i∫ε(k − A))."""

    def __init__(self, system: System, tolerance: float) -> None:
        self._system, self._waves = system, dict[int, Train]()
        problem, time = system.problem, system.time
        self._tolerance = max(tolerance / 300, 1e-13 * (1 + time.length))
        self._features = problem.hamiltonian.breaks(0.0, time.length)
        self.coupling: Train | float = float(problem.coupling(0.0))
        if len(features := problem.coupling.breaks(0.0, time.length)):
            self.coupling = time.interpolate(problem.coupling, self._tolerance, features)

    def wave(self, point: int) -> Train:
        system = self._system
        momentum = system.problem.zone.momenta[[point]]
        if not len(self._features):
            energy = system.problem.hamiltonian.hopping(momentum, np.zeros(1)).real.item()
            return system.time.exponential(-1j * energy)
        if point not in self._waves:
            phase = system.problem.hamiltonian.hopping_integral
            self._waves[point] = system.time.interpolate(
                lambda times: np.exp(-1j * phase(momentum, times)[0, ..., 0, 0].real),
                self._tolerance,
                self._features,
            )
        return self._waves[point]

    def verify(self) -> Work[None]:
        """Build this rank's waves, and refuse to go on if any missed its tolerance."""
        trains = yield from self._system.electrons.each(self.wave)
        errors = [t.error for t in (*trains.values(), self.coupling) if isinstance(t, Train)]
        error = float(self._system.ranks.max(max(errors, default=0.0)))
        if error > self._tolerance:
            raise NotConverged(
                f"The drive could be interpolated only to {error:.1e}, where "
                f"{self._tolerance:.1e} is needed. Smooth the pulse, or raise solver.tolerance."
            )


def free_green(system: System, drive: Drive, algebra: Algebra, density: float) -> Work[Function]:
    """G0, from which the iteration starts."""
    levels = system.levels(density)

    def build(k: int) -> Parts:
        mode, wave = system.electron_mode(levels[k]), drive.wave(k)
        spectral = algebra.sum(mode.spectral(wave))
        parts = {"spectral": spectral, "lesser": spectral * (1j * mode.lesser)}
        if system.problem.coupling.initial:
            parts["mixed"] = outer(wave, mode.mixed())
        return parts

    return system.electrons.each(build)


def _boson_greater(lesser: Train) -> Train:
    """This holds in real space, and in the zone if q and −q are alike."""
    return -lesser.conj()


def _hole_image(lesser: Train, sign: int) -> Train:
    """G^> or Σ^> by particle-hole symmetry, X_r^>(t,t′) = −sign X_r^<(t′,t).

    Imposing it removes the mode of the iteration that converges slowest.
    """
    return transposed(lesser) * -int(sign)


def _line(green: Parts, name: str) -> tuple[Train, Callable[[], Train]]:
    """A component of G_r(z,z′), and the way to G_−r(z′,z)."""
    if name == "mixed":
        return green[name], lambda: reflected(green[name]).conj()
    return green[name], lambda: -green["greater" if name == "lesser" else "lesser"].conj()


@dataclass
class Iteration:
    """The `Space` of real-time trains. `share` scales the coupling while it is being turned up."""

    system: System
    drive: Drive
    algebra: Algebra
    state: State
    share: float
    mixing: float
    _bosons: Function = field(default_factory=dict)
    _local: Function = field(default_factory=dict)

    def run(self) -> Work[State]:
        system, state = self.system, self.state
        sigma = yield from self_energy(system.model.diagrams, self, self._solve_boson, state.green)
        levels = system.levels(state.density)
        solved = yield from system.solved.run(
            lambda k: self._green(k, system.electron_mode(levels[k]), sigma.pop(k))
        )
        green = yield from system.electrons.each(
            lambda k: solved.get(k) or self._shifted(k, solved[system.sources[k]])
        )
        return State(state.t_end, state.density, green, self._bosons, self._local)

    @property
    def _for_sigma(self) -> Algebra:
        return self.algebra.for_kernels()

    @property
    def _for_bubble(self) -> Algebra:
        """The polarization is the self-energy of a phonon."""
        return self._for_sigma if self.system.boson.equation == "phonon" else self.algebra

    def green_on_sites(self, green: Function) -> Work[Function]:
        system, names = self.system, two_time_names(self.system.problem)
        needed = names if system.hole_signs is None else names[1:]
        return system.transformed(self.algebra, green, needed, system.sites, "green")

    def polarization(self, term: Diagram, green: Function) -> Work[Function]:
        system, names = self.system, two_time_names(self.system.problem)
        bubble = yield from system.sites.run(lambda r: self._polarization(r, green[r]))
        needed = names[1:] if system.has_inversion else names
        return (
            yield from system.transformed(self._for_bubble, bubble, needed, system.bosons, "bubble")
        )

    def interaction(self, term: Diagram, bosons: Sequence[Function]) -> Work[Function]:
        system, names = self.system, two_time_names(self.system.problem)
        return system.transformed(self.algebra, bosons[0], names[1:], system.sites, "boson")

    def self_energy(
        self, green: Function, terms: Sequence[tuple[Diagram, Function | None]]
    ) -> Work[Function]:
        system, names, [(_, boson)] = self.system, two_time_names(self.system.problem), terms
        assert boson is not None
        if 0 in green:
            lesser = boson[0]["lesser"]
            self._local[0] = {
                "green_spectral": self._spectral(
                    self.algebra, green[0]["greater"], green[0]["lesser"]
                ),
                "green_lesser": green[0]["lesser"],
                "boson_spectral": self._spectral(self.algebra, _boson_greater(lesser), lesser),
                "boson_lesser": lesser,
            }
        sigma = yield from system.sites.run(
            lambda r: self._self_energy(r, green.pop(r), boson.pop(r))
        )
        return (
            yield from system.transformed(self._for_sigma, sigma, names, system.solved, "sigma")
        )

    def _solve_boson(self, term: Diagram, bubble: Function) -> Work[list[Function]]:
        old = self.state.boson
        self._bosons = yield from self.system.bosons.run(
            lambda q: self._boson(q, bubble.pop(q), old[q])
        )
        return [self._bosons]

    def _spectral(self, algebra: Algebra, greater: Train, lesser: Train) -> Train:
        return self.system.on_sites(algebra).sum(greater, -lesser)

    def _polarization(self, site: int, green: Parts) -> Work[Parts]:
        system, algebra = self.system, self._for_bubble
        algebra.known.begin(("bubble", site))
        if system.hole_signs is not None:
            green["greater"] = _hole_image(green["lesser"], system.hole_signs[site])
        else:
            terms = (green["lesser"], green.pop("spectral"))
            green["greater"] = system.on_sites(self.algebra).sum(*terms)
        lesser = system.polarization(algebra, *_line(green, "lesser"))
        bubble = {"lesser": lesser}
        if not system.has_inversion:
            bubble["spectral"] = self._spectral(algebra, _boson_greater(lesser), lesser)
        yield
        if "mixed" in green:
            bubble["mixed"] = system.polarization(algebra, *_line(green, "mixed"))
        return bubble

    def _self_energy(self, site: int, green: Parts, boson: Parts) -> Work[Parts]:
        system, algebra, sigma = self.system, self._for_sigma, {}
        algebra.known.begin(("sigma", site))
        for name, train in boson.items():
            sigma[name] = system.self_energy(algebra, *_line(green, name), train)
            yield
        if system.hole_signs is not None:
            greater = _hole_image(sigma["lesser"], system.hole_signs[site])
        else:
            partner = _boson_greater(boson["lesser"])
            greater = system.self_energy(algebra, *_line(green, "greater"), partner)
        return {**sigma, "spectral": self._spectral(algebra, greater, sigma["lesser"])}

    def _coupled(self, kernel: Parts, side: str) -> Parts:
        """Multiply by the coupling at the first time ("row") or at the second ("column")."""
        factor = self.drive.coupling * self.share
        if isinstance(factor, Train):
            factor = of_row(factor) if side == "row" else of_column(factor)
        initial = self.system.problem.coupling.initial * self.share
        return {
            name: self._for_sigma.scaled(
                t, initial if (name, side) == ("mixed", "column") else factor
            )
            for name, t in kernel.items()
        }

    def _causal(self, kernel: Parts) -> Parts:
        """The kernel with its retarded part in place of the spectral one."""
        retarded = self._for_sigma.retarded(kernel.pop("spectral"))
        return {**kernel, "retarded": retarded}

    def _boson(self, point: int, bubble: Parts, old: Parts) -> Work[Parts]:
        system, algebra, problem = self.system, self.algebra, self.system.problem
        algebra.known.begin(("boson", point))
        if "spectral" not in bubble:
            bubble["spectral"] = self._for_bubble.real_part(bubble["lesser"] * -2)
        if system.boson.equation == "bubble":
            return {**old, **bubble}
        if system.boson.equation == "screened":
            share = self.share * system.vertex
            couplings = (self.drive.coupling * share, problem.coupling.initial * share)
            return {**old, **(yield from dyson.screen(algebra, bubble, *couplings, old))}
        modes = phonon_modes(problem.phonon_frequency, system.tau)
        waves = [system.time.exponential(-1j * mode.energy) for mode in modes]
        bubble = {name: train * system.vertex**2 for name, train in bubble.items()}
        kernel = self._causal(self._coupled(self._coupled(bubble, "column"), "row"))
        new = yield from dyson.Propagation(algebra, modes, waves, kernel, old).solve()
        return {**old, **new, "x_variance": self._equal_time(new["lesser"]) * 1j}

    def _green(self, point: int, mode: Mode, sigma: Parts) -> Work[Parts]:
        algebra, old = self.algebra, self.state.green[point]
        algebra.known.begin(("green", point))
        half = self._causal(self._coupled(sigma, "column"))
        kernel, waves = self._coupled(half, "row"), [self.drive.wave(point)]
        yield
        new = yield from dyson.Propagation(algebra, [mode], waves, kernel, old).solve()
        if self.mixing < 1:
            new = {
                name: algebra.sum(train * self.mixing, old[name] * (1 - self.mixing))
                for name, train in new.items()
            }
        new["correlation"] = dyson.correlation(algebra, half, new)
        return {**old, **new, "occupation": self._equal_time(new["lesser"]) * -1j}

    def _shifted(self, point: int, source: Parts) -> Parts:
        """G at k + Q by particle-hole symmetry: G^<_k+Q(t,t′) = −G^>_k(t′,t)."""
        lesser = -transposed(self.algebra.sum(source["lesser"], source["spectral"]))
        new = {
            "spectral": transposed(source["spectral"]),
            "lesser": lesser,
            "occupation": self._equal_time(lesser) * -1j,
            "correlation": source["correlation"].conj(),
        }
        if "mixed" in source:
            new["mixed"] = -reflected(source["mixed"]).conj()
        return self.state.green[point] | new

    def _equal_time(self, train: Train) -> Train:
        return self.algebra.finer(dyson.VECTOR_MARGIN).sum(diagonal(train))
