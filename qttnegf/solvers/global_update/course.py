"""What a checkpoint holds of the iteration: its present settings, and a row for each step."""

from dataclasses import asdict, dataclass, fields

import numpy as np

from qttnegf.solvers.global_update.state import stored_end
from qttnegf.store.snapshot import Stored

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
    "t_end",
)


@dataclass
class Course:
    """All that the next iteration depends on, besides the trains. A checkpoint holds it."""

    t_end: float
    """The length of the contour."""
    trusted: float
    """The length of the settled contour that it grew from, or zero if it began with G0."""
    accuracy: float
    """The square root of the cutoff."""
    bond_limit: int
    restarts: int
    started: int
    """The number of iterations done before the last start from a guess."""
    judged_from: int
    """The first iteration, counted from 0, that had the present settings and the full coupling."""

    def shared(self) -> dict[str, np.ndarray]:
        return {f"course.{name}": np.array(value) for name, value in asdict(self).items()}


def stored_course(stored: Stored) -> Course:
    """A run of format 1 began with G0 on its whole contour."""
    shared = {"course.t_end": np.array(stored_end(stored)), "course.trusted": np.array(0.0)}
    shared |= stored.shared
    return Course(*(shared[f"course.{field.name}"].item() for field in fields(Course)))


def stored_history(stored: Stored) -> dict[str, np.ndarray]:
    """The columns of a stored run. Format 1 has no `t_end`, since its contour never grew."""
    shared = dict(stored.shared)
    shared.setdefault("history.t_end", np.full(len(shared["history.error"]), stored_end(stored)))
    return {name: np.array(shared[f"history.{name}"]) for name in COLUMNS}
