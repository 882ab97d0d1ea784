"""How far the iteration on one patch is from its fixed point, and what it leaves to later ones.

Most of an error dies out within a few iterations. An error of the slow relaxation does not: the Σ
of the last iterate acts as a bath, which pulls G back to that iterate after a collision time. So
each iteration only delays this error by that time, and changes the late rows of the patch by the
same small step as the one before, until the error has left through the patch's end. What is left
of it when a patch freezes is in all later ones, and it has the same sign on each.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from qttnegf.solvers.global_update import error_estimate

USUAL_RATE = 0.25  # by which the changes on a later patch fall in one iteration
# A run stagnates unless its smallest change falls by a tenth within ten iterations, and one more
# for each unit of length times interaction.
PATIENCE, LEAST_PROGRESS = 10, 0.9
_STEPS_FOR_A_RATE = 3  # the first step also mends the fast part of the guess


@dataclass(frozen=True)
class Settling:
    changes: Sequence[float]
    """The largest change of a value in each iteration that counts."""
    drifts: Sequence[float]
    """`Difference.drift` of the last two."""
    at_this_cutoff: int
    """The number of iterations since the cutoff last changed, which starts a slow error anew."""
    reach: float
    """Length times interaction."""
    mixing: float
    noise: float
    """A smaller change is mostly that of truncation. Zero on the first patch."""

    @property
    def distance(self) -> float:
        """To the fixed point."""
        if not self.changes:
            return math.inf
        # Late guesses are so good that the changes never fall, and then show no rate.
        changes = self.changes[-1:] if self.changes[-1] <= self.noise else self.changes
        return error_estimate.iteration_error(changes, self.mixing, self.reach)

    @property
    def handed_on(self) -> float:
        """The steps of the slow error that are still to come, added up."""
        before, last = self.drifts
        steps = self.reach / error_estimate.REACH_PER_ITERATION / self.mixing - self.at_this_cutoff
        if len(self.changes) >= _STEPS_FOR_A_RATE and last < before:
            steps = min(steps, last / (before - last))
        return last * max(steps, 1 / (1 - USUAL_RATE) / self.mixing - 1)

    @property
    def stagnates(self) -> bool:
        # The converged region grows from the patch's start, and until the end the change is large.
        patience = math.ceil(PATIENCE + self.reach)
        before = min(self.changes[:-patience], default=math.inf)
        return min(self.changes[-patience:], default=0.0) > LEAST_PROGRESS * before
