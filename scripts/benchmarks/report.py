"""What the rows of the benchmark share: their options, their repeats and their printed lines."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.measure import Measured


@dataclass(frozen=True)
class Options:
    """The options of bench.py, whose `--help` explains them."""

    repeats: int
    t_max: float | None
    changes: tuple[str, ...]
    peer_changes: dict[str, float]
    keep: Path | None
    baseline: str | None
    released: Path | None
    nessi: Path | None
    nessi_launch: str
    nessi_cluster: Path | None
    nessi_holstein: Path | None
    hnessi: Path | None
    hnessi_lattice: Path | None
    core_seconds: float | None
    memory: float | None

    @property
    def settings(self) -> list[str]:
        """The overrides of our decks."""
        return [*self.changes, *([f"solver.t_max={self.t_max}"] if self.t_max else [])]


def show(label: str, run: Measured, against: Measured | None = None) -> Measured:
    line = f"{label:<34}{run.seconds:8.2f} s{run.processor_seconds:8.2f} s CPU"
    line += f"{run.memory / 1e6:8.0f} MB"
    line += f"  error {run.error:.1e}" if np.isfinite(run.error) else " " * 15
    line += f"{run.stored / 1e6:8.1f} MB stored" if np.isfinite(run.stored) else ""
    if against:
        ratios = {n: getattr(run, n) / getattr(against, n) for n in ("seconds", "memory", "stored")}
        line += "".join(f"  {name} x{x:.2f}" for name, x in ratios.items() if np.isfinite(x))
    print(line, flush=True)
    return run


def median(runs) -> Measured:
    """Short runs are repeated, since their time is the noisiest."""
    return sorted(runs, key=lambda run: run.seconds)[len(runs) // 2]


def in_turns(repeats: int, *cases: Callable[[], Measured]) -> list[Measured]:
    """The median run of each case. They take turns, so that a slow spell falls on all of them."""
    rounds = [[case() for case in cases] for _ in range(repeats)]
    return [median(runs) for runs in zip(*rounds, strict=True)]
