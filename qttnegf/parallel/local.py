"""Starting ranks on this machine. A short run waits for these imports, so they are few."""

import contextlib
import os
import signal
import site
import subprocess
import sys

from qttnegf.errors import QttnegfError

PARENT_VARIABLE = "QTTNEGF_PARENT_COLUMNS"
"""Set in the ranks of `--ranks N`: the width of the parent's terminal, or 0 if it has none."""

ALL_DONE = b"\x06"
"""Rank 0 writes this once every rank has finished the run and closed its files."""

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
# Inside a step of srun these lead to SLURM's process manager, and our ranks have their own.
_OF_SRUN = ("PMI_", "PMIX_RANK", "PMIX_NAMESPACE", "PMIX_SERVER_")


def stop_signals() -> list[signal.Signals]:
    """The signals that ask for a checkpoint and a stop. Under nohup, a hang-up stays ignored."""
    nohup = signal.getsignal(signal.SIGHUP) == signal.SIG_IGN
    return [signal.SIGTERM, signal.SIGUSR1, signal.SIGINT, *([] if nohup else [signal.SIGHUP])]


def bundled(program: str) -> str | None:
    """A program of the MPI that pip installed, looked for in the order in which mpi4py looks."""
    prefixes = [sys.prefix] if sys.prefix != sys.base_prefix else []
    prefixes += [site.getuserbase()] if site.ENABLE_USER_SITE else []
    # A cluster's module goes before the MPI of the operating system.
    prefixes += [sys.base_prefix] if sys.base_prefix in set(site.PREFIXES) - {"/usr"} else []
    paths = (os.path.join(prefix, "bin", program) for prefix in prefixes)
    return next((path for path in paths if os.access(path, os.X_OK)), None)


def rank_command(
    mpiexec: str, count: int, arguments: list[str]
) -> tuple[list[str], dict[str, str]]:
    """The command that runs `qttnegf ARGUMENTS` on local ranks, and its environment."""
    columns = os.get_terminal_size(2).columns or 80 if os.isatty(2) else 0
    defaults = _LAUNCHER_DEFAULTS | (_WITHOUT_NETWORK if bundled("mpiexec.hydra") else {})
    inherited = {key: value for key, value in os.environ.items() if not key.startswith(_OF_SRUN)}
    environment = {**defaults, **inherited, PARENT_VARIABLE: str(columns)}
    command = [mpiexec, "-n", str(count), sys.executable, "-P", "-m", "qttnegf", *arguments]
    return command, environment


def start_ranks(mpiexec: str, count: int, arguments: list[str]) -> int:
    """Run `qttnegf ARGUMENTS` on local ranks, and return their exit status.

    Launchers treat signals each in their own way, so none is sent to them. A line on rank 0's
    standard input asks for a stop instead, and its end tells the ranks that we were killed.
    Launchers also end the job when they cannot write, so their output passes through us.
    """
    command, environment = rank_command(mpiexec, count, arguments)
    reading, writing = os.pipe()
    for number in stop_signals():
        signal.signal(number, lambda *_: os.write(writing, b"stop\n"))
    try:
        job = subprocess.Popen(
            command,
            env=environment,
            stdin=reading,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            start_new_session=True,
        )
    except OSError as error:
        raise QttnegfError(f"cannot start {mpiexec}: {error.strerror}") from None
    done = False
    with job:
        assert job.stdout is not None
        while text := os.read(job.stdout.fileno(), 2**16):
            if not done:
                text, mark, _ = text.partition(ALL_DONE)
                done = bool(mark)
                with contextlib.suppress(OSError):
                    sys.stderr.buffer.write(text)
                    sys.stderr.flush()
    # On a busy machine MPICH's launcher may report a rank as killed while the ranks leave.
    if done:
        return 0
    return job.returncode if job.returncode in (0, 2, 3, 75) else 1
