"""Which program started this process, and as which of how many ranks."""

import os
import sys
from dataclasses import dataclass, replace
from typing import Any

from qttnegf.parallel.local import PARENT_VARIABLE

LOCAL_SIZE_VARIABLES = ("OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS", "PALS_LOCAL_SIZE")
"""The number of ranks on this machine, as Open MPI, Hydra and PALS give it."""
_FIRST_SPECIAL_STEP = 2**32 - 16  # SLURM's numbers for batch, extern and interactive steps


@dataclass(frozen=True)
class Launcher:
    name: str = ""
    size: int | None = 1
    """None under a launcher that tells only the MPI library."""
    rank: int = 0

    @property
    def least_size(self) -> int:
        return self.size or max(self.rank + 1, number(*LOCAL_SIZE_VARIABLES))


def number(*variables: str, default: int = 0) -> int:
    """The first of these environment variables that holds a number."""
    values = (os.environ.get(variable, "") for variable in variables)
    return next((int(value) for value in values if value.isdecimal()), default)


def started_world() -> Any:
    """MPI_COMM_WORLD, if this process has started MPI. Asking loads nothing."""
    mpi = sys.modules.get("mpi4py.MPI")
    return mpi.COMM_WORLD if mpi and mpi.Is_initialized() and not mpi.Is_finalized() else None


def launcher() -> Launcher:
    """What MPI says where it has joined several ranks, and otherwise what the environment says."""
    found, world = _from_environment(), started_world()
    if world is not None and world.Get_size() > 1:
        return replace(found, size=world.Get_size(), rank=world.Get_rank())
    return found


def speaks() -> bool:
    """Whether this is the one process that says what all ranks have to say."""
    started = launcher()
    if started.size is None and started.rank and _given_up_on():
        return started.rank == 1
    return started.rank == 0


def _given_up_on() -> bool:
    """Whether MPI made a world of one, of which rank 0 cannot know that it is wrong."""
    return started_world() is not None and not number(*LOCAL_SIZE_VARIABLES)


def _from_environment() -> Launcher:
    """Other launchers come before srun, since they may be started inside one of its steps."""
    if size := number("OMPI_COMM_WORLD_SIZE"):
        return Launcher("Open MPI's mpiexec", size, number("OMPI_COMM_WORLD_RANK"))
    tasks = _tasks_of_srun()
    if "PALS_RANKID" in os.environ and not tasks:  # on Cray, srun sets it too
        return Launcher("PALS", number("PMI_SIZE") or None, number("PALS_RANKID"))
    if "PMI_PORT" in os.environ:
        return Launcher("mpiexec", None, number("PMI_ID", "PMI_RANK"))
    if (size := number("PMI_SIZE")) and (size != tasks or "MPI_LOCALNRANKS" in os.environ):
        return Launcher("mpiexec", size, number("PMI_RANK"))
    from_srun = tasks and os.environ.get("PMIX_NAMESPACE", "slurm").startswith("slurm")
    if "PMIX_RANK" in os.environ and not from_srun:
        name = "prterun" if "PRTE_LAUNCHED" in os.environ else "a PMIx launcher"
        return Launcher(name, None, number("PMIX_RANK"))
    if PARENT_VARIABLE in os.environ:
        return Launcher("mpiexec", None, number("PMI_RANK"))
    if tasks and not _typed_into_a_shell():
        return Launcher("srun", tasks, number("SLURM_PROCID", "PMI_RANK"))
    return Launcher()


def _tasks_of_srun() -> int:
    # A batch script has SLURM_NTASKS too; only the tasks of srun belong to a step.
    in_step = number("SLURM_STEP_ID", "SLURM_STEPID", default=2**32) < _FIRST_SPECIAL_STEP
    return number("SLURM_STEP_NUM_TASKS") or (number("SLURM_NTASKS") if in_step else 0)


def _typed_into_a_shell() -> bool:
    """Whether we are a command in `srun --pty bash`, and so not one of the step's tasks.

    A task is in the process group of the first task, but an interactive shell gives each command
    a group of its own.
    """
    return (
        "SLURM_PTY_PORT" in os.environ
        and number("SLURM_PROCID") == 0
        and os.getpgrp() != number("SLURM_TASK_PID")
    )
