"""Starting ranks on this machine. A short run waits for these imports, so they are few."""

import os
import signal
import sys

STOP_SIGNALS = (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT)
PARENT_VARIABLE = "QTTNEGF_PARENT_COLUMNS"
"""Set in the ranks of `--ranks N`: the width of the parent's terminal, or 0 if it has none."""

_LAUNCHER_DEFAULTS = {
    "HYDRA_LAUNCHER": "fork",
    "HYDRA_RMK": "user",
    "OMPI_MCA_orte_execute_quiet": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}
# Forked ranks need no network, and UCX is slow to set one up.
_WITHOUT_NETWORK = {"UCX_TLS": "self,sm", "UCX_MEM_EVENTS": "no"}


def bundled(program: str) -> str | None:
    """A program of the MPI in this Python environment, whose library mpi4py loads first."""
    path = os.path.join(sys.prefix, "bin", program)
    return path if os.access(path, os.X_OK) else None


def may_be_launched() -> bool:
    """Whether there is any sign of mpiexec or SLURM; `launch.launcher` tells for sure."""
    return any(name.startswith(("OMPI_COMM_", "PMI_", "SLURM_")) for name in os.environ)


def start_ranks(mpiexec: str, count: int, arguments: list[str]) -> int:
    """Run `qttnegf ARGUMENTS` on local ranks, and return their exit status.

    Launchers treat signals each in their own way, so none is sent to them. A line on rank 0's
    standard input asks for a stop instead, and its end tells the ranks that we were killed.
    """
    columns = os.get_terminal_size(2).columns or 80 if os.isatty(2) else 0
    defaults = _LAUNCHER_DEFAULTS | (_WITHOUT_NETWORK if bundled("mpiexec.hydra") else {})
    environment = {**defaults, **os.environ, PARENT_VARIABLE: str(columns)}
    command = [mpiexec, "-n", str(count), sys.executable, "-P", "-m", "qttnegf", *arguments]
    reading, writing = os.pipe()

    def ask_to_stop(*_: object) -> None:
        os.write(writing, b"stop\n")

    for number in STOP_SIGNALS:
        signal.signal(number, ask_to_stop)
    if child := os.fork():
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        return status if status in (0, 2, 3, 75) else 1
    try:
        os.setsid()
        os.dup2(reading, 0)
        os.dup2(2, 1)
        for number in (signal.SIGPIPE, signal.SIGXFSZ):  # Python ignores them
            signal.signal(number, signal.SIG_DFL)
        os.execve(mpiexec, command, environment)
    except OSError as error:
        print(f"Error: cannot start {mpiexec}: {error.strerror}", file=sys.stderr, flush=True)
    finally:
        os._exit(1)
