"""The self-consistency in equilibrium: G and δρ → Σ and the mean field → μ → G and δρ."""

from dataclasses import dataclass, field, replace
from enum import Enum, auto

import numpy as np

from qttnegf.approximations.model import Model
from qttnegf.contour.imaginary import ImaginaryAxis
from qttnegf.parallel.points import Cells, Points
from qttnegf.solvers.self_consistency import Work, done, finish
from qttnegf.solvers.thermal import matsubara
from qttnegf.solvers.thermal.filling import Levels
from qttnegf.solvers.thermal.roots import rising_root
from qttnegf.solvers.thermal.rules import anderson_weights
from qttnegf.solvers.thermal.state import SelfEnergyOf, ThermalBoson
from qttnegf.terms.base import Boson

_MOST_ITERATIONS = 200
_MIXING_DEPTH = 8
# μ is found to this share of the last change, so that its error never holds the iteration up.
_DENSITY_LEAD = 1e-4
# With fewer carriers than the first number, an unfinished Σ would throw μ across the gap. With
# fewer than the second, a density to 13 digits no longer gives μ to 6. Neither may depend on the
# tolerance, or μ would.
_FEW_CARRIERS, _TOO_FEW_CARRIERS = 1e-2, 1e-7
FINEST = 1e-13
"""The accuracy that the imaginary axis can reach."""


class _Mu(Enum):
    """What fixes it in each iteration."""

    GIVEN = auto()
    DENSITY = auto()
    CARRIERS = auto()


@dataclass(frozen=True)
class Trial:
    """At this rank's points. Without an imaginary axis, `green` has no nodes."""

    green: np.ndarray
    excess: np.ndarray
    """δρ as (cell, a, b)."""
    statistical: np.ndarray
    mu: float
    bosons: dict[Boson, ThermalBoson] = field(default_factory=dict)
    order_field: float = 0.0
    """The field that holds the gap, if the iteration was given one."""
    carriers: float = 1.0
    """The electrons and holes that are excited across μ, if a density is to be met."""
    mu_by_rule: bool = False
    needs: float = np.inf
    """The accuracy of the density at which μ is as good as all else."""


class _Stalled(Exception):
    """An iteration has failed within a search for μ."""


class ThermalIteration:
    """`share` scales the interactions. A `gap` fixes the part −gap · O of h + Σ(iω₀)."""

    def __init__(
        self, model: Model, electrons: Points, axis: ImaginaryAxis | None, self_energy: SelfEnergyOf
    ) -> None:
        self._model, self.axis, self._self_energy = model, axis, self_energy
        self._electrons, self._ranks, self._problem = electrons, electrons.ranks, model.problem
        self._cells, problem = Cells(electrons, model.cells), model.problem
        free, order = problem.hamiltonian.hoppings.at(electrons.momenta), problem.flavours.order
        self._free = self._in_basis(free + problem.hamiltonian.thermal_on_site)
        self._charge = self._in_basis(0 * free + np.diag(problem.flavours.charge))
        self._operator = self._in_basis(0 * free + (order.operator if order else 0))
        self._density = None if problem.particle_hole_symmetric else problem.density
        self._compressibility = 1 / model.energy_unit
        self.margin, self.obstacle = 1.0, ""
        """That of the last Σ, and why the last iteration failed."""

    def free_state(self, gap: float = 0.0) -> Trial:
        problem, hamiltonian = self._problem, self._free - gap * self._operator
        if self._density is None:
            return self._dyson(hamiltonian, None, problem.mu)
        return self._filled(hamiltonian, None, float(np.mean(problem.band_edges)), _Mu.CARRIERS, 0)

    def converge(
        self, state: Trial, accuracy: float, share: float = 1.0, gap: float | None = None
    ) -> Work[Trial | None]:
        """With a pause in each iteration. None if it fails."""
        wanted, beta = self._density, self._problem.beta
        if wanted is None:
            return (yield from self._mixed(state, accuracy, share, gap, _Mu.GIVEN))
        sharp = self.axis is None and (self._problem.flavours.charge > 0).all()
        if not sharp and state.carriers >= _FEW_CARRIERS:
            found = yield from self._mixed(state, accuracy, share, gap, _Mu.DENSITY)
            if found and found.carriers >= _FEW_CARRIERS:
                return found
            state = found or state
        found = yield from self._mixed(state, accuracy, share, gap, _Mu.CARRIERS)
        if sharp or found is None:
            return found
        # A bath or a pairing field may put states into the gap, which the levels do not show.
        miss = abs(self.density(found.excess) - wanted)
        if found.carriers < _TOO_FEW_CARRIERS and miss < 10 * max(accuracy, _TOO_FEW_CARRIERS):
            return replace(found, mu_by_rule=True)

        slope = beta * max(found.carriers, miss)
        needs, last = max(accuracy * min(1, slope * self._model.energy_unit), FINEST), found

        def surplus(mu: float) -> Work[float]:
            nonlocal last
            trial = yield from self._mixed(replace(last, mu=mu), needs, share, gap, _Mu.GIVEN)
            if trial is None:
                raise _Stalled
            last = trial
            return self.density(last.excess) - wanted

        try:
            yield from rising_root(surplus, found.mu, slope, 10 * needs)
        except _Stalled:
            return None
        return replace(last, carriers=found.carriers, needs=needs)

    def density(self, excess: np.ndarray) -> float:
        """n per site and spin."""
        if self._problem.particle_hole_symmetric:
            return 0.5
        return 0.5 + float(np.mean(self._problem.flavours.charge * excess[0].diagonal().real))

    def _mixed(
        self, state: Trial, accuracy: float, share: float, gap: float | None, rule: _Mu
    ) -> Work[Trial | None]:
        """Anderson mixing."""
        damping = min((term.damping for term in self._model.diagrams), default=1.0)
        # G has many more entries than δρ, which matters as much.
        weight = np.sqrt(max(len(self._electrons.species.points) * state.green.shape[3] / 4, 1))
        history: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        best = change = np.inf
        for _ in range(_MOST_ITERATIONS):
            yield
            with np.errstate(all="ignore"):  # a runaway is caught by its change
                lead = _DENSITY_LEAD * max(min(change, 1e-2), accuracy)
                new = self._update(state, share, gap, rule, lead)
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

    def _update(
        self, state: Trial, share: float, gap: float | None, rule: _Mu, accuracy: float
    ) -> Trial | None:
        """One iteration, or None if a boson is unstable."""
        sigma, bosons, self.obstacle = None, {}, "the iteration on the imaginary axis stalls"
        if self.axis:
            found = self._self_energy(self.axis, state.green, share)
            sigma, bosons, self.margin = found.values, found.bosons, found.margin
            if found.instability:
                self.obstacle = found.instability
                return None
        potential = self._model.mean_field.potential(self._model.thermal_state(state.excess, share))
        mean_field = self._in_basis(np.tensordot(self._cells.waves, potential[0], 1))
        hamiltonian, order_field = self._free + mean_field, self._problem.order_field.initial
        if gap is not None:
            static = mean_field
            if self.axis and sigma is not None:
                lowest = self.axis.mass @ np.cos(np.pi * self.axis.nodes / self.axis.beta)
                static = static + sigma @ lowest
            needed = gap + self._along_order(static) / self._along_order(self._operator)
            hamiltonian, order_field = hamiltonian - (needed - order_field) * self._operator, needed
        new = self._filled(hamiltonian, sigma, state.mu, rule, accuracy)
        return replace(new, bosons=bosons, order_field=order_field)

    def _filled(
        self,
        hamiltonian: np.ndarray,
        sigma: np.ndarray | None,
        mu: float,
        rule: _Mu,
        accuracy: float,
    ) -> Trial:
        """The solution of Dyson's equation, at the μ that the rule gives from this guess."""
        wanted, beta, unit = self._density, self._problem.beta, self._model.energy_unit
        if wanted is None or rule is _Mu.GIVEN:
            return self._dyson(hamiltonian, sigma, mu)
        levels = Levels(self._electrons, self._charge, hamiltonian, self.axis, sigma)
        found: list[Trial] = []

        def imbalance(trial: float) -> Work[float]:
            carriers = levels.carriers(trial, beta, wanted)
            return done(float(np.clip((carriers.electrons - carriers.holes) / beta, -unit, unit)))

        def surplus(trial: float) -> Work[float]:
            found[:] = [self._dyson(hamiltonian, sigma, trial)]
            return done(self.density(found[0].excess) - wanted)

        if rule is _Mu.CARRIERS:
            mu = finish(rising_root(imbalance, mu, 2.0, 1e-15 * unit))[0]
            surplus(mu)
        else:
            mu, slope = finish(
                rising_root(surplus, mu, self._compressibility, max(accuracy, 1e-15))
            )
            self._compressibility = float(np.clip(slope * unit, 1e-6, 1e3)) / unit
        return replace(found[0], carriers=levels.carriers(mu, beta, wanted).number)

    def _dyson(self, hamiltonian: np.ndarray, sigma: np.ndarray | None, mu: float) -> Trial:
        hamiltonian, beta = hamiltonian - mu * self._charge, self._problem.beta
        green, statistical = matsubara.electrons(self.axis, beta, hamiltonian, sigma)
        return Trial(green, self._cells.excess(statistical), statistical, mu)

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
