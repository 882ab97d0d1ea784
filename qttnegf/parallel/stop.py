"""Requests to stop early: signals and limits of time. Importing this loads no NumPy.

Python runs a signal's handler only between two of its own instructions, so never in a rank that
waits inside MPI. Signals and clocks are therefore watched by a thread, which ends the job if the
run loop does not come round to do so.
"""

import contextlib
import math
import os
import select
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

from qttnegf.errors import QttnegfError
from qttnegf.parallel.launch import abort, join_world
from qttnegf.parallel.launchers import launcher
from qttnegf.parallel.local import PARENT_VARIABLE, stop_signals

PATIENCE_SECONDS = 15.0
"""How long to wait for a pause after a signal. SLURM kills a job 30 s after its SIGTERM."""
WITHIN_A_STEP = "Stopped within a step"
"""How the last line of the log begins if the run was ended without a pause."""
_LOOK_SECONDS = 0.2  # between two looks at the clock
_ROOT_GOES_FIRST = 3.0  # seconds, so that there is one message unless rank 0 itself is frozen
_ABORT_SECONDS = 5  # for the last words and MPI_Abort, either of which may hang on a dead link
_FINALIZE_SECONDS = 60  # for MPI_Finalize, which waits for all ranks
_SUSPENDED_SECONDS = 60.0  # a look that is so late means that the whole job was suspended
_LONGEST_ALARM = 2**31 - 1


class Stopped(QttnegfError):
    """The run ended early, and the same command takes it up again."""

    exit_status = 75


class Stop:
    """What the run loop looks at whenever the solver pauses. All times are in seconds."""

    def __init__(
        self,
        walltime: float | None = None,
        patience: float | None = None,
        stall: float | None = None,
    ) -> None:
        self._alive_at = time.monotonic()
        self.deadline = self._alive_at + (math.inf if walltime is None else walltime)
        self.communicator: Any = None
        self.record: Callable[[str], None] = lambda line: None
        """Writes a line into the log of the run that is going on."""
        self._patience = PATIENCE_SECONDS if patience is None else patience
        self._stall = stall or math.inf
        self._signalled_at = math.inf
        self._over = threading.Event()
        self._root = launcher().rank == 0

    @property
    def signalled(self) -> bool:
        return self._signalled_at < math.inf

    def alive(self, busy_for: float = 0.0) -> None:
        """Say that all ranks still answer, and for how long they will now be writing."""
        self._alive_at = time.monotonic() + busy_for

    @contextlib.contextmanager
    def watching(self) -> Iterator[None]:
        """Join the ranks, and watch for the rest of a process that exists only to run."""
        numbers = stop_signals()
        signals, wake = os.pipe()
        os.set_blocking(wake, False)
        signal.set_wakeup_fd(wake, warn_on_full_buffer=False)
        try:
            self._join_ranks(numbers)
            threading.Thread(target=self._watch, args=(signals,), daemon=True).start()
            yield
        finally:
            self._over.set()
            for number in numbers:  # Python restores the default action while it exits
                signal.signal(number, signal.SIG_IGN)
            signal.alarm(0 if self.communicator is None else _FINALIZE_SECONDS)

    def _join_ranks(self, numbers: list[signal.Signals]) -> None:
        """No thread runs during MPI_Init, so there the system must end a rank that waits in vain.

        Nothing can be lost yet. SLURM's warning alone is kept for later, since a rank that is
        killed in MPI_Init may leave shared memory in the way of the requeued job.
        """
        for number in numbers:
            signal.signal(number, _wake_only if number == signal.SIGUSR1 else signal.SIG_DFL)
        if launcher().size != 1:
            left = min(self._limits().values()) - time.monotonic()
            signal.alarm(math.ceil(min(max(left, 1), _LONGEST_ALARM)))
        self.communicator = join_world()
        signal.alarm(0)
        for number in numbers:
            signal.signal(number, _wake_only)

    def _limits(self) -> dict[str, float]:
        """When to give up on the next pause, by cause."""
        return {
            "by a signal": max(self._signalled_at, self._alive_at) + self._patience,
            "at the wall-time limit": max(self.deadline, self._alive_at) + self._patience,
            f"after --stall {self._stall:g}s without a pause": self._alive_at + self._stall,
        }

    def _watch(self, signals: int) -> None:
        # Under --ranks, a line on rank 0's standard input stands for a signal.
        sources = [signals, 0] if PARENT_VARIABLE in os.environ and self._root else [signals]
        now = time.monotonic()
        while True:
            asking = select.select(sources, [], [], _LOOK_SECONDS)[0]
            before, now = now, time.monotonic()
            if self._over.is_set():
                return
            if now - before > _SUSPENDED_SECONDS:
                self._alive_at = max(self._alive_at, now)
            for source in asking:
                if not os.read(source, 64):  # the parent was killed
                    signal.alarm(_ABORT_SECONDS)
                    abort(self.communicator, 1)
                self._signalled_at = min(self._signalled_at, now)
            for cause, limit in self._limits().items():
                if now > limit + (0 if self._root else _ROOT_GOES_FIRST):
                    self._give_up(cause)

    def _give_up(self, cause: str) -> NoReturn:
        """Leave in time even from a step that never ends; the last checkpoint then stands."""
        signal.alarm(_ABORT_SECONDS)
        message = f"{WITHIN_A_STEP}, {cause}; run the same command again to resume"
        print(message, file=sys.stderr)
        self.record(message)
        abort(self.communicator, Stopped.exit_status)


def _wake_only(*_: object) -> None:
    """With any handler in place, Python writes the signal to the watching thread at once."""
