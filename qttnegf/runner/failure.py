"""Ending all ranks with one message, also when only some of them have failed."""

import sys
import time
import traceback
from pathlib import Path

from qttnegf.errors import LocalError, QttnegfError
from qttnegf.parallel.launch import abort
from qttnegf.parallel.ranks import Ranks
from qttnegf.runner.report import Report
from qttnegf.store.writer import RunWriter

_WAIT_SECONDS = 10.0


class Failures:
    def __init__(self, ranks: Ranks, writer: RunWriter, report: Report) -> None:
        self._ranks, self._writer, self._report = ranks, writer, report
        # A communicator of its own, which no half-done operation of the solver can confuse.
        self._spare = ranks.communicator.Dup() if ranks.size > 1 else None

    def settle(self, error: Exception) -> QttnegfError:
        """Return the error as one message if all ranks have it, and otherwise end the job."""
        shared = isinstance(error, QttnegfError) and not isinstance(error, LocalError)
        if self._spare is None or (shared and self._all_arrive()):
            return self._as_message(error)
        # Of several ranks that come here, the one that frees the lock speaks.
        if not self._writer.lock.release():
            time.sleep(_WAIT_SECONDS)
        failure = self._as_message(error)
        message = f"rank {self._ranks.rank}: {failure}"
        self._report.close()
        self._report.record(f"failed: {message}")
        self._writer.note("failed", message)
        print(f"Error: {message}", file=sys.stderr)
        abort(self._ranks.communicator, failure.exit_status)

    def close(self) -> None:
        if self._spare is not None:
            self._spare.Free()

    def _all_arrive(self) -> bool:
        assert self._spare is not None
        arrival, deadline = self._spare.Ibarrier(), time.monotonic() + _WAIT_SECONDS
        while not arrival.Test():
            if time.monotonic() > deadline:
                return False
            time.sleep(0.001)
        return True

    def _as_message(self, error: Exception) -> QttnegfError:
        """The traceback of an unforeseen error goes to the log."""
        if isinstance(error, QttnegfError):
            return error
        if isinstance(error, MemoryError):
            return QttnegfError("out of memory; run the same command with more memory or nodes")
        self._report.record("".join(traceback.format_exception(error)))
        place = traceback.extract_tb(error.__traceback__)[-1]
        where = f"{Path(place.filename).name}, line {place.lineno}"
        return QttnegfError(f"{type(error).__name__} in {where}: {error}")
