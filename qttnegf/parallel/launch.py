"""Joining the ranks that a launcher started. Importing this loads no NumPy."""

import contextlib
import os
import re
import shutil
import sys
import time
import warnings
from collections.abc import Iterator
from typing import Any, NoReturn

from qttnegf.errors import InputError, QttnegfError
from qttnegf.parallel.launchers import Launcher, launcher, started_world
from qttnegf.parallel.local import ALL_DONE, PARENT_VARIABLE, bundled
from qttnegf.parallel.threads import THREAD_VARIABLES, blas_threads

__all__ = ["THREAD_VARIABLES", "blas_threads"]

LONELY_SECONDS = 30.0
"""A rank that has waited so long for the others to begin says so, since they may never come."""
_NO_MPI = (
    "install one with `pip install mpich`, or load your cluster's MPI module, which on Cray is "
    "cray-mpich-abi; one rank needs none"
)


def _load_mpi() -> Any:
    """mpi4py's module, with its library loaded but not started."""
    import mpi4py

    if "mpi4py.MPI" not in sys.modules:
        mpi4py.rc.initialize, mpi4py.rc.finalize = False, True
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        reason = "\n  ".join(str(error).splitlines())
        raise InputError(
            f"several ranks need an MPI library, and none loads: {_NO_MPI}. "
            f"The loader says: {reason}"
        ) from None
    return MPI


def _would_abort(library: str, started: Launcher) -> bool:
    """The pairs of library and launcher that are known to crash in MPI_Init."""
    pmix = "PMIX_RANK" in os.environ
    pmi = "PMI_RANK" in os.environ or "PMI_PORT" in os.environ
    if library == "Open MPI":
        hydra = started.name == "mpiexec" and "MPI_LOCALNRANKS" in os.environ
        return hydra or (started.name == "srun" and not (pmix or pmi))
    if started.name.startswith("Open MPI"):
        return True
    if pmix and not pmi:
        from importlib.metadata import distributions

        return any(distributions(name="mpich"))  # the wheel has no PMIx; a cluster's MPICH may
    return False


def _unlink_shared_memory(world: Any) -> None:
    """Let MPICH's shared memory end with the ranks, however they end.

    MPICH 5 names it after the job step, and removes it only in MPI_Finalize. A requeued job has
    the same step, so after a kill it would find the old content, and hang or crash in MPI_Init.
    """
    world.Barrier()  # by now every rank has it mapped
    with contextlib.suppress(OSError), open("/proc/self/maps", "rb") as mappings:
        for path in re.findall(rb"/dev/shm/mpich_shm_\w+$", mappings.read(), re.MULTILINE):
            with contextlib.suppress(OSError):
                os.unlink(path)


def join_world() -> Any:
    """The communicator of the launcher's ranks, or None where there is one process."""
    started = launcher()
    if started.size == 1:
        return None
    mpi = _load_mpi()
    library = mpi.get_vendor()[0]
    if not mpi.Is_initialized() and not _would_abort(library, started):
        # mpi4py warns, on every rank, of the mismatch that is reported below.
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            mpi.Init_thread(mpi.THREAD_FUNNELED)
        _unlink_shared_memory(mpi.COMM_WORLD)
    if (world := started_world()) is not None:
        if world.Get_size() > 1:
            return world
        if started.least_size == 1:
            return None
    raise InputError(
        f"{started.name} started {started.size or 'several'} tasks, but to the MPI library "
        f"({library}) each is a world of one, so they would all write the same run. Use that "
        "library's own mpiexec, or srun with --mpi=pmi2 for MPICH and --mpi=pmix for Open MPI. "
        "If the mpich wheel hides your cluster's MPI, `pip uninstall mpich`"
    )


@contextlib.contextmanager
def private_copy(given: Any) -> Iterator[Any]:
    """A copy of the caller's communicator, on which none of the caller's messages can reach us.

    Without one it is a copy of the launcher's, and for a single process it is None.
    """
    if given is None:
        given = join_world()
    else:
        mpi = sys.modules.get("mpi4py.MPI")
        if not (mpi and isinstance(given, mpi.Intracomm) and given):
            raise InputError(
                "comm must be an mpi4py intracommunicator that holds this rank, such as "
                "MPI.COMM_WORLD or MPI.COMM_SELF; a rank with MPI.COMM_NULL must not call run"
            )
    if given is None or given.Get_size() == 1:
        yield None
        return
    copy, arrival = given.Idup()
    warn_at = time.monotonic() + LONELY_SECONDS
    while not arrival.Test():
        if time.monotonic() > warn_at:
            warn_at = float("inf")
            print(
                f"Warning: rank {given.Get_rank()} of {given.Get_size()} is waiting for the others "
                "to call qttnegf.run. To solve on one rank alone, pass comm=MPI.COMM_SELF",
                file=sys.stderr,
                flush=True,
            )
        time.sleep(0.001)
    try:
        yield copy
    finally:
        copy.Free()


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


def find_mpiexec(count: int) -> str:
    if mpiexec := bundled("mpiexec") or shutil.which("mpiexec") or shutil.which("mpirun"):
        return mpiexec
    raise InputError(f"--ranks {count} needs an MPI library with its mpiexec: {_NO_MPI}")


def leave_quickly() -> None:
    """End a rank of `--ranks` that has closed its files, without taking its modules apart."""
    if PARENT_VARIABLE in os.environ and (world := started_world()) is not None:
        world.Barrier()
        if world.Get_rank() == 0:
            with contextlib.suppress(OSError):
                sys.stderr.flush()
                os.write(2, ALL_DONE)
        _load_mpi().Finalize()
        sys.stdout.flush()
        os._exit(0)
