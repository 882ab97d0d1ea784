"""A run's estimated needs, against what the machines have."""

import contextlib
import os
import socket
from collections.abc import Iterator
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


def machine_memory(root: Path = Path("/")) -> int:
    """The bytes of this machine, or fewer if our job or container is limited."""
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    for limit in _limit_files(root):
        with contextlib.suppress(OSError, ValueError):  # no limit is written as "max"
            memory = min(memory, int(limit.read_text()))
    return memory


def _limit_files(root: Path) -> Iterator[Path]:
    """Those of our control group and all above it: SLURM limits the job, not the task."""
    lines = ["0::/", "1:memory:/"]  # a container sees its own group as the top
    with contextlib.suppress(OSError):
        lines += (root / "proc/self/cgroup").read_text().splitlines()
    for line in lines:
        _, controllers, name = line.split(":", 2)
        group = Path(name.lstrip("/"))
        for level in (group, *group.parents):
            if not controllers:  # version 2
                yield root / "sys/fs/cgroup" / level / "memory.max"
                # Beyond this one a job is not killed, but slowed down until it all but stands.
                yield root / "sys/fs/cgroup" / level / "memory.high"
            elif "memory" in controllers.split(","):
                yield root / "sys/fs/cgroup/memory" / level / "memory.limit_in_bytes"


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
            f"{need}; lower model.size or solver.t_max, set solver.causal.memory, "
            "or use more nodes (`qttnegf slurm`)"
        )
    return [need] if estimate.memory_bytes > available else []
