"""The self-consistency in equilibrium: G and δρ → Σ and the mean field → μ → G and δρ."""

from dataclasses import dataclass, field, replace

import numpy as np

from qttnegf.contour.imaginary import ImaginaryAxis
from qttnegf.solvers.causal import matsubara
from qttnegf.solvers.causal.real_space import Diagrams
from qttnegf.solvers.causal.strips import fold, unfold
from qttnegf.solvers.causal.thermal_state import ThermalBoson
from qttnegf.solvers.causal.times import StripTimes
from qttnegf.solvers.roots import bracketed_root
from qttnegf.solvers.self_consistency import Work, done, finish
from qttnegf.solvers.thermal_rules import anderson_weights, instability
from qttnegf.system.species import FERMION, ZoneSum
from qttnegf.terms.base import Boson
from qttnegf.tt.svd import hermitian_eigen

_MOST_ITERATIONS = 200
_MIXING_DEPTH = 8
# μ is found to this share of the last change, so that its error never holds the iteration up.
_DENSITY_LEAD = 1e-4
_MOST_DOUBLINGS = 80


@dataclass(frozen=True)
class Iterate:
    """At this rank's points. Without an imaginary axis, `green` has no nodes."""

    green: np.ndarray
    excess: np.ndarray
    """δρ as (cell, a, b)."""
    statistical: np.ndarray
    mu: float
    bosons: dict[Boson, ThermalBoson] = field(default_factory=dict)
    order_field: float = 0.0
    """The field that holds the gap, if the iteration was given one."""


class ThermalIteration:
    """`share` scales the interactions. A `gap` fixes the part −gap · O of h + Σ(iω₀)."""

    def __init__(self, diagrams: Diagrams, axis: ImaginaryAxis | None) -> None:
        self._diagrams, self.axis, self._model = diagrams, axis, diagrams.model
        electrons, problem = diagrams.electrons, diagrams.model.problem
        self._electrons, self._ranks, self._problem = electrons, electrons.ranks, problem
        self._sum = ZoneSum(electrons.species, electrons.rows, self._model.cells)
        self._waves = np.exp(1j * (electrons.momenta @ self._model.cells.T))
        free = problem.hamiltonian.hoppings.at(electrons.momenta)
        self._free = self._in_basis(free + problem.hamiltonian.thermal_on_site)
        self._charge = self._in_basis(0 * free + np.diag(problem.flavours.charge))
        if problem.flavours.order:
            self._operator = self._in_basis(0 * free + problem.flavours.order.operator)
        self.margin = 1.0
        """The least 1 − kernel of any boson at zero frequency; it vanishes at an instability."""
        self._softest: tuple[Boson, np.ndarray] | None = None
        self._compressibility = 1.0

    @property
    def obstacle(self) -> str:
        """Why the last iteration failed."""
        if self.margin <= 0 and self._softest:
            return instability(self._problem, *self._softest)
        return "the iteration on the imaginary axis stalls"

    def free_state(self, gap: float = 0.0) -> Iterate:
        problem, hamiltonian = self._problem, self._free
        hamiltonian = hamiltonian - gap * self._operator if gap else hamiltonian
        mu = problem.mu if problem.density is None or problem.particle_hole_symmetric else None
        return self._filled(hamiltonian, None, self._fermi_level() if mu is None else mu, 1e-9)

    def converge(
        self, state: Iterate, accuracy: float, share: float = 1.0, gap: float | None = None
    ) -> Work[Iterate | None]:
        """Anderson mixing, with a pause in each iteration. None if it fails."""
        damping = min((term.damping for term in self._model.diagrams), default=1.0)
        # G has many more entries than δρ, which matters as much.
        weight = np.sqrt(max(len(self._electrons.species.points) * state.green.shape[3] / 4, 1))
        history: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        best = change = np.inf
        for _ in range(_MOST_ITERATIONS):
            yield
            with np.errstate(all="ignore"):  # a runaway is caught by its change
                new = self._update(
                    state, share, gap, _DENSITY_LEAD * max(min(change, 1e-2), accuracy)
                )
            if new is None:
                return None
            steps = new.green - state.green, new.excess - state.excess
            change = float(self._ranks.max(max(np.abs(step).max(initial=0) for step in steps)))
            if change < accuracy:
                return new
            best = min(best, change)
            if change > max(1e3 * best, 2):
                return None
            shared = steps[1].ravel() * weight / np.sqrt(self._ranks.size)
            moved = state.green + damping * steps[0], state.excess + damping * steps[1]
            history = [*history[1 - _MIXING_DEPTH :], (*moved, np.append(steps[0], shared))]
            greens, excesses, residuals = map(np.array, zip(*history, strict=True))
            weights = anderson_weights(self._ranks.sum((residuals.conj() @ residuals.T).real))
            green, excess = (np.tensordot(weights, x, 1) for x in (greens, excesses))
            state = replace(new, green=green, excess=excess)
        return None

    def density(self, excess: np.ndarray) -> float:
        """n per site and spin."""
        if self._problem.particle_hole_symmetric:
            return 0.5
        return 0.5 + float(np.mean(self._problem.flavours.charge * excess[0].diagonal().real))

    def _update(
        self, state: Iterate, share: float, gap: float | None, accuracy: float
    ) -> Iterate | None:
        """One iteration, or None if a boson is unstable."""
        sigma, bosons = self._self_energy(state.green, share) if self.axis else (None, {})
        if self.margin <= 0:
            return None
        potential = self._model.mean_field.potential(self._model.thermal_state(state.excess, share))
        mean_field = self._in_basis(np.tensordot(self._waves, potential[0], 1))
        hamiltonian, order_field = self._free + mean_field, self._problem.order_field.initial
        if gap is not None:
            static = mean_field
            if self.axis and sigma is not None:
                lowest = self.axis.mass @ np.cos(np.pi * self.axis.nodes / self.axis.beta)
                static = static + sigma @ lowest
            needed = gap + self._along_order(static) / self._along_order(self._operator)
            hamiltonian, order_field = hamiltonian - (needed - order_field) * self._operator, needed
        new = self._filled(hamiltonian, sigma, state.mu, accuracy)
        return replace(new, bosons=bosons, order_field=order_field)

    def _self_energy(
        self, green: np.ndarray, share: float
    ) -> tuple[np.ndarray, dict[Boson, ThermalBoson]]:
        axis, diagrams, species = self.axis, self._diagrams, self._electrons.species
        assert axis
        strengths, tau = self._model.thermal_strengths(share), axis.nodes[: len(axis) // 2]
        at_columns = {name: value.repeat(len(tau)) for name, value in strengths.items()}
        times = StripTimes(np.zeros(1), -1j * tau, strengths, at_columns, axis.beta, np.float64)
        homes = {b: where for term, where in diagrams.distributions.items() for b in term.bosons}
        bosons: dict[Boson, ThermalBoson] = {}
        softest = [(1.0, 0, 0)]

        def solve(boson: Boson, bubble: np.ndarray) -> np.ndarray:
            where, vertex = homes[boson], diagrams.legs[boson].at(strengths)[:, 0]
            frequency = self._problem.phonon_frequency
            bosons[boson], margins = matsubara.solve_boson(
                axis, boson.equation, unfold(bubble, where.species), vertex, frequency
            )
            number = [list(homes).index(boson)] * len(margins)
            softest.extend(zip(margins.tolist(), number, where.points.tolist(), strict=True))
            return fold(bosons[boson].values, where.species)

        sigma = unfold(diagrams.self_energy(fold(green, species), times, solve), species)
        self.margin, number, point = min(self._ranks.gather(min(softest)))
        if homes:
            boson, where = list(homes.items())[number]
            self._softest = boson, where.species.zone.indices[point]
        return sigma, bosons

    def _filled(
        self, hamiltonian: np.ndarray, sigma: np.ndarray | None, mu: float, accuracy: float
    ) -> Iterate:
        """The solution of Dyson's equation at this μ, or else at the problem's density."""
        found = self._dyson(hamiltonian, sigma, mu)
        wanted = self._problem.density
        if wanted is None or self._problem.particle_hole_symmetric:
            return found

        def surplus(trial: float) -> Work[float]:
            nonlocal found
            found = self._dyson(hamiltonian, sigma, trial)
            return done(self.density(found.excess) - wanted)

        accuracy = max(accuracy, 1e-15)
        new = mu, self.density(found.excess) - wanted
        step = -new[1] / self._compressibility
        for _ in range(_MOST_DOUBLINGS):
            if not abs(new[1]) >= accuracy:
                break
            old, new = new, (new[0] + step, finish(surplus(new[0] + step)))
            slope = (new[1] - old[1]) / step
            self._compressibility = float(np.clip(slope, 1e-6, 1e3)) if slope > 0 else 1.0
            if new[1] * old[1] < 0:
                finish(bracketed_root(surplus, old, new, accuracy))
                break
            # A secant step, which may grow only so fast where the density is flat.
            step *= min(new[1] / (old[1] - new[1]), 4) if slope > 0 else 4
        return found

    def _dyson(self, hamiltonian: np.ndarray, sigma: np.ndarray | None, mu: float) -> Iterate:
        axis, species = self.axis, self._electrons.species
        hamiltonian = hamiltonian - mu * self._charge
        if axis is None:
            energies, states = hermitian_eigen(hamiltonian)
            filling = np.tanh(self._problem.beta * energies / 2)
            statistical = (states * filling[:, None]) @ states.conj().mT
            green = np.empty((*statistical.shape, 0))
        else:
            green = matsubara.free_green(axis, hamiltonian)
            if sigma is not None:
                green = matsubara.dyson(
                    axis, matsubara.convolve(axis, green, sigma, FERMION), green, FERMION
                )
            start, end = axis.interpolation(np.array([0, axis.beta]))
            statistical = green @ (end - start)
            statistical = (statistical + statistical.conj().mT) / 2
        excess = -0.5 * self._ranks.sum(self._sum(statistical / species.unit + 0j))
        return Iterate(green, excess, statistical + 0j, mu)

    def _fermi_level(self) -> float:
        """Between the last full and the first empty level at zero temperature, so in any gap."""
        problem, zone = self._problem, self._problem.zone
        assert problem.density is not None
        bands = problem.crystal.bands(zone.momenta)
        order = np.argsort(bands, axis=None)
        filled = np.cumsum(np.repeat(zone.weights, bands.shape[1])[order]) / bands.shape[1]
        places = np.searchsorted(filled, problem.density + np.array([-1e-9, 1e-9]))
        return float(bands.ravel()[order[places.clip(max=len(order) - 1)]].mean()) * (
            not problem.bethe
        )

    def _along_order(self, matrices: np.ndarray) -> float:
        traces = np.einsum("kab,kba->k", self._operator, matrices).real
        return float(self._ranks.sum(self._electrons.weights @ traces))

    def _in_basis(self, matrices: np.ndarray) -> np.ndarray:
        species = self._electrons.species
        return (
            matrices.real
            if species.flavours == 1
            else species.in_basis(matrices, self._electrons.rows)
        )
