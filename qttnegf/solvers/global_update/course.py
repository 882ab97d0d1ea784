"""What a checkpoint holds of the iteration: its present settings, and a row for each step."""

import math
from dataclasses import asdict, dataclass, fields

import numpy as np

from qttnegf.solvers.global_update.state import stored_patches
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

    accuracy: float
    """The square root of the cutoff."""
    bond_limit: int
    restarts: int
    started: int
    """The number of iterations done before the last start from a guess."""
    judged_from: int
    """The first iteration, counted from 0, that had the present settings and the full coupling."""
    opened: int = 0
    """The number of iterations done before this patch."""
    aim: float = math.inf
    """The accuracy that a later patch must reach."""
    inherited: float = 0.0
    """The error that the unfinished iterations of the frozen patches hand on."""
    worst: float = 0.0
    """The largest error of a frozen patch."""
    survival: float = 0.0
    """The largest root mean square of a strip in the last iteration: 1 if G does not decay."""
    drift: float = 0.0
    drift_before: float = 0.0
    """`Difference.drift` of the last iteration, and of the one before."""

    def shared(self) -> dict[str, np.ndarray]:
        return {f"course.{name}": np.array(value) for name, value in asdict(self).items()}


def stored_course(stored: Stored) -> Course:
    """Formats 1 and 2 have no frozen patches. What a run lacks takes its default."""
    names = {field.name: f"course.{field.name}" for field in fields(Course)}
    shared = stored.shared
    return Course(**{field: shared[name].item() for field, name in names.items() if name in shared})


def stored_history(stored: Stored) -> dict[str, np.ndarray]:
    """The columns of a stored run. Format 1 has no `t_end`, since it has one patch."""
    shared = dict(stored.shared)
    ends = np.full(len(shared["history.error"]), stored_patches(stored)[0].stop)
    shared.setdefault("history.t_end", ends)
    return {name: np.array(shared[f"history.{name}"]) for name in COLUMNS}
