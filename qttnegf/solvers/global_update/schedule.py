"""The course of the real-time iteration: its ramps, its error estimate, and when it ends.

The cutoff follows the error down, and is always tightened before a result is accepted. The last
change then holds the truncation error of the iterate before it, as well as the iteration's own.
"""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields

import numpy as np

from qttnegf.deck import Deck
from qttnegf.errors import NotConverged
from qttnegf.model import Problem
from qttnegf.solvers.global_update.algebra import Losses
from qttnegf.solvers.global_update.difference import Difference
from qttnegf.solvers.global_update.grid import bits_needed, grid_error

CHANGE_PER_ACCURACY = 300.0  # how far the truncation stays below the last change
PEAK_PER_RMS = 10.0  # the largest error of a value, per root mean square error of an operation
LOOSEST, TIGHTEST = 1e-3, 1e-14
FIRST_BOND_LIMIT = 16
RESTARTS = 3

COLUMNS = (
    "iteration",
    "error",
    "change",
    "relative_change",
    "sum_rule",
    "cutoff",
    "bond_limit",
    "coupling_share",
    "largest_bond",
    "mean_bond",
    "stored_bytes",
    "memory_bytes",
    "seconds",
)


@dataclass
class Course:
    """All that the next iteration depends on, besides the trains. A checkpoint holds it."""

    accuracy: float = LOOSEST
    """The square root of the cutoff."""
    bond_limit: int = FIRST_BOND_LIMIT
    restarts: int = 0
    started: int = 0
    """The number of iterations done before the last start from G0."""
    judged_from: int = 0
    """The first iteration, counted from 0, that had the present settings and the full coupling."""


class Schedule:
    """The same on every rank."""

    def __init__(self, deck: Deck, problem: Problem) -> None:
        self.options, self.tolerance = deck.solver.global_, deck.solver.tolerance
        self._problem, self._t_max = problem, deck.solver.t_max
        self.bits = self.options.bits or bits_needed(problem, self._t_max, self.tolerance)
        self._finest = math.sqrt(self.options.cutoff) if self.options.cutoff else TIGHTEST
        # The accuracy that is usually enough. It falls with t_max, as does the share that the
        # corner at t = t′ = 0 has in a train's norm.
        self._usual = self.tolerance / (100 * max(1.0, self._t_max / 8))
        self.course = Course()
        self.history: dict[str, list[float]] = {name: [] for name in COLUMNS}
        self.converged = False
        self._unsettled = math.inf
        self._obstacles: dict[str, float] = {}

    @property
    def done(self) -> int:
        return len(self.history["iteration"])

    @property
    def accuracy(self) -> float:
        return max(self.course.accuracy, self._finest)

    @property
    def bond_limit(self) -> int:
        return min(self.course.bond_limit, self.options.max_bond)

    @property
    def share(self) -> float:
        """Of the coupling. A coupling that is weak against the bandwidth needs no ramp."""
        length = self.options.ramp_iterations
        if length is None:
            length = math.ceil(2 * max(0.0, self.strength - 2))
        length = (length + 2) * 2**self.course.restarts - 2
        return min(1.0, (self.done - self.course.started + 1) / (length + 1))

    @property
    def mixing(self) -> float:
        return self.options.mixing * 0.7**self.course.restarts

    @property
    def fraction(self) -> float:
        """Late iterations cost most, so progress goes as a power of the digits gained."""
        error = min([1.0, *self.history["error"][self.course.judged_from :]])
        return min(1.0, math.log(max(error, 1e-300)) / math.log(self.tolerance)) ** 2

    @property
    def _overly_fine(self) -> bool:
        """Whether truncation can no longer be what keeps the error above the tolerance."""
        return self.accuracy < self._usual / 30

    @property
    def strength(self) -> float:
        """The instantaneous interaction that the coupling amounts to."""
        coupling = self._problem.coupling.largest
        if self._problem.kind == "hubbard":
            return coupling
        return 2 * coupling**2 / self._problem.phonon_frequency

    @property
    def _settings(self) -> np.ndarray:
        options = self.options
        return np.array([self.tolerance, self.bits, self._finest, options.max_bond, options.mixing])

    def record(self, difference: Difference, losses: Losses, usage: Mapping[str, float]) -> None:
        """Add the row of the iteration just done, and plan the next."""
        course, accuracy, share = self.course, self.accuracy, self.share
        changes = [*self.history["change"][course.judged_from :], difference.change]
        self._unsettled = _remaining(changes) if share == 1 else math.inf
        self._obstacles = self._fixed_errors(difference, losses)
        error = max(self._unsettled, 2 * difference.sum_rule, PEAK_PER_RMS * losses.at_limit)
        # A stalled solve changes little, and must not pass for a settled one.
        error = max([error, PEAK_PER_RMS * losses.stalls.residual, *self._obstacles.values()])
        tightened = self.done > 0 and accuracy**2 < self.history["cutoff"][-1] / 3
        final = accuracy == self._finest or (tightened and not self.options.cutoff)
        self.converged = error <= self.tolerance and final and len(changes) > 1
        row = {
            **asdict(difference),
            **usage,
            "iteration": self.done + 1,
            "error": error if math.isfinite(error) else max(difference.change, 1.0),
            "cutoff": accuracy**2,
            "bond_limit": self.bond_limit,
            "coupling_share": share,
        }
        for name in COLUMNS:
            self.history[name].append(float(row[name]))

        if share < 1:
            course.judged_from = self.done
        else:
            course.accuracy = self._next_accuracy(changes, error)
        # Bonds grow slowly while the iterates are far off, and freely once the cutoff tightens.
        growth = 1.25 if course.accuracy == LOOSEST else 2
        course.bond_limit = max(course.bond_limit, int(usage["largest_bond"] * growth))

    def _next_accuracy(self, changes: list[float], error: float) -> float:
        accuracy, change = self.accuracy, changes[-1]
        wanted = max(change / CHANGE_PER_ACCURACY, self._usual)
        if len(changes) > 1 and 0.7 * changes[-2] < change < CHANGE_PER_ACCURACY * accuracy / 2:
            wanted = min(wanted, accuracy / 2)  # stalled, perhaps on truncation noise
        # The next iteration may be the last, or only truncation may still break a sum rule.
        left = error if self._overly_fine else 2 * change * _wave(changes)
        if left * _rate(changes) < self.tolerance:
            wanted = self._finest if self.options.cutoff else min(wanted, accuracy / 2)
        return min(accuracy, wanted)

    def _fixed_errors(self, difference: Difference, losses: Losses) -> dict[str, float]:
        """The errors that more iterations cannot remove, by the advice that would."""
        options, errors = self.options, {}
        if self.bond_limit == options.max_bond:
            advice = (
                f"The bond limit was reached: raise solver.global.max_bond = {options.max_bond}"
            )
            errors[advice] = PEAK_PER_RMS * losses.at_limit
        if options.cutoff and self.accuracy == self._finest:
            advice = f"The cutoff is too loose: lower solver.global.cutoff = {options.cutoff:g}"
            errors[advice] = PEAK_PER_RMS * min(losses.largest, 5 * self._finest)
        if self._overly_fine and self._unsettled < self.tolerance / 100:
            errors["A sum rule stays broken: raise solver.global.bits"] = 2 * difference.sum_rule
        advice = f"The grid is too coarse: raise solver.global.bits = {self.bits}"
        errors[advice] = grid_error(self._problem, self._t_max, self.bits)
        return errors

    def require_progress(self) -> None:
        """Raise if more iterations like the last one would be in vain."""
        changes, error = (
            self.history["change"][self.course.judged_from :],
            self.history["error"][-1],
        )
        state = f"Not converged after {self.done} iterations: the error is about {error:.1e}, "
        state += f"and solver.tolerance is {self.tolerance:g}."
        # The converged region grows from t = 0, and until it reaches t_max the change stays large.
        patience = 10 + self._t_max * self.strength
        stagnant = len(changes) > 0 and len(changes) - np.argmin(changes) > patience
        advice, obstacle = max(self._obstacles.items(), key=lambda item: item[1])
        if obstacle > self.tolerance and (stagnant or self._unsettled < 10 * obstacle):
            raise NotConverged(f"{state} {advice}, and run again to continue.")
        if stagnant:
            raise NotConverged(f"{state} The iteration stagnates. {_GENTLER}")
        if self.done >= self.options.max_iterations:
            raise NotConverged(
                f"{state} Raise solver.global.max_iterations, and run again to continue."
            )

    def restart(self, cause: str) -> None:
        """Start again from G0, with a slower ramp and more damping."""
        if self.course.restarts == RESTARTS:
            raise NotConverged(f"The iteration diverged {RESTARTS + 1} times: {cause}. {_GENTLER}")
        self.course = Course(
            restarts=self.course.restarts + 1, started=self.done, judged_from=self.done
        )

    def shared(self) -> dict[str, np.ndarray]:
        return {
            "settings": self._settings,
            **{f"course.{name}": np.array(value) for name, value in asdict(self.course).items()},
            **{f"history.{name}": np.array(column) for name, column in self.history.items()},
        }

    def restore(self, shared: Mapping[str, np.ndarray]) -> None:
        self.course = Course(*(shared[f"course.{field.name}"].item() for field in fields(Course)))
        self.history = {name: shared[f"history.{name}"].tolist() for name in COLUMNS}
        if not np.array_equal(shared["settings"], self._settings):
            self.course.judged_from = self.done


_GENTLER = (
    "Lower solver.global.mixing, raise solver.global.ramp_iterations, shorten solver.t_max, "
    'or use solver.method = "causal", which is made for strong coupling and long times.'
)


def _rate(changes: list[float]) -> float:
    """The mean factor by which the changes have shrunk in one iteration, since their peak."""
    falling = changes[int(np.argmax(changes)) :]
    if len(falling) < 2 or falling[0] == 0:
        return 0.5
    return min((falling[-1] / falling[0]) ** (1 / (len(falling) - 1)), 0.9)


def _wave(changes: list[float]) -> float:
    """The changes of a long iteration come in waves. About this many in a row add up."""
    return max(1.0, (len(changes) - 6) / 4)


def _remaining(changes: list[float]) -> float:
    """Twice the likely distance to the fixed point. A trough must not pass for the end."""
    rate, wave = _rate(changes), _wave(changes)
    crest = max(changes[-int(wave) :])
    return 2 * max(crest, crest * rate / (1 - rate), changes[-1] * wave)
