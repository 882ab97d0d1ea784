"""Joining the ranks that a launcher started. Importing this loads no NumPy."""

import contextlib
import os
import shutil
import sys
import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NoReturn

from qttnegf.errors import InputError, QttnegfError
from qttnegf.parallel.local import PARENT_VARIABLE, bundled

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_FIRST_SPECIAL_STEP = 2**32 - 16  # SLURM's numbers for batch, extern and interactive steps
_NO_MPI = (
    "install one with `pip install mpich`, or load your cluster's MPI module; one rank needs none"
)


@dataclass(frozen=True)
class Launcher:
    """What the environment says of the program that started this process."""

    name: str = ""
    size: int = 1
    rank: int = 0


def _number(*variables: str, default: int = 0) -> int:
    values = (os.environ.get(variable, "") for variable in variables)
    return next((int(value) for value in values if value.isdecimal()), default)


def launcher() -> Launcher:
    if size := _number("OMPI_COMM_WORLD_SIZE"):
        return Launcher("Open MPI's mpiexec", size, _number("OMPI_COMM_WORLD_RANK"))
    # A batch script has SLURM_NTASKS too; only the tasks of srun belong to a step.
    in_step = _number("SLURM_STEP_ID", "SLURM_STEPID", default=2**32) < _FIRST_SPECIAL_STEP
    tasks = _number("SLURM_STEP_NUM_TASKS") or (_number("SLURM_NTASKS") if in_step else 0)
    if size := _number("PMI_SIZE"):
        return Launcher("srun" if tasks == size else "mpiexec", size, _number("PMI_RANK"))
    return Launcher("srun", tasks, _number("SLURM_PROCID")) if tasks else Launcher()


def _load_mpi() -> Any:
    """mpi4py's module, with its library loaded but not started."""
    import mpi4py

    mpi4py.rc.initialize, mpi4py.rc.finalize = False, True
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError):
        raise InputError(f"several ranks need an MPI library, and none loads: {_NO_MPI}") from None
    return MPI


def _would_abort(library: str, started: Launcher) -> bool:
    """The pairs of library and launcher that are known to crash in MPI_Init."""
    pmix, pmi = "PMIX_RANK" in os.environ, "PMI_RANK" in os.environ
    if library == "Open MPI":
        return started.name == "srun" and not (pmix or pmi)
    if pmix and not pmi and started.name == "srun":
        from importlib.metadata import distributions

        return any(distributions(name="mpich"))  # the wheel has no PMIx; a cluster's MPICH may
    return started.name.startswith("Open MPI")


def join_world() -> Any:
    """The communicator of the launcher's ranks, or None where there is one process."""
    started = launcher()
    if started.size == 1:
        return None
    mpi = _load_mpi()
    library = mpi.get_vendor()[0]
    if not _would_abort(library, started):
        if not mpi.Is_initialized():
            # mpi4py warns, on every rank, of the mismatch that is reported below.
            with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
                mpi.Init_thread(mpi.THREAD_FUNNELED)
        if mpi.COMM_WORLD.Get_size() > 1:
            return mpi.COMM_WORLD
    raise InputError(
        f"{started.name} started {started.size} tasks, but to the MPI library ({library}) each is "
        "a world of one, so they would all write the same run. Use that library's own mpiexec, "
        "or srun with --mpi=pmi2 for MPICH and --mpi=pmix for Open MPI. If the mpich wheel hides "
        "your cluster's MPI, `pip uninstall mpich`"
    )


def abort(communicator: Any, status: int) -> NoReturn:
    """End every rank now, from any one of them."""
    sys.stderr.flush()
    if communicator is not None:
        time.sleep(0.2)  # for the launcher to pass on our last words
        os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # the library would add its own
        communicator.Abort(status)
    os._exit(status)


@contextlib.contextmanager
def abort_on_surprise(communicator: Any) -> Iterator[None]:
    """A rank that merely left with an unforeseen error would keep the others waiting for ever."""
    try:
        yield
    except Exception as error:
        if communicator is None or isinstance(error, QttnegfError):
            raise
        sys.excepthook(*sys.exc_info())
        abort(communicator, 1)


def blas_threads() -> int | None:
    """Threads for each rank's BLAS, or None if the user has chosen.

    The matrices are small, so a second thread pays only where a rank has four cores to itself.
    """
    if any(os.environ.get(variable) for variable in THREAD_VARIABLES):
        return None
    neighbours = _number("OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS", default=launcher().size)
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    share = (usable or 1) // max(neighbours, 1)
    if "SLURM_JOB_ID" in os.environ:
        share = _number("SLURM_CPUS_PER_TASK", default=1)
        share //= neighbours if PARENT_VARIABLE in os.environ else 1
    return min(max(share // 2, 1), 4)


def find_mpiexec(count: int) -> str:
    if mpiexec := bundled("mpiexec") or shutil.which("mpiexec") or shutil.which("mpirun"):
        return mpiexec
    raise InputError(f"--ranks {count} needs an MPI library with its mpiexec: {_NO_MPI}")


def leave_quickly() -> None:
    """End a rank of `--ranks` that has closed its files, without taking its modules apart."""
    if PARENT_VARIABLE in os.environ and launcher().size > 1:
        _load_mpi().Finalize()
        sys.stdout.flush()
        os._exit(0)
