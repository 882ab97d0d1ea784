"""How many threads each rank's BLAS gets. Importing this loads no NumPy."""

import contextlib
import os

from qttnegf.parallel.launchers import LOCAL_SIZE_VARIABLES, launcher, number
from qttnegf.parallel.local import PARENT_VARIABLE

_OWN_VARIABLES = {"openblas": "OPENBLAS_NUM_THREADS", "mkl": "MKL_NUM_THREADS"}
"""Each is read by that library alone. All libraries read OMP_NUM_THREADS."""
THREAD_VARIABLES = ("OMP_NUM_THREADS", *_OWN_VARIABLES.values())


def blas_threads() -> int | None:
    """Threads for each rank's BLAS, or None if the user has chosen for all libraries.

    The matrices are small, so a second thread pays only where a rank has four cores to itself.
    """
    if os.environ.get("OMP_NUM_THREADS"):
        return None
    neighbours = number(*LOCAL_SIZE_VARIABLES, default=launcher().least_size)
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    share = (usable or 1) // max(neighbours, 1)
    if "SLURM_JOB_ID" in os.environ:
        share = number("SLURM_CPUS_PER_TASK", default=1)
        share //= neighbours if PARENT_VARIABLE in os.environ else 1
    return min(max(share // 2, 1), 4)


def limit_threads_for_good() -> None:
    """For a process of our own, before NumPy loads, so that its BLAS never starts the threads."""
    if threads := blas_threads():
        os.environ.update({name: os.environ.get(name) or str(threads) for name in THREAD_VARIABLES})


def limited_threads() -> contextlib.AbstractContextManager[object]:
    """For a caller's process, which gets its own settings back."""
    if (threads := blas_threads()) is None:
        return contextlib.nullcontext()
    # SciPy has a BLAS of its own, and only a library that is loaded can be limited.
    import scipy.linalg  # noqa: F401
    from threadpoolctl import ThreadpoolController

    controller = ThreadpoolController()
    chosen = {library for library, name in _OWN_VARIABLES.items() if os.environ.get(name)}
    free = {found["internal_api"] for found in controller.info()} - chosen
    return controller.select(internal_api=sorted(free)).limit(limits=threads)
