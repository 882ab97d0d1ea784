"""The course of the real-time iteration: the contour's growth, the ramps, and when it ends.

The contour doubles whenever the solution on it has roughly settled. On each contour the cutoff
follows the changes down, and it is tightened once more before a result is accepted. The changes
after that show what truncation had cost.
"""

import math
from collections.abc import Mapping
from dataclasses import asdict

import numpy as np

from qttnegf.deck import Deck
from qttnegf.errors import NotConverged
from qttnegf.solvers.global_update import error_estimate
from qttnegf.solvers.global_update.algebra import Losses
from qttnegf.solvers.global_update.course import COLUMNS, Course, stored_course, stored_history
from qttnegf.solvers.global_update.difference import Difference
from qttnegf.solvers.global_update.grid import bits_needed, grid_error
from qttnegf.store.snapshot import Stored
from qttnegf.system import Problem

# Up to this product of length and interaction, a contour converges as fast from G0 as by growth.
FIRST_CONTOUR = 16.0
GUESS_ERROR = 1e-2  # of an extrapolated guess, after one iteration
# An error of the temperature grows with the contour. So a longer one than this must settle further
# than the guess is off, while its iterations are still cheap.
FORGIVING_CONTOUR = 8.0
SHORT_CONTOUR = 4.0  # up to this length, the errors of truncation do not pile up
CHANGE_PER_TRUNCATION = 8.0  # how far they stay below the last change on such a contour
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
COST_POWER = 1.5  # of the length, for the time until a contour has settled

_GENTLER = (
    "Lower solver.global.mixing, raise solver.global.ramp_iterations, shorten solver.t_max, "
    'or use solver.method = "causal", which is made for strong coupling and long times.'
)


def _lead(t_end: float) -> float:
    """By this factor truncation runs further ahead of the iteration than on a short contour.

    Its errors change the energy. Each iteration moves that error on by only one collision time, so
    a loose early iteration costs several late ones.
    """
    return max(1.0, t_end / SHORT_CONTOUR) ** 2


class Schedule:
    """The same on every rank."""

    def __init__(self, deck: Deck, problem: Problem) -> None:
        self.options, self.tolerance = deck.solver.global_, deck.solver.tolerance
        self._problem, self._t_max = problem, deck.solver.t_max
        self.bits = self.options.bits or bits_needed(problem, self._t_max, self.tolerance)
        self._finest = math.sqrt(self.options.cutoff) if self.options.cutoff else TIGHTEST
        first = FIRST_CONTOUR / self.strength if self.strength else math.inf
        self.history: dict[str, list[float]] = {name: [] for name in COLUMNS}
        self.course = self._new_course(self._longest_contour(first), 0.0, 0)
        self.converged = False
        self._obstacles: dict[str, float] = {}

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
        t_end = self.course.t_end
        gain = error_estimate.kernel_gain(t_end)
        early = min(self.accuracy / self._needed_accuracy(gain), t_end / SHORT_CONTOUR)
        return max(1.0, early, gain / self._likely_gain(t_end))

    @property
    def bond_limit(self) -> int:
        return min(self.course.bond_limit, self.options.max_bond)

    @property
    def share(self) -> float:
        """Of the coupling. A coupling that is weak against the bandwidth needs no ramp."""
        if self.course.trusted:
            return 1.0  # a ramp would undo the part of the contour that has settled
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
        """Each iteration on a contour gains about the same number of digits."""
        error = min([1.0, *self.history["error"][self.course.judged_from :]])
        digits = min(1.0, math.log(max(error, 1e-300)) / math.log(self.tolerance))
        lengths = self.course.trusted, self.course.t_end
        before, after = ((t / self._t_max) ** COST_POWER for t in lengths)
        return before + (after - before) * digits

    @property
    def strength(self) -> float:
        """The instantaneous interaction that the coupling amounts to."""
        coupling = self._problem.coupling.largest
        if self._problem.kind == "hubbard":
            return coupling
        return 2 * coupling**2 / self._problem.phonon_frequency

    @property
    def _is_long(self) -> bool:
        """Whether the errors of a cutoff outlast it by more than the run will go on."""
        return self._t_max * self.strength > FIRST_CONTOUR

    @property
    def _settings(self) -> np.ndarray:
        options = self.options
        return np.array([self.tolerance, self.bits, self._finest, options.max_bond, options.mixing])

    def _longest_contour(self, limit: float) -> float:
        """The longest of t_max, t_max/2, t_max/4, … within the limit."""
        length = self._t_max
        while length > limit:
            length /= 2
        return length

    def grow(self) -> bool:
        """Go on to a longer contour, if there is one and this one has settled."""
        course = self.course
        if course.t_end == self._t_max or self.done == course.started:
            return False
        settled = GUESS_ERROR * min(1.0, FORGIVING_CONTOUR / course.t_end)
        if self.history["error"][-1] > max(GUESS_ERROR, self.tolerance):
            return False
        if self._unsettled > max(settled, self.tolerance):
            return False
        longer = self._longest_contour(2 * course.t_end)
        self.course = self._new_course(longer, course.t_end, course.restarts)
        return True

    def restart(self, cause: str) -> None:
        """Start this contour again, with more damping and, if it began with G0, a slower ramp."""
        course = self.course
        if course.restarts == RESTARTS:
            raise NotConverged(f"The iteration diverged {RESTARTS + 1} times: {cause}. {_GENTLER}")
        self.course = self._new_course(course.t_end, course.trusted, course.restarts + 1)

    def _new_course(self, t_end: float, trusted: float, restarts: int) -> Course:
        gain, lead = self._likely_gain(t_end), _lead(t_end)
        # Rounding must not spoil a settled part by more than the guess is off.
        loosest = GUESS_ERROR / (2 * gain) if trusted else LOOSEST
        accuracy = min(loosest, max(loosest / lead, 2 * self._needed_accuracy(gain)))
        limit = max(int(FIRST_BOND_LIMIT * lead**0.5), self.course.bond_limit if trusted else 0)
        return Course(t_end, trusted, accuracy, limit, restarts, self.done, self.done)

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
            "t_end": course.t_end,
        }
        for name in COLUMNS:
            self.history[name].append(float(row[name]))

        gain = self._gain(course.t_end, difference.largest_norm)
        if share < 1:
            course.judged_from = self.done
        self._obstacles = self._fixed_errors(difference, losses, gain)
        if share == 1:
            observed = self._observed_truncation_error(difference, gain)
            error = self.history["error"][-1] = max(
                self._unsettled + self._expected_truncation_error(losses, gain),
                observed,
                ERROR_PER_SUM_RULE * difference.sum_rule,
                PEAK_PER_RMS * losses.at_limit,
                # A stalled solve changes little, and must not pass for a settled one.
                PEAK_PER_RMS * losses.stalls.residual,
                *self._obstacles.values(),
            )
            whole = course.t_end == self._t_max and len(self._changes) > 1
            self.converged = whole and error <= self.tolerance and self._cutoff_is_final(gain)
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
        reach, grown = self.course.t_end * self.strength, bool(self.course.trusted)
        return error_estimate.iteration_error(self._changes, self.mixing, reach, grown)

    def _gain(self, t_end: float, norm: float) -> float:
        phonons = self._problem.kind == "holstein"
        return error_estimate.truncation_gain(t_end, norm, self.tolerance, phonons)

    def _likely_gain(self, t_end: float) -> float:
        """The gain of a function of size 1, for use before any norm is known."""
        return self._gain(t_end, t_end)

    def _needed_accuracy(self, gain: float) -> float:
        share = TRUNCATION_SHARE_IF_LONG if self._is_long else TRUNCATION_SHARE
        return share * self.tolerance / gain

    def _tightening_is_futile(self, gain: float) -> bool:
        return self.accuracy < self._needed_accuracy(gain) / FUTILE_FACTOR

    def _cutoff_is_final(self, gain: float) -> bool:
        """Whether it is the pinned cutoff, or else was tightened to what the tolerance needs."""
        if self.options.cutoff or self.accuracy == self._finest:
            return self.accuracy == self._finest
        tightened = self.accuracy**2 < self.history["cutoff"][self.course.started]
        return tightened and self.accuracy < LEAST_TIGHTENING * self._needed_accuracy(gain)

    def _expected_truncation_error(self, losses: Losses, gain: float) -> float:
        accuracy = self.accuracy
        if self._is_long and not self.options.cutoff:
            lasting = self.course.t_end * self.strength / error_estimate.REACH_PER_ITERATION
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
        if self.course.t_end < self._t_max or not self._cutoff_is_final(gain):
            return error  # the changes since the last tightening are mostly the iteration's own
        changes, cutoffs = (self.history[n][self.course.started :] for n in ("change", "cutoff"))
        return max(error, error_estimate.measured_truncation_error(changes, cutoffs))

    def _next_accuracy(self, difference: Difference, gain: float, observed: float) -> float:
        """The accuracy stays, or falls by enough for the changes to show its effect."""
        accuracy, changes, needed = self.accuracy, self._changes, self._needed_accuracy(gain)
        last_contour = self.course.t_end == self._t_max
        ratio = error_estimate.next_ratio(changes, grown=bool(self.course.trusted))
        if last_contour and self._unsettled * ratio < self.tolerance:
            # The next iteration may be the last.
            if self.options.cutoff:
                return self._finest
            # The density drifts in an unfinished iteration too, and then a cutoff cannot help.
            drift = ERROR_PER_SUM_RULE * difference.sum_rule
            drifts = drift > max(self.tolerance, 10 * self._unsettled)
            if not self._cutoff_is_final(gain):
                return min(needed, accuracy / 2)
            cutoffs = self.history["cutoff"][self.course.started :]
            shown = observed > self.tolerance and not error_estimate.tightening_is_recent(cutoffs)
            if (shown or drifts) and not self._tightening_is_futile(gain):
                return accuracy / 2
        ahead = CHANGE_PER_TRUNCATION * _lead(self.course.t_end)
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
        errors[advice] = grid_error(self._problem, self.course.t_end, self.bits)
        return errors

    def require_progress(self) -> None:
        """Raise if more iterations like the last one would be in vain."""
        changes, t_end = self._changes, self.course.t_end
        state = f"Not converged after {self.done} iterations"
        state += f", on the contour up to t = {t_end:g}" if t_end < self._t_max else ""
        state += f": the error is about {self.history['error'][-1]:.1e}, "
        state += f"and solver.tolerance is {self.tolerance:g}."
        # The converged region grows from t = 0, and until it reaches the end the change is large.
        patience = math.ceil(PATIENCE + t_end * self.strength)
        before = min(changes[:-patience], default=math.inf)
        stagnant = min(changes[-patience:], default=0.0) > LEAST_PROGRESS * before
        advice, obstacle = max(self._obstacles.items(), key=lambda item: item[1])
        if obstacle > self.tolerance and (stagnant or self._unsettled < 10 * obstacle):
            raise NotConverged(f"{state} {advice}, and run again to continue.")
        if stagnant:
            raise NotConverged(f"{state} The iteration stagnates. {_GENTLER}")
        if self.done >= self.options.max_iterations:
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
        self.course = stored_course(stored)
        self.history = {name: column.tolist() for name, column in stored_history(stored).items()}
        if not np.array_equal(stored.shared["settings"], self._settings):
            self.course.judged_from = self.done
