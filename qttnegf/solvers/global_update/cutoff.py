"""The cutoff of each iteration, and the error that it costs. An accuracy is its square root.

On the first patch the cutoff follows the changes down, and it is tightened once more before a
result is accepted. The changes after that show what truncation had cost, and it is tightened
further only if they or a sum rule ask for that. Later patches start from a guess, and soon reach
the cutoff that the one before ended on. Self-energies are kept more accurately than the rest.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from qttnegf.solvers.global_update import error_estimate
from qttnegf.solvers.global_update.algebra import Losses
from qttnegf.solvers.global_update.course import Course
from qttnegf.solvers.global_update.difference import Difference
from qttnegf.solvers.global_update.patch import Patch
from qttnegf.solvers.global_update.plan import LONGEST_REACH
from qttnegf.solvers.global_update.settling import USUAL_RATE, Settling

SHORT_CONTOUR = 4.0  # up to this length, the errors of truncation do not pile up
CHANGE_PER_TRUNCATION = 8.0  # how far they stay below the last change on such a contour
LEAST_LATER_LEAD = 3.0  # after a guess the changes fall faster, and would wait for the cutoff
LEFT_IN_A_DRIVE = 0.1  # the error after the first iteration of a patch that has no good guess
PLATEAU_PER_TRUNCATION = 0.5  # below this share of the truncation error, a change is mostly noise
LEAST_TIGHTENING = 1.5  # a smaller step of the accuracy would be lost in the changes
MOST_TIGHTENING = 6.0  # a larger one keeps the errors of the last cutoff, which have large bonds
# Of the tolerance, in the last iterations. Truncation changes the temperature a little, and on a
# long contour the decay of a long-lived G magnifies that.
TRUNCATION_SHARE, TRUNCATION_SHARE_IF_LONG = 0.4, 0.25
# An accuracy this much finer than should be needed has shown that tightening buys nothing.
FUTILE_FACTOR = 16.0
PEAK_PER_RMS = 10.0  # the largest error of a value, per root mean square error of an operation
ERROR_PER_SUM_RULE = 2.0  # the largest error of a value, per violation of a sum rule
STALL_ITERATIONS = 3  # without a new smallest change, after which truncation noise is suspected
NOISE_PER_TRUNCATION = 30.0  # a change further above the truncation error is not its noise
LOOSEST, TIGHTEST = 1e-3, 1e-14
FIRST_BOND_LIMIT = 16


@dataclass(frozen=True)
class Needs:
    """What the tolerance asks of truncation on one patch. A gain is `truncation_gain`."""

    patch: Patch
    tolerance: float
    strength: float
    phonons: bool
    pinned: float | None
    """The deck's cutoff."""
    lifetime: float
    """For how long from its start on a G may still feel this patch."""

    @property
    def finest(self) -> float:
        return math.sqrt(self.pinned) if self.pinned else TIGHTEST

    def gain(self, norm: float | None = None) -> float:
        """Without a norm, that of a function of size 1."""
        length, side = self.patch.length, self.patch.side
        norm = side if norm is None else norm
        return error_estimate.truncation_gain(
            length, norm, norm / side, self.tolerance, self.phonons
        )

    @property
    def pile_up(self) -> float:
        """How much the errors of all the patches that a G outlives exceed those of one.

        Truncation changes the energy for good, and with it the decay of every later G. The steps
        of the patches have either sign, and so add up as a random walk.
        """
        return math.sqrt(max(1.0, self.lifetime / self.patch.length))

    def accuracy(self, gain: float) -> float:
        long = self.patch.axis.length * self.strength > LONGEST_REACH
        share = TRUNCATION_SHARE_IF_LONG if long else TRUNCATION_SHARE
        return share * self.tolerance / (gain * self.pile_up)

    @property
    def lead(self) -> float:
        """By this factor truncation runs further ahead of the iteration than on a short contour.

        Its errors change the energy. Each iteration moves that error on by only one collision
        time, so a loose early iteration costs several late ones.
        """
        least = LEAST_LATER_LEAD if self.patch.index else 1.0
        return max(least, (self.patch.length / SHORT_CONTOUR) ** 2)

    def behind(self, change: float, gain: float) -> float:
        """The accuracy that is enough for the iteration after one with this change."""
        return change / (CHANGE_PER_TRUNCATION * self.lead * gain)

    def first(self) -> tuple[float, int]:
        """The accuracy and the bond limit of the first iteration of a run."""
        accuracy = min(LOOSEST, max(LOOSEST / self.lead, 2 * self.accuracy(self.gain())))
        return accuracy, int(FIRST_BOND_LIMIT * self.lead**0.5)

    def after(self, before: "Needs", reached: float, left: float | None) -> tuple[float, float]:
        """The first and the last accuracy of a later patch.

        The one `before` has `reached` an accuracy, and its first iteration had `left` an error.
        That says nothing in a drive, where it is None.
        """
        gain = self.gain()
        # A tightening that the model has asked for stays, but a shorter patch needs less.
        needed = self.accuracy(gain)
        aim = min(reached * max(1.0, needed / before.accuracy(before.gain())), needed)
        left = LEFT_IN_A_DRIVE if left is None else min(left, LEFT_IN_A_DRIVE)
        return max(aim, min(LOOSEST, self.behind(left / USUAL_RATE, gain))), aim


@dataclass(frozen=True)
class Cutoff:
    """That of the open patch, after iterations with these `cutoffs` and `changes`."""

    needs: Needs
    course: Course
    cutoffs: Sequence[float]
    changes: Sequence[float]

    @property
    def accuracy(self) -> float:
        return max(self.course.accuracy, self.needs.finest)

    @property
    def kernel_margin(self) -> float:
        """How much more accurately than the other functions the self-energies are kept.

        Their errors shift the temperature most, so they reach their last accuracy first.
        """
        needs, length = self.needs, self.needs.patch.length
        gain = error_estimate.kernel_gain(length, needs.patch.stop)
        early = min(self.accuracy / needs.accuracy(gain), length / SHORT_CONTOUR)
        return max(1.0, early, gain / needs.gain())

    @property
    def noise(self) -> float:
        """In the changes on a later patch."""
        return PLATEAU_PER_TRUNCATION * self.needs.gain() * self.accuracy if self._later else 0.0

    @property
    def is_finest(self) -> bool:
        return self.accuracy == self.needs.finest

    @property
    def _later(self) -> bool:
        return self.needs.patch.index > 0

    def is_futile(self, gain: float) -> bool:
        """Whether tightening has shown that it buys nothing."""
        return self.accuracy < self.needs.accuracy(gain) / FUTILE_FACTOR

    def is_final(self, gain: float) -> bool:
        """Whether it is the pinned cutoff, or else was tightened to what the tolerance needs."""
        if self.needs.pinned or self.is_finest:
            return self.is_finest
        if self._later:
            return self.accuracy <= self.course.aim
        tightened = self.accuracy**2 < self.cutoffs[0]
        return tightened and self.accuracy < LEAST_TIGHTENING * self.needs.accuracy(gain)

    def expected_error(self, losses: Losses, gain: float) -> float:
        accuracy, reach = self.accuracy, self.needs.patch.length * self.needs.strength
        # On a long patch the errors of a cutoff outlast it by more than the run will go on.
        if reach > LONGEST_REACH and not self.needs.pinned:
            felt = self.cutoffs[-math.ceil(reach / error_estimate.REACH_PER_ITERATION) :]
            # Errors from before the last tightening have shown themselves as changes.
            accuracy = min(math.sqrt(max(felt)), 2 * accuracy)
        # Free electrons lose nothing at any cutoff.
        return gain * self.needs.pile_up * min(accuracy, PEAK_PER_RMS * losses.largest)

    def observed_error(self, difference: Difference, gain: float) -> float:
        """The error that a tighter cutoff would remove, as far as the run itself shows it."""
        if self.is_finest or self.is_futile(gain):
            return 0.0
        error = ERROR_PER_SUM_RULE * difference.jump_error
        if self._later or not self.is_final(gain):
            return error  # the changes since the last tightening are mostly the iteration's own
        return max(error, error_estimate.measured_truncation_error(self.changes, self.cutoffs))

    def next_accuracy(self, settling: Settling, difference: Difference, gain: float) -> float:
        """The accuracy stays, or falls by enough for the changes to show its effect."""
        needs, accuracy, changes = self.needs, self.accuracy, settling.changes
        needed, tolerance = needs.accuracy(gain), needs.tolerance
        if self._later and accuracy > self.course.aim:
            wanted = min(accuracy / 2, needs.behind(changes[-1], gain))
            wanted = max(wanted, accuracy / MOST_TIGHTENING)
            return wanted if wanted > 3 * self.course.aim else self.course.aim
        if settling.distance * error_estimate.next_ratio(changes) < tolerance:
            # The end is near.
            if needs.pinned:
                return needs.finest
            if not self.is_final(gain) or accuracy > LEAST_TIGHTENING * needed:
                return min(needed, accuracy / 2)
            # The density drifts in an unfinished iteration too, and then a cutoff cannot help.
            broken = ERROR_PER_SUM_RULE * difference.sum_rule > max(
                tolerance, 10 * settling.distance
            )
            shown = self.observed_error(difference, gain) > tolerance
            shown = shown and not error_estimate.tightening_is_recent(self.cutoffs)
            if (shown or broken) and not self.is_futile(gain):
                return accuracy / 2
        wanted = max(needs.behind(changes[-1], gain), 2 * needed)
        if self._stalls_on_noise(changes, gain):
            wanted = min(wanted, accuracy / 2)
        return wanted if wanted < accuracy / LEAST_TIGHTENING else accuracy

    def _stalls_on_noise(self, changes: Sequence[float], gain: float) -> bool:
        stalled = len(changes) - 1 - changes.index(min(changes)) >= STALL_ITERATIONS
        small = changes[-1] < NOISE_PER_TRUNCATION * gain * self.accuracy
        rests = len(set(self.cutoffs[-STALL_ITERATIONS:])) == 1
        return stalled and small and rests and not self.is_futile(gain)
