"""The thermal state of the non-crossing approximation.

On the imaginary axis a state's propagator obeys P = P0 + P0∗S∗P, where the integrals run from 0 to
τ and P0 = exp(−(E + λ)τ). The pseudo chemical potential λ is chosen in each iteration such that
Z = Σ P(β) = 1. No P then exceeds 1 at any β, and all lie in the span of the imaginary axis.

A cold start would overflow, or end on a solution with negative weights. So the state is cooled
down in steps: all energies are scaled by a factor that grows to 1, which needs no new axis.
Meanwhile an extra field holds any order. It is then lowered to zero, which leaves the stable state.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qttnegf.approximations.model import Model
from qttnegf.contour.imaginary import ImaginaryAxis, reachable
from qttnegf.errors import NotConverged
from qttnegf.parallel.ranks import Ranks
from qttnegf.solvers.self_consistency import Work
from qttnegf.solvers.thermal.iteration import FINEST
from qttnegf.solvers.thermal.roots import rising_root
from qttnegf.solvers.thermal.rules import anderson_weights
from qttnegf.solvers.thermal.solve import SLACK, axes_to_try, frame_of
from qttnegf.solvers.thermal.state import ThermalState
from qttnegf.terms.non_crossing import Lines, NonCrossing, electron_bubble, pseudo_self_energy

PSEUDO_PARTICLES = "states"
"""The name of P among a run's functions."""

_MOST_ITERATIONS, _MIXING_DEPTH = 100, 10
# Newton's method for λ takes so many steps at most, none of which changes ln Z by much more than 2.
_MOST_STEPS, _LONGEST_STEP = 50, 2.0
# The first state has about this β times the highest frequency, where the atom is a good guess.
_HOT = 8.0
# β grows and the extra field falls by these factors. Failures shrink them, as far as the last.
_COOLING, _RELEASE, _SMALLEST_FACTOR = 2.0, 8.0, 1.01
_ROUGHNESS_OF_A_GUESS = 1e3
# The density is sought to so many times the accuracy of the iteration, which lies above its noise.
_DENSITY_SLACK = 10
# In a gap, μ steps outwards by so many T until it has so many carriers. They then lie well above
# the noise, and below 2e-4, where they are still too few to move the bands.
_GAP_STEP, _CLEAR_CARRIERS = 12.0, 1e-9
# The μ that follows from them errs by about this, in the model's unit, since the bands have tails.
_ERROR_OF_THE_BALANCE = 1e-3


class Medium(NamedTuple):
    """What surrounds the site. Functions of τ have the axes (point, a, b, τ)."""

    hybridization: np.ndarray
    """All of Δ, as (flavour, τ)."""
    lattice: np.ndarray
    """What the next iteration needs of this one; empty on the Bethe lattice."""
    green: np.ndarray
    """G at this rank's points."""
    local: dict[str, np.ndarray]
    """Other functions that real time continues, by their names."""


MediumOf = Callable[[ImaginaryAxis, np.ndarray, np.ndarray | None, float], Medium]
"""From the site's G as (flavour, τ), the last `Medium.lattice`, and the scale of all energies."""


@dataclass(frozen=True)
class _Iterate:
    states: np.ndarray
    """P as (state, τ)."""
    mu: float
    medium: Medium | None = None


class _Stalled(Exception):
    """An iteration has failed."""


def solve_impurity(
    model: Model, medium_of: MediumOf, ranks: Ranks, accuracy: float, tolerance: float, tile: int
) -> Work[ThermalState]:
    """As `solve_thermal`."""
    problem = model.problem
    if problem.density is not None and not problem.particle_hole_symmetric:
        # Near a gap the density hardly moves with μ, which then needs more of its digits.
        carriers = min(abs(problem.density - full) for full in (0, 0.5, 1))
        accuracy *= min(1, problem.beta * model.energy_unit * carriers)
    accuracy = max(accuracy, 10 * FINEST)
    for cutoff, axis_accuracy in axes_to_try(model, accuracy, tile):
        axis = ImaginaryAxis(problem.beta, cutoff, reachable(axis_accuracy, problem.beta, cutoff))
        iteration = _Iteration(model, medium_of, axis, ranks, accuracy)
        found = yield from iteration.solve(tolerance)
        if (tail := float(ranks.max(axis.tail(found.states)))) < SLACK * accuracy:
            return (yield from iteration.as_state(found, tolerance))
    raise NotConverged(
        f"The imaginary axis is resolved to {tail:.1e} only. Use a larger solver.tolerance."
    )


class _Iteration:
    """`scale` multiplies all energies, and `extra` is added to the field of the order."""

    def __init__(
        self, model: Model, medium_of: MediumOf, axis: ImaginaryAxis, ranks: Ranks, accuracy: float
    ) -> None:
        assert model.impurity
        self._model, self._problem, self._medium_of = model, model.problem, medium_of
        self._term: NonCrossing = model.impurity
        self._atom, self._axis, self._ranks, self._accuracy = self._term.atom, axis, ranks, accuracy
        self._density = None if self._problem.particle_hole_symmetric else self._problem.density
        self._ends = axis.interpolation(np.array([0, axis.beta]))

    def solve(self, tolerance: float) -> Work[_Iterate]:
        problem, unit, accuracy = self._problem, self._model.energy_unit, self._accuracy
        seed = math.copysign(unit, problem.order_field.initial + 0.0) if problem.order else 0.0
        hot = min(1.0, _HOT / (problem.beta * max(self._model.top_frequency, unit)))
        rough = _ROUGHNESS_OF_A_GUESS * accuracy
        mu = problem.mu if self._density is None else float(self._term.thermal_levels.mean())
        energies = hot * self._energies(mu, seed)
        states = np.exp(-np.outer(energies - energies.min(), self._axis.nodes))
        loops = self._atom.multiplicity @ states @ self._ends[1]
        state = _Iterate(states * loops ** (-self._axis.nodes / problem.beta), mu)

        def cooled(guess: _Iterate, scale: float) -> Work[_Iterate]:
            return self._filled(guess, scale, seed, rough if scale < 1 or seed else accuracy)

        state = yield from _follow(cooled, state, hot, 1.0, _COOLING, problem.beta, "beta")
        if not seed:
            return state

        def released(guess: _Iterate, share: float) -> Work[_Iterate]:
            return self._filled(guess, 1.0, share * seed, min(rough, share / 10))

        held = yield from _follow(released, state, 1.0, 10 * accuracy, _RELEASE, seed, "a field")
        try:
            state = yield from self._filled(held, 1.0, 0.0, accuracy)
            # The last field is as small as the iteration's error, which must not move the order.
            if np.abs(self._excess(state) - self._excess(held)).max() < tolerance:
                return state
        except _Stalled:
            pass
        raise NotConverged(
            "The thermal state lies too near the transition to fix its order to the tolerance. "
            "Change model.beta a little, or use a smaller solver.tolerance."
        )

    def as_state(self, found: _Iterate, tolerance: float) -> Work[ThermalState]:
        doubt = 0.0
        if self._density is not None:
            try:
                doubt = yield from self._doubt_of_mu(found)
                if self._density == 0.5 and doubt > _ERROR_OF_THE_BALANCE * self._model.energy_unit:
                    found = yield from self._balanced(found)
            except _Stalled:
                raise NotConverged(
                    f"The iteration stalls near mu = {found.mu:.4g}, so the density cannot be "
                    "trusted to fix it. Give model.mu, or use a lower model.beta."
                ) from None
        assert found.medium
        excess, order = np.diag(self._excess(found))[None] + 0j, self._problem.flavours.order
        density = 0.5 + float(self._excess(found).mean())
        statistical = found.medium.green @ (self._ends[1] - self._ends[0]) + 0j
        return ThermalState(
            self._axis,
            found.medium.green,
            {},
            statistical,
            np.empty(0, complex),
            frame_of(self._model, density, found.mu, excess),
            float(order.value(excess[0])) if order else 0.0,
            doubt > tolerance * self._model.energy_unit,
            found.medium.local | {PSEUDO_PARTICLES: found.states},
        )

    def _doubt_of_mu(self, state: _Iterate) -> Work[float]:
        """How far μ may move before the density shows it."""
        step = 0.01 * min(1 / self._problem.beta, self._model.energy_unit)
        moved = yield from self._mixed(replace(state, mu=state.mu + step), 1.0, 0.0)
        gain = float(self._ranks.max(np.mean(self._excess(moved) - self._excess(state))))
        return step * _DENSITY_SLACK * self._accuracy / gain if gain > 0 else math.inf

    def _balanced(self, start: _Iterate) -> Work[_Iterate]:
        """In a Mott gap, the μ at which doublons ∝ exp(βμ) and holes ∝ exp(−βμ) are as many."""
        beta, ends = self._problem.beta, []
        for sign in (-1, 1):
            state, carriers = start, 0.0
            while carriers < _CLEAR_CARRIERS:
                state = replace(state, mu=state.mu + sign * _GAP_STEP / beta)
                state = yield from self._mixed(state, 1.0, 0.0)
                carriers = float(self._ranks.max(sign * self._excess(state).mean()))
            ends.append(state.mu - sign * math.log(carriers) / beta)
        return (yield from self._mixed(replace(start, mu=sum(ends) / 2), 1.0, 0.0))

    def _filled(
        self, state: _Iterate, scale: float, extra: float, accuracy: float
    ) -> Work[_Iterate]:
        """The solution at the deck's μ or density."""
        if (wanted := self._density) is None:
            return (yield from self._mixed(state, scale, extra, accuracy))

        def surplus(mu: float) -> Work[float]:
            nonlocal state
            state = yield from self._mixed(replace(state, mu=mu), scale, extra, accuracy)
            return float(self._ranks.max(0.5 + self._excess(state).mean() - wanted))

        # No density rises faster than that of a bound pair, so the first step falls short.
        steepest = scale * self._problem.beta / 2
        yield from rising_root(surplus, state.mu, steepest, _DENSITY_SLACK * accuracy)
        if abs(self._ranks.max(0.5 + self._excess(state).mean()) - wanted) > SLACK * accuracy:
            raise _Stalled
        return state

    def _mixed(
        self, state: _Iterate, scale: float, extra: float, accuracy: float | None = None
    ) -> Work[_Iterate]:
        """Anderson mixing of P and the lattice's Δ, with a pause in each iteration."""
        energies, states = scale * self._energies(state.mu, extra), state.states
        lattice = state.medium.lattice if state.medium else None
        history: list[tuple[np.ndarray, np.ndarray]] = []
        for _ in range(_MOST_ITERATIONS):
            yield
            with np.errstate(all="ignore"):  # a runaway is caught by its change
                green = -electron_bubble(self._atom, _lines(states)).direct
                medium = self._medium_of(self._axis, green, lattice, scale)
                kernel = pseudo_self_energy(
                    self._atom, _lines(states), _lines(-medium.hybridization)
                )
                solved = self._normalized(energies, kernel.direct)
            new = np.append(solved, medium.lattice)
            step = new - np.append(states, 0 * medium.lattice if lattice is None else lattice)
            change = float(self._ranks.max(np.nan_to_num(np.abs(step).max(), nan=np.inf)))
            if change < (accuracy or self._accuracy):
                # A propagator is a sum of exponentials with positive weights.
                if self._ranks.max(-solved.min()) > SLACK * (accuracy or self._accuracy):
                    break
                return _Iterate(solved, state.mu, medium)
            if change > 10:
                break
            history = [*history[1 - _MIXING_DEPTH :], (new, step)]
            values, steps = map(np.array, zip(*history, strict=True))
            mixed = anderson_weights(steps @ steps.T) @ values
            states = mixed[: states.size].reshape(states.shape)
            lattice = mixed[states.size :].reshape(medium.lattice.shape)
        raise _Stalled

    def _normalized(self, energies: np.ndarray, kernel: np.ndarray) -> np.ndarray:
        """P for this S, at the λ that makes Z = 1. Its slope is dP/dλ = −P∗P."""
        axis, counts, end = self._axis, self._atom.multiplicity, self._ends[1]
        # The second order of the lowest level is the first guess.
        shift = np.max(kernel @ axis.mass @ (1 - axis.nodes / axis.beta) - energies)
        scattering, longest = axis.convolution(kernel, 0), _LONGEST_STEP / axis.beta
        for _ in range(_MOST_STEPS):
            free = np.exp(-np.outer(energies + shift, axis.nodes))[..., None]
            system = np.eye(len(axis)) - axis.convolution(free[..., 0], 0) @ scattering
            try:
                states = np.linalg.solve(system, free)[..., 0]
            except np.linalg.LinAlgError:
                return np.full_like(kernel, np.nan)
            loops = counts @ states @ end
            if not abs(loops - 1) > self._accuracy / 10:
                break
            slope = counts @ (axis.convolution(states, 0) @ states[..., None])[..., 0] @ end
            step = np.log(loops) * loops / slope if loops > 0 else longest
            shift += np.clip(step, -longest, longest)
        return states

    def _energies(self, mu: float, extra: float) -> np.ndarray:
        levels, order = self._term.thermal_levels - mu, self._problem.flavours.order
        levels = levels - extra * order.operator.diagonal() if order else levels
        return self._atom.energies(self._term.interaction.initial, levels)

    def _excess(self, state: _Iterate) -> np.ndarray:
        """δn of each flavour."""
        return self._atom.mean_excess(state.states @ self._ends[1])


def _lines(values: np.ndarray) -> Lines:
    return Lines(values, values[:, ::-1])


def _follow(
    solve: Callable[[_Iterate, float], Work[_Iterate]],
    state: _Iterate,
    start: float,
    stop: float,
    factor: float,
    unit: float,
    name: str,
) -> Work[_Iterate]:
    """From a guess at `start` to the solution at `stop`, in steps of at most this factor.

    The parameter times `unit` is called `name` in the message of a failure.
    """
    reached, trial, ratio = None, start, factor
    while reached != stop:
        try:
            state = yield from solve(state, trial)
            reached, ratio = trial, min(ratio**1.5, factor)
        except _Stalled:
            if reached is not None:
                ratio = math.sqrt(max(trial / reached, reached / trial))
            if reached is None or ratio < _SMALLEST_FACTOR:
                raise NotConverged(
                    f"No thermal state was found: the iteration stalls near {name} = "
                    f"{trial * unit:.3g}, as it does at a transition of first order. Use a lower "
                    "model.beta."
                ) from None
        trial = float(np.clip(stop, reached / ratio, reached * ratio))
    return state
