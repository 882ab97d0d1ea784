"""The stable ordered state.

Anderson mixing converges to unstable solutions as readily as to stable ones, and any iteration
slows down near the transition. So the order is not iterated at all. The gap Δ is held fixed, which
leaves no soft mode, and the iteration gives the field h(Δ) that would hold it. Coming from large Δ,
the first solution of h(Δ) = field is the one that a small extra field selects, and it is stable
because h rises there. If there is none, the state is the symmetric one.
"""

import math

from qttnegf.errors import NotConverged
from qttnegf.model import Problem
from qttnegf.solvers.causal.thermal_iteration import Iterate, ThermalIteration
from qttnegf.solvers.roots import bracketed_root
from qttnegf.solvers.self_consistency import Work

# While Δ is above the temperature, h(Δ) may have structure. Below it, h/Δ is linear in Δ².
_SLOW_DESCENT, _FAST_DESCENT, _LINEAR_BELOW = 0.7, 0.15, 0.5
# After a failure the step is shortened, until Δ would change by less than this factor.
_SHORTEST_DESCENT = 0.99
# On the way down only the sign of h − field matters, so this share of Δ is accuracy enough.
_SCOUTING = 1e-5
# A smaller gap, as a share of the tolerance, cannot be told from none.
_NEGLIGIBLE = 0.01


def largest_gap(problem: Problem, strength: float) -> float:
    """Usually above the true gap, and with the sign of the field."""
    field = problem.order_field.initial
    return math.copysign(max(strength, 1 / problem.beta) + abs(field), field + 0.0)


def stable_state(
    iteration: ThermalIteration,
    problem: Problem,
    state: Iterate,
    gap: float,
    accuracy: float,
    tolerance: float,
) -> Work[Iterate | None]:
    """From a `state` that has converged with this gap. None stands for the symmetric state."""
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

    upper = abs(gap)
    while (yield from required(upper, _SCOUTING * upper)) <= 0:
        upper *= 2
    descent = _SLOW_DESCENT
    while True:
        if upper < _NEGLIGIBLE * tolerance:
            return None
        lower = upper * descent
        value = yield from shortfall(lower, max(_SCOUTING * lower, accuracy / 100, 1e-14))
        if value is None:
            descent = math.sqrt(descent)
            if descent > _SHORTEST_DESCENT:
                raise NotConverged(_failure(lower, iteration))
        elif value <= 0:
            break
        else:
            upper = lower
            descent = _FAST_DESCENT if upper * problem.beta < _LINEAR_BELOW else _SLOW_DESCENT

    # Near the transition h/Δ hardly moves, so the iteration must be the more accurate.
    wanted = max(accuracy * min(1, upper), 1e-14)
    ends = []
    for size in (upper / _SLOW_DESCENT**0.1, lower * _SLOW_DESCENT**0.1):
        ends.append((size**2, (yield from required(size, wanted))))
    slope = (ends[0][1] - ends[1][1]) / (ends[0][0] - ends[1][0])
    noise = 10 * wanted / lower
    if ends[0][1] * ends[1][1] > 0 or noise > 2 * slope * lower * tolerance:
        raise NotConverged(
            f"The thermal state is too close to the transition: its gap, between {lower:.2g} and "
            f"{upper:.2g}, cannot be found to the tolerance. Change beta, or give order.field."
        )
    yield from bracketed_root(lambda x: required(math.sqrt(x), wanted), ends[0], ends[1], noise)
    return state


def _failure(gap: float, iteration: ThermalIteration) -> str:
    return (
        f"No thermal state was found: with a gap near {gap:.3g}, {iteration.obstacle}. "
        "Use a weaker coupling or a lower beta."
    )
