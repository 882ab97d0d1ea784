"""How far an iterate is from the exact solution: by unfinished iteration, and by truncation.

The numbers here are fitted to the distance from the causal solver; docs/global.md has the cases.
"""

import math
from collections.abc import Sequence

import numpy as np

RATE_WINDOW = 4  # iterations; the first ones fall much faster than the last
ITERATIONS_AFTER_TIGHTENING = 2  # later changes are mostly the iteration's own
SLOWEST_RATE = 0.9  # keeps the sum of the changes still to come finite on a plateau
LEAST_FACTOR = 0.8  # of the last change, since a fast rate can end at any iteration
SAFETY = 1.5  # the rate tends to slow down towards the end
# After n iterations up to n/4 changes in a row add up, but only on a long contour: one for each
# 8 of length times interaction.
ITERATIONS_PER_WAVE, REACH_PER_WAVE = 4, 8.0
PEAK_PER_FLOOR = 8.0  # the peak of the error in the corner, per norm lost
CORNER_TIME = 4.0  # on a shorter patch that peak no longer falls
# A soft phonon also takes up the errors of G, and then is off by so many times its own.
PHONON_AMPLIFICATION = 2.0
# An error of the energy leaves the contour by so much length times interaction in an iteration.
REACH_PER_ITERATION = 4.0
_TINY = 1e-30  # free electrons do not change at all


def rate(changes: Sequence[float]) -> float:
    """The mean factor by which the last changes have shrunk in one iteration."""
    recent = changes[-RATE_WINDOW - 1 :]
    if len(recent) < 2 or recent[0] == 0:
        return 0.5
    return min((recent[-1] / recent[0]) ** (1 / (len(recent) - 1)), SLOWEST_RATE)


def next_ratio(changes: Sequence[float]) -> float:
    """A cautious guess of the next change, as a share of the last."""
    return max(rate(changes), rate(changes[-2:]))


def iteration_error(changes: Sequence[float], mixing: float, reach: float) -> float:
    """The distance to the fixed point, from the largest change of a value in each iteration.

    At a steady rate r, the changes still to come add up to r/(1 − r) times the last. In a long
    iteration they come in waves, so the last one may be a trough, with several more to follow.
    A damped step goes only the share `mixing` of its way. `reach` is length times interaction.
    """
    r = rate(changes)
    wave = min(len(changes) / ITERATIONS_PER_WAVE, reach / REACH_PER_WAVE)
    least = LEAST_FACTOR + SAFETY * (1 - mixing) / mixing
    return changes[-1] * max(least, SAFETY * r / (1 - r), wave)


def truncation_gain(
    length: float, norm: float, rms: float, tolerance: float, phonons: bool
) -> float:
    """The largest error of a value, divided by the square root of the cutoff.

    A bond may drop that share of a function's norm (∬|X|² dt dt′)^½, and the loss gathers in an
    area of order 1. A function that decays quickly counts with a norm of √length. Its loss lies
    in the narrow corner at t = t′ = 0, and so has a higher peak. Beyond three digits the loss is
    a polynomial of ever higher degree, and its peak rises with them.
    """
    sharpness = max(1.0, -math.log10(tolerance) / 3) ** 1.5
    size = max(1.0, rms)  # a phonon's root mean square may exceed one
    corner = PEAK_PER_FLOOR * sharpness * size * math.sqrt(CORNER_TIME + max(length, CORNER_TIME))
    return corner + norm * (PHONON_AMPLIFICATION if phonons else 1)


def kernel_gain(length: float, stop: float) -> float:
    """The same for the truncation of a self-energy, which counts with a norm of √length.

    The part of δΣ that oscillates with a long-lived particle changes its G by δΣ times half the
    area of the strip, which is length × stop.
    """
    return length * math.sqrt(stop) / 2


def measured_truncation_error(changes: Sequence[float], cutoffs: Sequence[float]) -> float:
    """What truncation still costs, judged by how far the last tightening has moved the result.

    The error is proportional to the square root of the cutoff. This catches a model that
    amplifies truncation errors beyond `truncation_gain`, as one near an instability does.
    """
    if not (last := _last_tightening(cutoffs)):
        return 0.0
    end = last + ITERATIONS_AFTER_TIGHTENING
    moves = np.array(changes[last:end])
    if len(changes) > end:  # the iteration's own changes fall steadily from before to after
        moves -= np.geomspace(changes[last - 1] + _TINY, changes[end] + _TINY, len(moves) + 2)[1:-1]
    # G moves first and the boson after it, so the largest changes are not of the same value.
    moved = float(np.linalg.norm(np.maximum(moves, 0)))
    return moved / (math.sqrt(cutoffs[last - 1] / cutoffs[last]) - 1)


def tightening_is_recent(cutoffs: Sequence[float]) -> bool:
    """Whether its effect cannot yet be told from the iteration's own changes."""
    return _last_tightening(cutoffs) >= max(len(cutoffs) - ITERATIONS_AFTER_TIGHTENING, 1)


def _last_tightening(cutoffs: Sequence[float]) -> int:
    return max((i for i in range(1, len(cutoffs)) if cutoffs[i] < cutoffs[i - 1]), default=0)
