"""How the contour is cut into patches. The plan follows from the deck alone."""

import math

from qttnegf.contour.quantics import Axis
from qttnegf.solvers.global_update.grid import bits_needed, grid_error
from qttnegf.solvers.global_update.patch import Patch
from qttnegf.system import Problem

# Length times interaction. Beyond it, a patch needs more iterations than its length is worth.
LONGEST_REACH = 16.0
# The same once the Hamiltonian has rested for this many lengths of the patch. The guess is good
# then, and bonds hardly grow with the length.
CALM_REACH, CALM_LENGTHS = 64.0, 2
# Of a pulse, in one patch. Bonds grow with them, and the cost with the fourth power of those.
MOST_RADIANS = 128.0
# A stored grid serves a longer run until its error is this share of the tolerance.
STORED_GRID_SHARE = 0.2
LEAST_BITS = 2  # of a patch's own times


def interaction(problem: Problem) -> float:
    """The instantaneous interaction that the coupling amounts to."""
    coupling = problem.coupling.largest
    return coupling if problem.kind == "hubbard" else 2 * coupling**2 / problem.phonon_frequency


def radians(problem: Problem, patch: Patch) -> float:
    return sum(pulse.radians(patch.start, patch.stop) for pulse in problem.field.pulses)


def rest_ahead(problem: Problem, patch: Patch, t_max: float) -> float:
    """For how long from the patch's start on the Hamiltonian stays constant."""
    return float(min([t_max, *problem.breaks(patch.start, t_max)])) - patch.start


def planned(
    problem: Problem, axis: Axis, t_max: float, longest: float | None, known: list[Patch]
) -> list[Patch]:
    """The `known` patches and further ones up to t_max, each as long as it may be.

    Unless the `longest` length is given, it follows from the interaction and the pulses.
    """

    def fits(patch: Patch) -> bool:
        if longest is not None:
            return patch.length <= longest * (1 + 1e-9)
        since = patch.start - CALM_LENGTHS * patch.length
        calm = since >= 0 and not len(problem.breaks(since, patch.stop))
        short = patch.length * interaction(problem) <= (CALM_REACH if calm else LONGEST_REACH)
        return short and radians(problem, patch) <= MOST_RADIANS

    patches, end = list(known), t_max * (1 - 1e-9)
    while not patches or patches[-1].stop < end:
        level, index = (patches[-1].level, patches[-1].index + 1) if patches else (0, 0)
        while level and index % 2 == 0:
            level, index = level - 1, index // 2
        patch = Patch(axis, level, index)
        # The last patch of an extended run needs no second half if that lies beyond t_max.
        while patch.level < axis.bits - LEAST_BITS and (
            not fits(patch) or patch.start + patch.length / 2 >= end
        ):
            patch = Patch(axis, patch.level + 1, 2 * patch.index)
        patches.append(patch)
    return patches


def carried_over(
    problem: Problem, stored: list[Patch], t_max: float, tolerance: float, bits: int | None
) -> tuple[list[Patch], bool]:
    """The `stored` patches on an axis doubled until it holds t_max, and whether its step is finer.

    Unless `bits` are pinned, the step stays if it is good enough.
    """
    old = stored[0].axis
    doublings = max(0, math.ceil(math.log2(t_max / old.length) - 1e-9))
    length, same_step = old.length * 2**doublings, old.bits + doublings
    if bits is None:
        enough = grid_error(problem, length, same_step) <= STORED_GRID_SHARE * tolerance
        bits = same_step if enough else bits_needed(problem, length, tolerance)
    axis = Axis(length, max(bits, *(patch.level + doublings + LEAST_BITS for patch in stored)))
    patches = [Patch(axis, patch.level + doublings, patch.index) for patch in stored]
    return patches, axis.bits > same_step
