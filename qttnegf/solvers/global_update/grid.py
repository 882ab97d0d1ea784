"""The time grid that a tolerance needs."""

import math

import numpy as np

from qttnegf.approximations import model_of
from qttnegf.system import Coupling, Problem

BITS = range(6, 41)


def frequency_bound(problem: Problem) -> float:
    """The model's highest frequency, with what the interaction adds counted twice for its tails."""
    return 2 * model_of(problem).top_frequency - 2 * problem.half_bandwidth + 1


def _steepness(value: Coupling, t_max: float, step: float) -> float:
    """The mean |dλ/dt| in the steepest rise or fall of λ, which is 2/3 of that in its middle."""
    times = value.breaks(0.0, t_max)
    # A change within a step is a quench, with an error of first order in dt.
    slopes = np.abs(np.diff(value(times))) / np.maximum(np.diff(times), step / 3)
    return 2 / 3 * float(slopes.max(initial=0.0))


def grid_error(problem: Problem, t_max: float, bits: int) -> float:
    """An estimate, on the safe side, of the errors of order dt² and dτ² in a tabulated value."""
    coupling, frequency = problem.coupling, frequency_bound(problem)
    curvature = frequency**2
    for pulse in problem.field.pulses:
        curvature += problem.half_bandwidth * pulse.peak * math.hypot(*pulse.polarization)
    step = t_max / 2**bits
    curvature += frequency * _steepness(coupling, t_max, step)
    for factor, bonds in problem.crystal.shaken:
        curvature += np.abs(bonds.values).sum() * _steepness(factor, t_max, step)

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
