"""The course of the real-time iteration: the ramps, the cutoff, and when a patch has converged.

On the first patch the cutoff follows the changes down, and it is tightened once more before a
result is accepted. The changes after that show what truncation had cost. Later patches start from
a guess, and soon reach the cutoff that the one before ended on.
"""

import math
from collections.abc import Mapping
from dataclasses import asdict, replace

import numpy as np

from qttnegf.contour.quantics import Axis
from qttnegf.deck import Deck
from qttnegf.errors import NotConverged
from qttnegf.solvers.global_update import error_estimate
from qttnegf.solvers.global_update.algebra import Losses
from qttnegf.solvers.global_update.course import COLUMNS, Course, stored_course, stored_history
from qttnegf.solvers.global_update.difference import Difference
from qttnegf.solvers.global_update.grid import bits_needed, grid_error
from qttnegf.solvers.global_update.patch import Patch
from qttnegf.solvers.global_update.plan import LONGEST_REACH, carried_over, interaction, planned
from qttnegf.solvers.global_update.state import stored_patches
from qttnegf.store.snapshot import Stored
from qttnegf.system import Problem

SHORT_CONTOUR = 4.0  # up to this length, the errors of truncation do not pile up
CHANGE_PER_TRUNCATION = 8.0  # how far they stay below the last change on such a contour
LEFT_IN_A_DRIVE = 0.1  # the error after the first iteration of a patch that has no good guess
USUAL_RATE = 0.25  # by which the changes on a later patch fall in one iteration
PLATEAU_PER_TRUNCATION = 0.5  # below this share of the truncation error, a change is mostly noise
LEAST_TIGHTENING = 1.5  # a smaller step of the accuracy would be lost in the changes
# Of the tolerance, in the last iterations. A long contour still carries twice that from before.
TRUNCATION_SHARE, TRUNCATION_SHARE_IF_LONG = 0.4, 0.3
# An accuracy this much finer than should be needed has shown that tightening buys nothing.
FUTILE_FACTOR = 16.0
PEAK_PER_RMS = 10.0  # the largest error of a value, per root mean square error of an operation
ERROR_PER_SUM_RULE = 2.0  # the largest error of a value, per violation of a sum rule
STALL_ITERATIONS = 3  # without a new smallest change, after which truncation noise is suspected
NOISE_PER_TRUNCATION = 30.0  # a change further above the truncation error is not its noise
LOOSEST, TIGHTEST = 1e-3, 1e-14
FIRST_BOND_LIMIT = 16
# A run stagnates unless its smallest change falls by a tenth within ten iterations, and one more
# for each unit of length times interaction.
PATIENCE, LEAST_PROGRESS = 10, 0.9
RESTARTS = 3
DAMPING_PER_RESTART = 0.7
# Of the tolerance, for the unfinished iterations of all frozen patches. They add in phase, since
# each guess of a slow relaxation is off in the same direction.
FROZEN_SHARE = 0.4

_GENTLER = (
    "Lower solver.global.mixing, raise solver.global.ramp_iterations, set a shorter "
    "solver.global.patch_length, "
    'or use solver.method = "causal", which is made for strong coupling and long times.'
)


def _lead(length: float) -> float:
    """By this factor truncation runs further ahead of the iteration than on a short contour.

    Its errors change the energy. Each iteration moves that error on by only one collision time, so
    a loose early iteration costs several late ones.
    """
    return max(1.0, length / SHORT_CONTOUR) ** 2


class Schedule:
    """The same on every rank."""

    def __init__(self, deck: Deck, problem: Problem) -> None:
        self.options, self.tolerance = deck.solver.global_, deck.solver.tolerance
        self._problem, self._t_max = problem, deck.solver.t_max
        bits = self.options.bits or bits_needed(problem, self._t_max, self.tolerance)
        self._finest = math.sqrt(self.options.cutoff) if self.options.cutoff else TIGHTEST
        self.strength = interaction(problem)
        self.history: dict[str, list[float]] = {name: [] for name in COLUMNS}
        self.patches = self._planned(Axis(self._t_max, bits), [])
        self.frozen = 0
        """The number of patches before the open one."""
        self.course = self._first_course(0)
        self.converged = False
        """Whether the open patch has."""
        self._obstacles: dict[str, float] = {}

    @property
    def patch(self) -> Patch:
        return self.patches[self.frozen]

    @property
    def bits(self) -> int:
        return self.patch.axis.bits

    @property
    def t_end(self) -> float:
        """The last patch of an extended run may reach beyond t_max."""
        return self._t_max if self.is_last else self.patch.stop

    @property
    def is_last(self) -> bool:
        return self.frozen == len(self.patches) - 1

    @property
    def done(self) -> int:
        return len(self.history["iteration"])

    @property
    def accuracy(self) -> float:
        return max(self.course.accuracy, self._finest)

    @property
    def kernel_margin(self) -> float:
        """How much more accurately than the other functions the self-energies are kept.

        Their errors shift the temperature most, so they reach their last accuracy first.
        """
        length = self.patch.length
        gain = error_estimate.kernel_gain(length, self.patch.stop)
        early = min(self.accuracy / self._needed_accuracy(gain), length / SHORT_CONTOUR)
        return max(1.0, early, gain / self._likely_gain)

    @property
    def bond_limit(self) -> int:
        return min(self.course.bond_limit, self.options.max_bond)

    @property
    def share(self) -> float:
        """Of the coupling. A coupling that is weak against the bandwidth needs no ramp."""
        if self.frozen:
            return 1.0  # the coupling must fit the frozen times
        length = self.options.ramp_iterations
        if length is None:
            length = math.ceil(2 * max(0.0, self.strength - 2))
        length = (length + 2) * 2**self.course.restarts - 2
        return min(1.0, (self.done - self.course.started + 1) / (length + 1))

    @property
    def mixing(self) -> float:
        return self.options.mixing * DAMPING_PER_RESTART**self.course.restarts

    @property
    def fraction(self) -> float:
        """Each iteration on a patch gains about the same number of digits."""
        error = min([1.0, *self.history["error"][self.course.judged_from :]])
        digits = min(1.0, math.log(max(error, 1e-300)) / math.log(self.tolerance))
        return (self.frozen + digits) / len(self.patches)

    @property
    def _is_long(self) -> bool:
        """Whether the errors of a cutoff outlast it by more than the run will go on."""
        return self.patch.length * self.strength > LONGEST_REACH

    @property
    def _settings(self) -> np.ndarray:
        options = self.options
        return np.array([self.tolerance, self.bits, self._finest, options.max_bond, options.mixing])

    def _planned(self, axis: Axis, known: list[Patch]) -> list[Patch]:
        return planned(self._problem, axis, self._t_max, self.options.patch_length, known)

    def frozen_accuracy(self, patch: Patch) -> float:
        """That of the last iteration on this patch."""
        rows = np.flatnonzero(np.array(self.history["t_end"]) == patch.stop)
        return math.sqrt(self.history["cutoff"][rows[-1]])

    def advance(self) -> None:
        """Go on to the next patch, once this one has converged."""
        course, inherited = self.course, self.course.inherited + self._handed_on
        changes, since, last_gain = self._changes, self.patch.start, self._likely_gain
        self.frozen, self.converged = self.frozen + 1, False
        gain = self._likely_gain
        # A tightening that the model has asked for stays, but a shorter patch needs less.
        aim = min(course.accuracy * max(1.0, last_gain / gain), self._needed_accuracy(gain))
        # What the first iteration will leave is up to what it left on the last patch.
        left = changes[1] if len(changes) > 1 else 0.0
        driven = len(self._problem.breaks(since, self.patch.stop))
        left = LEFT_IN_A_DRIVE if driven else min(left, LEFT_IN_A_DRIVE)
        self.course = replace(
            course,
            accuracy=max(aim, left * USUAL_RATE / (CHANGE_PER_TRUNCATION * gain)),
            aim=aim,
            bond_limit=self.options.max_bond,
            opened=self.done,
            started=self.done,
            judged_from=self.done,
            inherited=inherited,
            worst=self.history["error"][-1],
        )

    def restart(self, cause: str) -> None:
        """Start this patch again, with more damping and, if it is the first, a slower ramp."""
        restarts = self.course.restarts + 1
        if restarts > RESTARTS:
            raise NotConverged(f"The iteration diverged {restarts} times: {cause}. {_GENTLER}")
        self._start_again(restarts)

    def _start_again(self, restarts: int) -> None:
        course, done = self.course, self.done
        if not self.frozen:
            course = replace(self._first_course(restarts), opened=course.opened)
        self.course = replace(course, restarts=restarts, started=done, judged_from=done)

    def _first_course(self, restarts: int) -> Course:
        lead, needed = _lead(self.patch.length), self._needed_accuracy(self._likely_gain)
        accuracy = min(LOOSEST, max(LOOSEST / lead, 2 * needed))
        return Course(accuracy, int(FIRST_BOND_LIMIT * lead**0.5), restarts, self.done, self.done)

    def record(self, difference: Difference, losses: Losses, usage: Mapping[str, float]) -> None:
        """Add the row of the iteration just done, and plan the next."""
        course, share = self.course, self.share
        row = {
            **asdict(difference),
            **usage,
            "iteration": self.done + 1,
            "error": max(difference.change, 1.0),  # stands until the coupling is full
            "cutoff": self.accuracy**2,
            "bond_limit": self.bond_limit,
            "coupling_share": share,
            "t_end": self.t_end,
        }
        for name in COLUMNS:
            self.history[name].append(float(row[name]))

        gain = self._gain(difference.largest_norm)
        if share < 1:
            course.judged_from = self.done
        self._obstacles = self._fixed_errors(difference, losses, gain)
        if share == 1:
            observed = self._observed_truncation_error(difference, gain)
            error = self.history["error"][-1] = max(
                course.inherited + self._unsettled + self._expected_truncation_error(losses, gain),
                course.worst,
                observed,
                ERROR_PER_SUM_RULE * difference.sum_rule,
                PEAK_PER_RMS * losses.at_limit,
                # A stalled solve changes little, and must not pass for a settled one.
                PEAK_PER_RMS * losses.stalls.residual / self.patch.share,
                *self._obstacles.values(),
            )
            judged = bool(self.frozen) or len(self._changes) > 1
            settled = judged and self._handed_on <= self._allowed_to_hand_on
            self.converged = settled and error <= self.tolerance and self._cutoff_is_final(gain)
            course.accuracy = self._next_accuracy(difference, gain, observed)
        # Bonds grow slowly while the iterates are far off, and freely once the cutoff tightens.
        growth = 1.25 if course.accuracy == LOOSEST else 2
        course.bond_limit = max(course.bond_limit, int(usage["largest_bond"] * growth))

    @property
    def _changes(self) -> list[float]:
        return self.history["change"][self.course.judged_from :]

    @property
    def _unsettled(self) -> float:
        """The distance to the fixed point."""
        if not self._changes:
            return math.inf
        reach = self.patch.length * self.strength
        # Late guesses are so good that the changes never fall, and then show no rate.
        changes = self._changes[-1:] if self.frozen and self._on_plateau else self._changes
        return error_estimate.iteration_error(changes, self.mixing, reach)

    @property
    def _on_plateau(self) -> bool:
        """Changes end in rounding noise, which is not a slow approach to anything."""
        return self._changes[-1] <= PLATEAU_PER_TRUNCATION * self._likely_gain * self.accuracy

    @property
    def _handed_on(self) -> float:
        """What the unfinished iteration of this patch adds to the errors of all later ones."""
        rest = self._changes[-1] * USUAL_RATE / (1 - USUAL_RATE) / self.mixing
        return min(self._unsettled, rest) if self._on_plateau else self._unsettled

    @property
    def _allowed_to_hand_on(self) -> float:
        """What the frozen patches have left of their share goes to the others in equal parts.

        The last is held to an equal part too, since a good guess can hide a slow mode.
        """
        if len(self.patches) == 1:
            return self.tolerance
        share = FROZEN_SHARE * self.tolerance
        if self.is_last:
            return share / len(self.patches)
        return (share - self.course.inherited) / (len(self.patches) - self.frozen)

    def _gain(self, norm: float) -> float:
        phonons = self._problem.kind == "holstein"
        length, side = self.patch.length, math.sqrt(self.patch.length * self.patch.stop)
        return error_estimate.truncation_gain(length, norm, norm / side, self.tolerance, phonons)

    @property
    def _likely_gain(self) -> float:
        """The gain of a function of size 1, for use before any norm is known."""
        return self._gain(math.sqrt(self.patch.length * self.patch.stop))

    def _needed_accuracy(self, gain: float) -> float:
        share = TRUNCATION_SHARE_IF_LONG if self._is_long else TRUNCATION_SHARE
        return share * self.tolerance / gain

    def _tightening_is_futile(self, gain: float) -> bool:
        return self.accuracy < self._needed_accuracy(gain) / FUTILE_FACTOR

    def _cutoff_is_final(self, gain: float) -> bool:
        """Whether it is the pinned cutoff, or else was tightened to what the tolerance needs."""
        if self.options.cutoff or self.accuracy == self._finest:
            return self.accuracy == self._finest
        if self.frozen:
            return self.accuracy <= self.course.aim
        tightened = self.accuracy**2 < self.history["cutoff"][self.course.started]
        return tightened and self.accuracy < LEAST_TIGHTENING * self._needed_accuracy(gain)

    def _expected_truncation_error(self, losses: Losses, gain: float) -> float:
        accuracy = self.accuracy
        if self._is_long and not self.options.cutoff:
            lasting = self.patch.length * self.strength / error_estimate.REACH_PER_ITERATION
            felt = self.history["cutoff"][self.course.started :][-math.ceil(lasting) :]
            # Errors from before the last tightening have shown themselves as changes.
            accuracy = min(math.sqrt(max(felt)), 2 * accuracy)
        # Free electrons lose nothing at any cutoff.
        return gain * min(accuracy, PEAK_PER_RMS * losses.largest)

    def _observed_truncation_error(self, difference: Difference, gain: float) -> float:
        """The error that a tighter cutoff would remove, as far as the run itself shows it."""
        if self.accuracy == self._finest or self._tightening_is_futile(gain):
            return 0.0
        error = ERROR_PER_SUM_RULE * difference.jump_error
        if self.frozen or not self._cutoff_is_final(gain):
            return error  # the changes since the last tightening are mostly the iteration's own
        changes, cutoffs = (self.history[n][self.course.started :] for n in ("change", "cutoff"))
        return max(error, error_estimate.measured_truncation_error(changes, cutoffs))

    def _next_accuracy(self, difference: Difference, gain: float, observed: float) -> float:
        """The accuracy stays, or falls by enough for the changes to show its effect."""
        accuracy, changes, needed = self.accuracy, self._changes, self._needed_accuracy(gain)
        if self.frozen and accuracy > self.course.aim:
            left = changes[-1] * USUAL_RATE**2
            wanted = min(accuracy / 2, left / (CHANGE_PER_TRUNCATION * gain))
            return wanted if wanted > 3 * self.course.aim else self.course.aim
        if self._unsettled * error_estimate.next_ratio(changes) < self.tolerance:
            # The end is near.
            if self.options.cutoff:
                return self._finest
            # The density drifts in an unfinished iteration too, and then a cutoff cannot help.
            drift = ERROR_PER_SUM_RULE * difference.sum_rule
            drifts = drift > max(self.tolerance, 10 * self._unsettled)
            if not self._cutoff_is_final(gain) or accuracy > LEAST_TIGHTENING * needed:
                return min(needed, accuracy / 2)
            cutoffs = self.history["cutoff"][self.course.started :]
            shown = observed > self.tolerance and not error_estimate.tightening_is_recent(cutoffs)
            if (shown or drifts) and not self._tightening_is_futile(gain):
                return accuracy / 2
        ahead = CHANGE_PER_TRUNCATION * _lead(self.patch.length)
        wanted = max(changes[-1] / (ahead * gain), 2 * needed)
        if self._stalls_on_noise(gain):
            wanted = min(wanted, accuracy / 2)
        return wanted if wanted < accuracy / LEAST_TIGHTENING else accuracy

    def _stalls_on_noise(self, gain: float) -> bool:
        changes, cutoffs = self._changes, self.history["cutoff"][-STALL_ITERATIONS:]
        stalled = len(changes) - 1 - changes.index(min(changes)) >= STALL_ITERATIONS
        small = changes[-1] < NOISE_PER_TRUNCATION * gain * self.accuracy
        return stalled and small and len(set(cutoffs)) == 1 and not self._tightening_is_futile(gain)

    def _fixed_errors(
        self, difference: Difference, losses: Losses, gain: float
    ) -> dict[str, float]:
        """The errors that more iterations cannot remove, by the advice that would."""
        options, errors = self.options, {}
        if self.bond_limit == options.max_bond:
            advice = (
                f"The bond limit was reached: raise solver.global.max_bond = {options.max_bond}"
            )
            errors[advice] = PEAK_PER_RMS * losses.at_limit
        if options.cutoff and self.accuracy == self._finest:
            advice = f"The cutoff is too loose: lower solver.global.cutoff = {options.cutoff:g}"
            errors[advice] = self._expected_truncation_error(losses, gain)
        if self._tightening_is_futile(gain) and self._unsettled < self.tolerance / 100:
            advice = "A sum rule stays broken: raise solver.global.bits"
            errors[advice] = ERROR_PER_SUM_RULE * difference.sum_rule
        advice = f"The grid is too coarse: raise solver.global.bits = {self.bits}"
        errors[advice] = grid_error(self._problem, self.patch.axis.length, self.bits)
        return errors

    def require_progress(self) -> None:
        """Raise if more iterations like the last one would be in vain."""
        changes, patch = self._changes, self.patch
        state = f"Not converged after {self.done} iterations"
        state += f", on the patch up to t = {self.t_end:g}" if len(self.patches) > 1 else ""
        state += f": the error is about {self.history['error'][-1]:.1e}, "
        state += f"and solver.tolerance is {self.tolerance:g}."
        # The converged region grows from t = 0, and until it reaches the end the change is large.
        patience = math.ceil(PATIENCE + patch.length * self.strength)
        before = min(changes[:-patience], default=math.inf)
        stagnant = min(changes[-patience:], default=0.0) > LEAST_PROGRESS * before
        advice, obstacle = max(self._obstacles.items(), key=lambda item: item[1])
        if obstacle > self.tolerance and (stagnant or self._unsettled < 10 * obstacle):
            raise NotConverged(f"{state} {advice}, and run again to continue.")
        if stagnant:
            raise NotConverged(f"{state} The iteration stagnates. {_GENTLER}")
        if self.done - self.course.opened >= self.options.max_iterations:
            raise NotConverged(
                f"{state} Raise solver.global.max_iterations, and run again to continue."
            )

    def shared(self) -> dict[str, np.ndarray]:
        return {
            "settings": self._settings,
            **self.course.shared(),
            **{f"history.{name}": np.array(column) for name, column in self.history.items()},
        }

    def restore(self, stored: Stored) -> None:
        """Frozen patches stay, unless the settings now ask for more than they were solved with."""
        self.course, options = stored_course(stored), self.options
        self.history = {name: column.tolist() for name, column in stored_history(stored).items()}
        patches, finer = carried_over(
            self._problem, stored_patches(stored), self._t_max, self.tolerance, options.bits
        )
        settings, done = np.asarray(stored.shared["settings"]), self.done
        pinned_anew = bool(options.cutoff) and self._finest != settings[2]
        if len(patches) > 1 and (self.tolerance < settings[0] or finer or pinned_anew):
            patches = patches[:1]
            self.course = replace(self.course, judged_from=done, opened=done, inherited=0, worst=0)
        # The open patch starts again if it is now too long.
        too_long = patches[-1].length > (options.patch_length or math.inf) * (1 + 1e-9)
        self.frozen = len(patches) - 1
        self.patches = self._planned(patches[0].axis, patches[:-1] if too_long else patches)
        if too_long:
            self.course.opened = done
            self._start_again(restarts=0)
        if not np.array_equal(settings, self._settings):
            self.course.judged_from = done
