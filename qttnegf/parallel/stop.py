"""Requests to stop early: signals and the wall-time limit. Importing this loads no NumPy."""

import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from qttnegf.errors import QttnegfError
from qttnegf.parallel.launch import abort
from qttnegf.parallel.launchers import launcher
from qttnegf.parallel.local import PARENT_VARIABLE, stop_signals

PATIENCE_SECONDS = 15.0
"""How long to wait for a pause after a signal. SLURM kills a job 30 s after its SIGTERM."""


class Stopped(QttnegfError):
    """The run ended early, and the same command takes it up again."""

    exit_status = 75


class Stop:
    """A flag that the run loop looks at whenever the solver pauses."""

    def __init__(self, walltime: float | None = None, patience: float | None = None) -> None:
        self.deadline = time.monotonic() + (float("inf") if walltime is None else walltime)
        self.patience, self.signalled = patience, False
        self.communicator: Any = None
        self._heeded = threading.Event()
        self._root = launcher().rank == 0

    def heed(self) -> None:
        """Say that the run is stopping in good order."""
        self._heeded.set()

    @contextmanager
    def on_signals(self) -> Iterator[None]:
        """Let signals set the flag, for the rest of a process that exists only to run."""
        numbers = stop_signals()
        for number in numbers:
            signal.signal(number, lambda *_: self._request())
        if PARENT_VARIABLE in os.environ and self._root:
            threading.Thread(target=self._listen_to_parent, daemon=True).start()
        try:
            yield
        finally:
            self.heed()
            for number in numbers:  # Python restores the default action while it exits
                signal.signal(number, signal.SIG_IGN)

    def _request(self) -> None:
        if not self.signalled:
            self.signalled = True
            threading.Thread(target=self._lose_patience, daemon=True).start()

    def _lose_patience(self) -> None:
        """Leave in time even from a step that is too long; the last checkpoint then stands."""
        patience = PATIENCE_SECONDS if self.patience is None else self.patience
        if not self._heeded.wait(patience + (0 if self._root else 3)):
            print("Stopped within a step; run the same command again to resume.", file=sys.stderr)
            abort(self.communicator, Stopped.exit_status)

    def _listen_to_parent(self) -> None:
        while os.read(0, 64):
            self._request()
        if not self._heeded.is_set():
            abort(self.communicator, 1)
