"""An analysis on several ranks: those of `--ranks`, or those that mpiexec or srun started."""

from __future__ import annotations

import subprocess
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING

from qttnegf.parallel import launch, local
from qttnegf.parallel.launchers import launcher
from qttnegf.parallel.threads import limit_threads_for_good

if TYPE_CHECKING:
    from qttnegf.parallel.ranks import Ranks


def on_ranks(count: int, job: Callable[[Ranks], None]) -> int:
    """Every rank does the job. Returns the exit status."""
    if count > 1 and launcher().size == 1:
        command, environment = local.rank_command(launch.find_mpiexec(count), count, sys.argv[1:])
        status = subprocess.run(command, env=environment, stdin=subprocess.DEVNULL).returncode
        return status if status in (0, 2, 3) else 1
    if launcher().size != 1:
        limit_threads_for_good()
    from qttnegf.parallel.ranks import Ranks

    world = launch.join_world()
    with launch.abort_on_surprise(world):
        job(Ranks(world))
    return 0
