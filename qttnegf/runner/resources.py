"""A run's estimated needs, against what the machines have."""

import contextlib
import os
import socket
from pathlib import Path

from qttnegf.errors import InputError
from qttnegf.parallel.ranks import Ranks
from qttnegf.solvers.base import Estimate

MARGIN = 3
"""The factor by which an estimate may be off."""


def size_text(count: float) -> str:
    return f"{count / 1e6:.3g} MB" if count < 0.9995e9 else f"{count / 1e9:,.1f} GB"


def duration_text(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.1f} {unit}"
    return f"{seconds:.1f} s"


def machine_memory() -> int:
    """The bytes of this machine, or of the container that we are in."""
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    for limit in ("memory.max", "memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError):
            memory = min(memory, int(Path("/sys/fs/cgroup", limit).read_text()))
    return memory


def total_memory(ranks: Ranks) -> int:
    return sum(dict(ranks.gather((socket.gethostname(), machine_memory()))).values())


def memory_warnings(estimate: Estimate, available: float) -> list[str]:
    """Warn of a run that may not fit in memory, and refuse one that cannot."""
    need = (
        f"this deck needs about {size_text(estimate.memory_bytes)} of memory, "
        f"and there is {size_text(available)}"
    )
    if estimate.memory_bytes > MARGIN * available:
        raise InputError(
            f"{need}; lower model.size or solver.t_max, or use more nodes (`qttnegf slurm`)"
        )
    return [need] if estimate.memory_bytes > available else []
