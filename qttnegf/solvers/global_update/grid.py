"""The time grid that a tolerance needs."""

import math

from qttnegf.approximations import model_of
from qttnegf.system import Problem

BITS = range(6, 41)


def frequency_bound(problem: Problem) -> float:
    """The model's highest frequency, with what the interaction adds counted twice for its tails."""
    return 2 * model_of(problem).top_frequency - 2 * problem.half_bandwidth + 1


def grid_error(problem: Problem, t_max: float, bits: int) -> float:
    """An estimate, on the safe side, of the errors of order dt² and dτ² in a tabulated value."""
    coupling, frequency = problem.coupling, frequency_bound(problem)
    curvature = frequency**2
    for pulse in problem.field.pulses:
        curvature += problem.half_bandwidth * pulse.peak * math.hypot(*pulse.polarization)
    if coupling.ramped:
        # A ramp that is shorter than a step is a quench, with an error of first order in dt.
        change = abs(coupling.final - coupling.initial)
        curvature += change * frequency / max(coupling.duration, t_max / 2**bits)

    def error(length: float, curvature: float) -> float:
        # An error in the self-energy shifts levels, and so grows with the length of the axis.
        growth = 1 + length * coupling.largest**2 / frequency
        return curvature * growth * (length / 2**bits) ** 2 / 4

    thermal = (
        error(problem.beta, (frequency + abs(problem.mu - sum(problem.band_edges) / 2)) ** 2)
        if coupling.initial
        else 0
    )
    return max(error(t_max, curvature), thermal)


def bits_needed(problem: Problem, t_max: float, tolerance: float) -> int:
    enough = (bits for bits in BITS if grid_error(problem, t_max, bits) <= tolerance / 20)
    return next(enough, BITS[-1])
