"""The initial state: the choice of the imaginary axis, and the approach to the full coupling."""

import numpy as np

from qttnegf.approximations.frame import Frame
from qttnegf.approximations.model import Model
from qttnegf.contour.imaginary import ImaginaryAxis, accuracy_of, nodes_for, reachable
from qttnegf.errors import NotConverged
from qttnegf.parallel.points import Points
from qttnegf.solvers.self_consistency import Work
from qttnegf.solvers.thermal.iteration import ThermalIteration, Trial
from qttnegf.solvers.thermal.order import largest_gap, stable_state
from qttnegf.solvers.thermal.rules import approach
from qttnegf.solvers.thermal.state import SelfEnergyOf, ThermalState

# States on the way to the full coupling only serve as guesses.
_ROUGHNESS_OF_A_GUESS = 1e3
# Σ reaches three times as far as G, and its tails twice as far again.
_CUTOFF_PER_ENERGY, _WIDENINGS = 6, (1, 3, 9)
_LEAST_CUTOFF_TIMES_BETA = 20  # below this there are too few singular functions to choose nodes
# The last terms of a function, and an axis that saves a tile, may be this much above the accuracy.
SLACK = 100
# Near an instability the boson amplifies the error of such an axis, by 1/margin² over this.
_SAFE_AMPLIFICATION = 1000
_ACCURACY_OF_A_START = 1e-3


def solve_thermal(
    model: Model,
    electrons: Points,
    self_energy: SelfEnergyOf,
    accuracy: float,
    tolerance: float,
    tile: int,
) -> Work[ThermalState]:
    """Pauses after each iteration. The spectrum's cutoff grows until the nodes resolve it.

    Real time holds the imaginary nodes in columns of tiles, each of which has room for `tile`.
    """
    if not model.starts_correlated:
        iteration = ThermalIteration(model, electrons, None, self_energy)
        return _as_state(
            model, iteration, (yield from _solve(model, iteration, accuracy, tolerance))
        )
    beta, ranks = model.problem.beta, electrons.ranks
    axes = axes_to_try(model, accuracy, tile)
    while axes:
        cutoff, axis_accuracy = axes.pop(0)
        axis = ImaginaryAxis(beta, cutoff, reachable(axis_accuracy, beta, cutoff))
        iteration = ThermalIteration(model, electrons, axis, self_energy)
        state = yield from _solve(model, iteration, accuracy, tolerance)
        if state.needs < axis_accuracy / 2:  # μ lies in a gap, and needs more digits of the density
            axes = [(widening * cutoff, state.needs) for widening in _WIDENINGS]
            continue
        tails = [
            axis.tail(b.values) / np.abs(b.values).max(initial=1) for b in state.bosons.values()
        ]
        tail = float(ranks.max(max([axis.tail(state.green), *tails])))
        coarsest = accuracy * max(1, _SAFE_AMPLIFICATION * iteration.margin**2)
        if tail < SLACK * min(accuracy, state.needs) and axis_accuracy <= coarsest:
            return _as_state(model, iteration, state)
    raise NotConverged(
        f"The imaginary axis is resolved to {tail:.1e} only. Use a larger solver.tolerance."
    )


def _cutoff(model: Model) -> float:
    problem = model.problem
    centre = np.mean(problem.band_edges)
    offset = problem.half_bandwidth / 2 if problem.density else abs(problem.mu - centre)
    energy = (
        model.top_frequency - problem.half_bandwidth + offset + abs(problem.order_field.initial)
    )
    return max(_CUTOFF_PER_ENERGY * float(energy), _LEAST_CUTOFF_TIMES_BETA / problem.beta)


def axes_to_try(model: Model, accuracy: float, tile: int) -> list[tuple[float, float]]:
    """The cutoff and the accuracy of each, the cheapest first."""
    beta, cutoff = model.problem.beta, _cutoff(model)
    axes = [(widening * cutoff, accuracy) for widening in _WIDENINGS]
    # A few nodes too many would add a whole tile to every row, so first try without them.
    full_tiles, extra_nodes = divmod(nodes_for(accuracy, beta, cutoff), tile)
    if full_tiles and extra_nodes:
        coarser = accuracy_of(full_tiles * tile, beta, cutoff)
        if coarser < SLACK * accuracy:
            axes.insert(0, (cutoff, coarser))
    return axes


def _solve(
    model: Model, iteration: ThermalIteration, accuracy: float, tolerance: float
) -> Work[Trial]:
    problem = model.problem
    if problem.order:
        gap = largest_gap(problem, model.strength)
        state = yield from _approach(model, iteration, _ROUGHNESS_OF_A_GUESS * accuracy, gap)
        ordered = yield from stable_state(iteration, model, state, gap, accuracy, tolerance)
        if ordered:
            return ordered
    return (yield from _approach(model, iteration, accuracy, None))


def _approach(
    model: Model, iteration: ThermalIteration, accuracy: float, gap: float | None
) -> Work[Trial]:
    state, rough = iteration.free_state(gap or 0.0), _ROUGHNESS_OF_A_GUESS * accuracy
    if model.couplings.keys() - model.problem.couplings.keys():
        # A bath or a hybridization broadens the levels, whose bubbles would else be far too large.
        state = (yield from iteration.converge(state, _ACCURACY_OF_A_START, 0.0, gap)) or state

    def converge(guess: Trial, share: float) -> Work[Trial | None]:
        return iteration.converge(guess, accuracy if share == 1 else rough, share, gap)

    state, reached = yield from approach(state, converge)
    if reached == 1:
        return state
    wanted, near = (
        ", ".join(
            f"{name} = {x * value.initial:.3g}" for name, value in model.problem.couplings.items()
        )
        for x in (1, reached)
    )
    raise NotConverged(
        f"No thermal state was found at {wanted}: near {near}, {iteration.obstacle}. "
        "Use a weaker coupling or a lower beta."
    )


def frame_of(model: Model, density: float, mu: float, excess: np.ndarray) -> Frame:
    """That of a thermal state with this δρ."""
    problem, state, energy = model.problem, model.thermal_state(excess), 0.0
    # A bath that takes particles feels any phase of G, and symmetry centres the bands by itself.
    pinned = any(term.exchanges_particles for term in model.diagrams)
    if not (model.is_uniform or pinned or problem.particle_hole_symmetric):
        levels = problem.hamiltonian.thermal_on_site + model.mean_field.potential(state)[0, 0]
        energy = float(np.mean(levels.diagonal().real - mu * problem.flavours.charge))
        energy *= bool((problem.flavours.charge > 0).all())  # pairs feel the phase too
    return Frame(model, density, mu, energy, excess)


def _as_state(model: Model, iteration: ThermalIteration, found: Trial) -> ThermalState:
    problem, state = model.problem, model.thermal_state(found.excess)
    frame = frame_of(model, iteration.density(found.excess), found.mu, found.excess)
    amplitudes = np.empty(0, complex) if model.is_uniform else state.amplitudes[0]
    order = float(problem.flavours.order.value(found.excess[0])) if problem.flavours.order else 0.0
    parts = found.green, found.bosons, found.statistical, amplitudes, frame, order
    return ThermalState(iteration.axis, *parts, found.mu_by_rule)
