"""The stable ordered state.

Anderson mixing converges to unstable solutions as readily as to stable ones, and any iteration
slows down near the transition. So the order is not iterated at all. The gap Δ is held fixed, which
leaves no soft mode, and the iteration gives the field h(Δ) that would hold it. Coming from large Δ,
the first solution of h(Δ) = field is the one that a small extra field selects, and it is stable
because h rises there. If there is none, the state is the symmetric one.
"""

import math
from collections.abc import Callable

from qttnegf.approximations.model import Model
from qttnegf.errors import NotConverged
from qttnegf.solvers.self_consistency import Work
from qttnegf.solvers.thermal.iteration import ThermalIteration, Trial
from qttnegf.solvers.thermal.roots import Sample, bracketed_root
from qttnegf.system import Problem

# While Δ is above the temperature, h(Δ) may have structure. Below it, h/Δ is linear in Δ².
_SLOW_DESCENT, _FAST_DESCENT, _LINEAR_BELOW = 0.7, 0.15, 0.5
# After a failure the step is shortened, until Δ would change by less than this factor.
_SHORTEST_DESCENT = 0.99
# On the way down only the sign of h − field matters, so this share of Δ is accuracy enough.
_SCOUTING = 1e-5
# A smaller gap, as a share of the tolerance, cannot be told from none.
_NEGLIGIBLE = 0.01
# An end of the bracket whose scouted sign proves wrong is that near the root, and moves outwards.
_NUDGE = 1.04
_ROUNDING = 1e-14


def largest_gap(problem: Problem, strength: float) -> float:
    """Usually above the true gap, and with the sign of the field."""
    field = problem.order_field.initial
    return math.copysign(max(strength, 1 / problem.beta) + abs(field), field + 0.0)


def stable_state(
    iteration: ThermalIteration,
    model: Model,
    state: Trial,
    gap: float,
    accuracy: float,
    tolerance: float,
) -> Work[Trial | None]:
    """From a `state` that has converged with this gap. None stands for the symmetric state."""
    problem, unit = model.problem, model.energy_unit
    field, sign = problem.order_field.initial, math.copysign(1, gap)

    def shortfall(size: float, wanted: float) -> Work[float | None]:
        """(h − field)/Δ at |Δ| = size, or None if there is no solution."""
        nonlocal state
        found = yield from iteration.converge(state, wanted, gap=sign * size)
        state = found or state
        return (found.order_field - field) / (sign * size) if found else None

    def required(size: float, wanted: float) -> Work[float]:
        if (value := (yield from shortfall(size, wanted))) is None:
            raise NotConverged(_failure(size, iteration))
        return value

    def scout(size: float) -> Work[float | None]:
        return shortfall(size, max(_SCOUTING * size / unit, accuracy / 100, _ROUNDING))

    upper = abs(gap)
    while (value := (yield from required(upper, _SCOUTING * upper / unit))) <= 0:
        upper *= 2
    samples, descent = [(upper, value)], _SLOW_DESCENT
    while samples[-1][1] > 0:
        upper = samples[-1][0]
        if upper < _NEGLIGIBLE * tolerance * unit:
            return None
        if (found := (yield from scout(upper * descent))) is None:
            descent = math.sqrt(descent)
            if descent > _SHORTEST_DESCENT:
                raise NotConverged(_failure(upper * descent, iteration))
            continue
        samples.append((upper * descent, found))
        descent = _FAST_DESCENT if samples[-1][0] * problem.beta < _LINEAR_BELOW else _SLOW_DESCENT
        if len(samples) > 2 and samples[-3][1] > samples[-2][1] < found:
            samples += yield from _zero_in_a_dip(scout, samples[-3:])

    # Near the transition h/Δ hardly moves, so the iteration must be the more accurate.
    (upper, _), (lower, _) = samples[-2:]
    wanted, ends = max(accuracy * min(1, upper / unit), _ROUNDING), []
    for size, expected in ((upper, 1), (lower, -1)):
        if (value := (yield from required(size, wanted))) * expected < 0:
            size *= _NUDGE**expected
            value = yield from required(size, wanted)
        ends.append((size**2, value))
    slope = (ends[0][1] - ends[1][1]) / (ends[0][0] - ends[1][0])
    noise = 10 * wanted * unit / lower
    if ends[0][1] * ends[1][1] > 0 or noise > 2 * slope * lower * tolerance * unit:
        raise NotConverged(
            f"The thermal state is too close to the transition: its gap, between {lower:.2g} and "
            f"{upper:.2g}, cannot be found to the tolerance. Change beta, or give order.field."
        )
    yield from bracketed_root(lambda x: required(math.sqrt(x), wanted), ends[0], ends[1], noise)
    return state


def _zero_in_a_dip(
    scout: Callable[[float], Work[float | None]], around: list[Sample]
) -> Work[list[Sample]]:
    """Near a first-order transition, h may dip below the field between two steps of the descent.

    `around` holds three samples by falling Δ, the middle one lowest. Gives a sample above the
    field and the next, below it, or none.
    """
    while around[2][0] < _SHORTEST_DESCENT * around[0][0]:
        (high, at_high), (middle, least), (low, at_low) = around
        if least > max(at_high, at_low) - least:  # too shallow to reach zero
            break
        size = (middle + (high if high - middle > middle - low else low)) / 2
        if (value := (yield from scout(size))) is None:
            break
        if value <= 0:
            return [around[0 if size > middle else 1], (size, value)]
        four = sorted([*around, (size, value)], reverse=True)
        around = four[:3] if four[1][1] < four[2][1] else four[1:]
    return []


def _failure(gap: float, iteration: ThermalIteration) -> str:
    return (
        f"No thermal state was found: with a gap near {gap:.3g}, {iteration.obstacle}. "
        "Use a weaker coupling or a lower beta."
    )
