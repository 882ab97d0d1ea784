"""One pass of the real-time self-consistency on the open patch: G → P → boson → Σ → G.

The Hartree term and μ are left out. They only give G a known phase, which the reader puts back.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

from qttnegf.contour.quantics import reflected
from qttnegf.solvers.global_update.algebra import Algebra, Parts
from qttnegf.solvers.global_update.collision import correlation
from qttnegf.solvers.global_update.drive import Drive
from qttnegf.solvers.global_update.propagation import Propagation, first_edge
from qttnegf.solvers.global_update.state import State, two_time_names
from qttnegf.solvers.global_update.system import Function, System
from qttnegf.solvers.self_consistency import Work, self_energy
from qttnegf.terms.base import Diagram
from qttnegf.tt.train import Train


def _boson_greater(lesser: Train) -> Train:
    """This holds in real space, and in the zone if q and −q are alike."""
    return -lesser.conj()


def _line(green: Parts, name: str) -> tuple[Train, Callable[[], Train]]:
    """A component of G_r(z,z′), and the way to G_−r(z′,z)."""
    if name == "mixed":
        return green[name], lambda: reflected(green[name]).conj()
    return green[name], lambda: -green["greater" if name == "lesser" else "lesser"].conj()


@dataclass
class Leftovers:
    """What only the next patch needs of an iteration, at the points that this rank solved."""

    sigma: Function = field(default_factory=dict)
    equations: dict[str, dict[int, Propagation]] = field(
        default_factory=lambda: {"green": {}, "boson": {}}
    )


@dataclass
class Iteration:
    """The `Space` of real-time trains. `share` scales the coupling while it is being turned up."""

    system: System
    drive: Drive
    algebra: Algebra
    state: State
    share: float = 1.0
    mixing: float = 1.0
    leftovers: Leftovers | None = None
    """Is filled in, if there is one."""
    _bosons: Function = field(default_factory=dict)
    _local: Function = field(default_factory=dict)

    def run(self) -> Work[State]:
        system, state = self.system, self.state
        sigma = yield from self_energy(system.model.diagrams, self, self._solve_boson, state.green)
        green = yield from self.green(sigma)
        return replace(state, green=green, boson=self._bosons, local=self._local)

    def green(self, sigma: Function) -> Work[Function]:
        """G at all k, from Σ without its couplings at the points that are solved for."""
        system, levels = self.system, self.system.levels(self.state.density)
        solved = yield from system.solved.run(lambda k: self._green(k, levels[k], sigma.pop(k)))
        return (
            yield from system.electrons.each(
                lambda k: solved.get(k) or self._mirrored(k, solved[system.sources[k]])
            )
        )

    @property
    def _for_sigma(self) -> Algebra:
        return self.algebra.for_kernels()

    @property
    def _for_bubble(self) -> Algebra:
        return self._for_sigma if self.system.boson_equation.propagates else self.algebra

    def green_on_sites(self, green: Function) -> Work[Function]:
        system, names = self.system, two_time_names(self.system.problem)
        needed = names[1:] if system.mirror else names
        green = yield from system.transformed(self.algebra, green, needed, system.sites, "green")
        if system.mirror:
            greater = system.mirror.on_sites(
                {r: g["lesser"] for r, g in green.items()}, system.sites
            )
        else:
            add = system.on_sites(self.algebra).sum
            greater = yield from system.sites.each(
                lambda r: add(green[r]["lesser"], green[r].pop("spectral"))
            )
        return {r: parts | {"greater": greater[r]} for r, parts in green.items()}

    def polarization(self, term: Diagram, green: Function) -> Work[Function]:
        system, names = self.system, two_time_names(self.system.problem)
        bubble = yield from system.sites.run(lambda r: self._polarization(r, green[r]))
        needed = names[1:] if system.boson_equation.even else names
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
        algebra = self._for_sigma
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
        if not (mirror := system.mirror):
            return (yield from system.transformed(algebra, sigma, names, system.solved, "sigma"))
        # Σ^> is Σ^< of the mirrored momentum, which the same rank holds.
        lessers = yield from system.transformed(
            algebra, sigma, ["lesser"], system.electrons, "both"
        )
        sigma = yield from system.transformed(algebra, sigma, names[2:], system.solved, "sigma")

        def completed(k: int) -> Parts:
            lesser, greater = lessers[k]["lesser"], lessers[mirror.momenta[k]]["lesser"].conj()
            return sigma[k] | {"lesser": lesser, "spectral": algebra.sum(greater, -lesser)}

        return (yield from system.solved.each(completed))

    def _solve_boson(self, term: Diagram, bubble: Function) -> Work[list[Function]]:
        self._bosons = yield from self.system.bosons.run(lambda q: self._boson(q, bubble.pop(q)))
        return [self._bosons]

    def _spectral(self, algebra: Algebra, greater: Train, lesser: Train) -> Train:
        return self.system.on_sites(algebra).sum(greater, -lesser)

    def _polarization(self, site: int, green: Parts) -> Work[Parts]:
        system, algebra = self.system, self._for_bubble
        algebra.known.begin(("bubble", site))
        lesser = system.polarization(algebra, *_line(green, "lesser"))
        bubble = {"lesser": lesser}
        if not system.boson_equation.even:
            bubble["spectral"] = self._spectral(algebra, _boson_greater(lesser), lesser)
        yield
        if "mixed" in green:
            bubble["mixed"] = system.polarization(algebra.of("mixed"), *_line(green, "mixed"))
        return bubble

    def _self_energy(self, site: int, green: Parts, boson: Parts) -> Work[Parts]:
        system, algebra, sigma = self.system, self._for_sigma, {}
        algebra.known.begin(("sigma", site))
        for name, train in boson.items():
            sigma[name] = system.self_energy(algebra.of(name), *_line(green, name), train)
            yield
        if not system.mirror:
            partner = _boson_greater(boson["lesser"])
            greater = system.self_energy(algebra, *_line(green, "greater"), partner)
            sigma["spectral"] = self._spectral(algebra, greater, sigma["lesser"])
        return sigma

    def _boson(self, point: int, bubble: Parts) -> Work[Parts]:
        system, algebra, old = self.system, self.algebra, self.state.boson[point]
        algebra.known.begin(("boson", point))
        if "spectral" not in bubble:
            bubble["spectral"] = self._for_bubble.real_part(bubble["lesser"] * -2)
        vertex = self.drive.coupling * (self.share * system.vertex)
        frozen, edge = self.state.history("boson", point)
        new, equation = yield from system.boson_equation.solve(
            algebra, bubble, vertex, old, frozen, edge
        )
        if self.leftovers and equation:
            self.leftovers.equations["boson"][point] = equation
        return old | new

    def _green(self, point: int, level: float, sigma: Parts) -> Work[Parts]:
        algebra, old = self.algebra, self.state.green[point]
        algebra.known.begin(("green", point))
        coupling, modes = self.drive.coupling * self.share, [self.system.electron_mode(level)]
        half = coupling.half_kernel(algebra, sigma)
        kernel, waves = coupling.on_the_left(algebra, half), [self.drive.wave(point, algebra.patch)]
        yield
        frozen, edge = self.state.history("green", point)
        edge = edge or first_edge(algebra, modes, old)
        equation = Propagation(algebra, modes, waves, kernel, edge)
        new = yield from equation.solve(old, frozen)
        if self.leftovers:
            self.leftovers.sigma[point], self.leftovers.equations["green"][point] = sigma, equation
        if self.mixing < 1:
            new = {
                name: algebra.of(name).sum(train * self.mixing, old[name] * (1 - self.mixing))
                for name, train in new.items()
            }
        new["correlation"] = correlation(algebra, half, new)
        return old | new | {"occupation": algebra.equal_time(new["lesser"]) * -1j}

    def _mirrored(self, point: int, source: Parts) -> Parts:
        """G at k + Q by particle-hole symmetry: G^<_k+Q = conj G^>_k."""
        lesser = self.algebra.sum(source["lesser"], source["spectral"]).conj()
        new = {
            "spectral": -source["spectral"].conj(),
            "lesser": lesser,
            "occupation": self.algebra.equal_time(lesser) * -1j,
            "correlation": source["correlation"].conj(),
        }
        if "mixed" in source:
            new["mixed"] = -reflected(source["mixed"]).conj()
        return self.state.green[point] | new
