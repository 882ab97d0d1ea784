"""The course of the real-time iteration: which patch is open, and when it has converged.

The error of an iterate is an estimate, not a proof. It is the largest of

- its distance to the fixed point (`settling.py`), plus what the frozen patches have handed on, plus
  the expected error of truncation (`cutoff.py`);
- the error of any frozen patch;
- the error of truncation as the run shows it, and the violation of the sum rules;
- what a bond limit, a pinned cutoff, pinned bits or a stall of GMRES cost.

A patch has converged if that is within the tolerance, its cutoff is final, and it hands on no more
than its part. After a divergence it starts again with damping, and the first with a slower ramp.
"""

import math
from collections.abc import Mapping
from dataclasses import asdict, replace

import numpy as np

from qttnegf.contour.quantics import Axis
from qttnegf.deck import Deck
from qttnegf.errors import NotConverged
from qttnegf.solvers.global_update.algebra import Losses
from qttnegf.solvers.global_update.course import COLUMNS, Course, stored_course, stored_history
from qttnegf.solvers.global_update.cutoff import (
    ERROR_PER_SUM_RULE,
    LOOSEST,
    PEAK_PER_RMS,
    Cutoff,
    Needs,
)
from qttnegf.solvers.global_update.difference import Difference
from qttnegf.solvers.global_update.grid import bits_needed, grid_error
from qttnegf.solvers.global_update.patch import Patch
from qttnegf.solvers.global_update.plan import carried_over, interaction, planned, rest_ahead
from qttnegf.solvers.global_update.settling import Settling
from qttnegf.solvers.global_update.state import stored_patches
from qttnegf.store.snapshot import Stored
from qttnegf.system import Problem

RESTARTS = 3
DAMPING_PER_RESTART = 0.7
# Of the tolerance, for what all patches hand on. Those errors add in phase.
FROZEN_SHARE = 0.4

_GENTLER = (
    "Lower solver.global.mixing, raise solver.global.ramp_iterations, set a shorter "
    "solver.global.patch_length, "
    'or use solver.method = "causal", which is made for strong coupling and long times.'
)


class Schedule:
    """The same on every rank."""

    def __init__(self, deck: Deck, problem: Problem) -> None:
        self.options, self.tolerance = deck.solver.global_, deck.solver.tolerance
        self._problem, self._t_max = problem, deck.solver.t_max
        bits = self.options.bits or bits_needed(problem, self._t_max, self.tolerance)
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
    def cutoff(self) -> Cutoff:
        rows = (self.history[name][self.course.started :] for name in ("cutoff", "change"))
        return Cutoff(self._needs, self.course, *rows)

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
    def _needs(self) -> Needs:
        return self._needs_at(self.course.survival)

    def _needs_at(self, survival: float) -> Needs:
        phonons, pinned = self._problem.kind == "holstein", self.options.cutoff
        lifetime = survival * rest_ahead(self._problem, self.patch, self._t_max)
        return Needs(self.patch, self.tolerance, self.strength, phonons, pinned, lifetime)

    @property
    def _settling(self) -> Settling:
        course, cutoffs = self.course, self.history["cutoff"][self.course.judged_from :]
        return Settling(
            self.history["change"][course.judged_from :],
            (course.drift_before, course.drift),
            cutoffs.count(self.history["cutoff"][-1]),
            self.patch.length * self.strength,
            self.mixing,
            self.cutoff.noise,
        )

    @property
    def _settings(self) -> np.ndarray:
        options = self.options
        return np.array(
            [self.tolerance, self.bits, self._needs.finest, options.max_bond, options.mixing]
        )

    def _planned(self, axis: Axis, known: list[Patch]) -> list[Patch]:
        return planned(self._problem, axis, self._t_max, self.options.patch_length, known)

    def frozen_accuracy(self, patch: Patch) -> float:
        """That of the last iteration on this patch."""
        rows = np.flatnonzero(np.array(self.history["t_end"]) == patch.stop)
        return math.sqrt(self.history["cutoff"][rows[-1]])

    def advance(self) -> None:
        """Go on to the next patch, once this one has converged."""
        course, before, settling = self.course, self._needs, self._settling
        self.frozen, self.converged = self.frozen + 1, False
        # The second change is the error that the first iteration had left.
        left = settling.changes[1] if len(settling.changes) > 1 else 0.0
        driven = len(self._problem.breaks(before.patch.start, self.patch.stop))
        accuracy, aim = self._needs.after(before, course.accuracy, None if driven else left)
        self.course = replace(
            course,
            accuracy=accuracy,
            aim=aim,
            bond_limit=self.options.max_bond,
            opened=self.done,
            started=self.done,
            judged_from=self.done,
            inherited=course.inherited + settling.handed_on,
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
        return Course(*self._needs_at(0.0).first(), restarts, self.done, self.done)

    def record(self, difference: Difference, losses: Losses, usage: Mapping[str, float]) -> None:
        """Add the row of the iteration just done, and plan the next."""
        course, share = self.course, self.share
        row = {
            **asdict(difference),
            **usage,
            "iteration": self.done + 1,
            "error": max(difference.change, 1.0),  # stands until the coupling is full
            "cutoff": self.cutoff.accuracy**2,
            "bond_limit": self.bond_limit,
            "coupling_share": share,
            "t_end": self.t_end,
        }
        for name in COLUMNS:
            self.history[name].append(float(row[name]))

        course.drift_before, course.drift = course.drift, difference.drift
        course.survival = min(1.0, difference.largest_norm / self.patch.side)
        if share < 1:
            course.judged_from = self.done
        cutoff, settling = self.cutoff, self._settling
        gain = cutoff.needs.gain(difference.largest_norm)
        self._obstacles = self._fixed_errors(difference, losses, gain)
        if share == 1:
            unfinished = max(settling.distance, settling.handed_on)
            error = self.history["error"][-1] = max(
                course.inherited + unfinished + cutoff.expected_error(losses, gain),
                course.worst,
                cutoff.observed_error(difference, gain),
                ERROR_PER_SUM_RULE * difference.sum_rule,
                PEAK_PER_RMS * losses.at_limit,
                # A stalled solve changes little, and must not pass for a settled one.
                PEAK_PER_RMS * losses.stalls.residual / self.patch.share,
                *self._obstacles.values(),
            )
            judged = bool(self.frozen) or len(settling.changes) > 1
            settled = judged and settling.handed_on <= self._allowed_to_hand_on
            self.converged = settled and error <= self.tolerance and cutoff.is_final(gain)
            course.accuracy = cutoff.next_accuracy(settling, difference, gain)
        # Bonds grow slowly while the iterates are far off, and freely once the cutoff tightens.
        growth = 1.25 if course.accuracy == LOOSEST else 2
        course.bond_limit = max(course.bond_limit, int(usage["largest_bond"] * growth))

    @property
    def _allowed_to_hand_on(self) -> float:
        """What the frozen patches have left of their share goes to the others in equal parts."""
        if len(self.patches) == 1:
            return self.tolerance
        share = FROZEN_SHARE * self.tolerance
        # An extended run may find the share used up.
        left = max(share - self.course.inherited, share / len(self.patches))
        return left / (len(self.patches) - self.frozen)

    def _fixed_errors(
        self, difference: Difference, losses: Losses, gain: float
    ) -> dict[str, float]:
        """The errors that more iterations cannot remove, by the advice that would."""
        options, cutoff, errors = self.options, self.cutoff, {}
        if self.bond_limit == options.max_bond:
            advice = (
                f"The bond limit was reached: raise solver.global.max_bond = {options.max_bond}"
            )
            errors[advice] = PEAK_PER_RMS * losses.at_limit
        if options.cutoff and cutoff.is_finest:
            advice = f"The cutoff is too loose: lower solver.global.cutoff = {options.cutoff:g}"
            errors[advice] = cutoff.expected_error(losses, gain)
        if cutoff.is_futile(gain) and self._settling.distance < self.tolerance / 100:
            advice = "A sum rule stays broken: raise solver.global.bits"
            errors[advice] = ERROR_PER_SUM_RULE * difference.sum_rule
        advice = f"The grid is too coarse: raise solver.global.bits = {self.bits}"
        errors[advice] = grid_error(self._problem, self.patch.axis.length, self.bits)
        return errors

    def require_progress(self) -> None:
        """Raise if more iterations like the last one would be in vain."""
        settling = self._settling
        state = f"Not converged after {self.done} iterations"
        state += f", on the patch up to t = {self.t_end:g}" if len(self.patches) > 1 else ""
        state += f": the error is about {self.history['error'][-1]:.1e}, "
        state += f"and solver.tolerance is {self.tolerance:g}."
        advice, obstacle = max(self._obstacles.items(), key=lambda item: item[1])
        if obstacle > self.tolerance and (settling.stagnates or settling.distance < 10 * obstacle):
            raise NotConverged(f"{state} {advice}, and run again to continue.")
        if settling.stagnates:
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
        pinned_anew = bool(options.cutoff) and self._needs.finest != settings[2]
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
