"""One run from its start or its last checkpoint to its end."""

import contextlib
import time
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from qttnegf import solvers
from qttnegf.deck import Deck, stored_deck
from qttnegf.deck.advice import deck_warnings
from qttnegf.errors import NotConverged, QttnegfError
from qttnegf.parallel.agree import on_all
from qttnegf.parallel.launch import private_copy
from qttnegf.parallel.memory import return_freed_memory
from qttnegf.parallel.ranks import Ranks
from qttnegf.parallel.stop import Stop, Stopped
from qttnegf.parallel.threads import limited_threads
from qttnegf.runner.failure import Failures
from qttnegf.runner.report import WARNING, Report
from qttnegf.runner.resources import duration_text, memory_warnings, size_text, total_memory
from qttnegf.runner.resume import allowed_changes, plug_in_digest, require_same_plug_in
from qttnegf.runner.same_code import require_same_approximation, require_same_program
from qttnegf.runner.same_task import require_same_task
from qttnegf.solvers.base import Solver
from qttnegf.store.manifest import Checkpoint, Status
from qttnegf.store.reader import StoredCheckpoint
from qttnegf.store.snapshot import Snapshot
from qttnegf.store.writer import LOG, RunWriter

_WORK_PER_WRITE = 100
_SHORTEST_INTERVAL = 30.0
_FIRST_STEP_GRACE = 10.0
_UNFINISHED = ("running", "stopped")
_SLOWEST_WRITE = 10  # times the last one; a checkpoint that takes longer is taken to hang
# Memory that was given back must be faulted in again, so that is done only now and then.
_SECONDS_BETWEEN_TRIMS = 6.0


def run_deck(
    deck: Deck,
    output: str | Path,
    *,
    overwrite: bool = False,
    quiet: bool = False,
    stop: Stop | None = None,
    checkpoint_every: float | None = None,
    communicator: Any = None,
) -> None:
    """Solve a deck into a folder, or go on with the run that is there.

    The ranks are those of `communicator`, or else those of the launcher.
    """
    with private_copy(communicator) as own:
        ranks, path = Ranks(own), Path(output)
        require_same_program(ranks)
        require_same_task(ranks, deck, path, overwrite)
        require_same_approximation(ranks, deck.model.approximation)
        _see_through(_Run(deck, path, ranks, quiet, stop or Stop(), checkpoint_every), overwrite)


def _see_through(run: "_Run", overwrite: bool) -> None:
    """However the run ends, its folder says how, and its lock is given up."""
    ranks = run.ranks
    try:
        run.carry_out(overwrite)
    except Exception as error:
        failure = run.failures.settle(error)
        if ranks.rank == 0:
            run.writer.end(_status_after(failure), str(failure))
            run.report.record(f"{_status_after(failure)}: {failure}")
        if failure is error:
            raise
        raise failure from error
    finally:
        run.report.close()
        run.failures.close()
        if ranks.rank == 0:
            run.writer.lock.release()


def _status_after(failure: QttnegfError) -> Status:
    if isinstance(failure, Stopped):
        return "stopped"
    return "not converged" if isinstance(failure, NotConverged) else "failed"


class _Run:
    def __init__(
        self, deck: Deck, path: Path, ranks: Ranks, quiet: bool, stop: Stop, every: float | None
    ) -> None:
        self.deck, self.path, self.ranks, self.stop, self.every = deck, path, ranks, stop, every
        self.writer = RunWriter(path, deck, ranks, on_all(ranks, lambda: plug_in_digest(deck))[0])
        self.report = Report(speaks=ranks.rank == 0, quiet=quiet)
        self.failures = Failures(ranks, self.writer, self.report)
        self.started = self.saved_at = time.monotonic()
        self.last_write = self.all_writes = 0.0
        self.restored: Mapping[str, np.ndarray] = {}
        """The shared arrays of the checkpoint that this start has resumed from."""
        stop.record = self.report.record
        stop.alive()

    def carry_out(self, overwrite: bool) -> None:
        method = solvers.method(self.deck.solver.method)
        estimate = method.estimate(self.deck, self.ranks.size)
        warnings = memory_warnings(estimate, total_memory(self.ranks))
        self.writer.claim(overwrite)
        if self._is_finished():
            return
        self.report.open_log(self.path / LOG)
        if overwrite:
            self.report.say("Starting afresh; to resume this run later, leave out --overwrite")
        for warning in [*warnings, *deck_warnings(self.deck)]:
            self.report.warn(warning)
        self.report.say(
            f"{self.path}: {self.deck.solver.method} solver, {estimate.points} k-points, "
            f"t_max = {self.deck.solver.t_max:g}, {self.ranks.size} rank(s)"
        )
        with limited_threads():
            solver = method.create(self.deck, self.ranks)
            if self.writer.checkpoints:
                newest = self.writer.checkpoints[0]
                self.report.say(f"Resuming from {newest.folder}")
                with contextlib.closing(StoredCheckpoint(self.path, newest)) as stored:
                    solver.restore(stored)
                    self.restored = {key: array.copy() for key, array in stored.shared.items()}
            self.writer.begin()
            self._solve(solver)
        stored_bytes = sum(entry.bytes for entry in self.writer.checkpoints[0].files)
        self.report.close()
        self.report.say(
            f"Finished in {duration_text(time.monotonic() - self.started)}, of which checkpoints "
            f"took {self.all_writes:.2f} s; {size_text(stored_bytes)} in {self.path}"
        )

    def _is_finished(self) -> bool:
        """Find the newest whole checkpoint, and refuse a deck that cannot continue from it."""
        writer = self.writer
        if not writer.checkpoints:
            return False
        self._changes_from(writer.checkpoints[0])
        writer.drop_damaged(self.report.warn)
        newest = writer.checkpoints[0]
        if changes := self._changes_from(newest):
            self.report.say(f"Continuing with another {', '.join(changes)}")
        elif newest.complete:
            writer.confirm_finished()
            self.report.say(f"{self.path} is already finished; there is nothing to do")
            return True
        return False

    def _changes_from(self, checkpoint: Checkpoint) -> list[str]:
        changes = allowed_changes(self.path, stored_deck(checkpoint.deck), self.deck)
        require_same_plug_in(self.path, checkpoint.plug_in, self.writer.plug_in, self.deck)
        return changes

    def _solve(self, solver: Solver) -> None:
        self.saved_at = paused_at = trimmed_at = time.monotonic()
        fractions: set[float] = set()
        unsaved = False
        try:
            for progress in solver.steps():
                if progress.message.startswith(WARNING):
                    self.report.warn(progress.message.removeprefix(WARNING))
                    progress = replace(progress, message="")
                self.report.progress(progress)
                unsaved |= bool(progress.message)
                fractions.add(progress.fraction)
                advanced = len(fractions) > 1
                now = time.monotonic()
                # Leave time for the next step and a checkpoint, but let every start achieve a step.
                reserve = now - paused_at + self.last_write if advanced else -_FIRST_STEP_GRACE
                flags = [
                    self.stop.signalled,
                    now + reserve > self.stop.deadline,
                    now - self.saved_at >= self._interval(),
                ]
                signalled, late, due = self.ranks.max(flags)
                self.stop.alive()
                if signalled or late:
                    cause = "by a signal" if signalled else "at the wall-time limit"
                    raise Stopped(f"Stopped {cause}; run the same command again to resume")
                if due and unsaved:
                    self._save(solver, "running", progress.message)
                    unsaved = False
                if progress.message and now - trimmed_at > _SECONDS_BETWEEN_TRIMS:
                    return_freed_memory()
                    trimmed_at = now
                paused_at = time.monotonic()
        except (Stopped, NotConverged) as error:
            self.failures.settle(error)
            if unsaved or isinstance(error, NotConverged):
                self._save(solver, _status_after(error), str(error))
            raise
        self._save(solver, "finished", "converged")

    def _has_advanced(self, snapshot: Snapshot) -> bool:
        """The sbatch script takes each new checkpoint for progress, so none may repeat the last."""
        same = (np.array_equal(snapshot.shared.get(k, ()), old) for k, old in self.restored.items())
        return self.ranks.broadcast(not (self.restored and all(same)))

    def _interval(self) -> float:
        if self.every is not None:
            return self.every
        return max(_SHORTEST_INTERVAL, _WORK_PER_WRITE * self.last_write)

    def _save(self, solver: Solver, status: Status, message: str) -> None:
        start = time.monotonic()
        # Writing a state for the first time takes less than it took to compute or to read it.
        self.stop.alive(busy_for=_SLOWEST_WRITE * self.last_write or start - self.started)
        snapshot = solver.snapshot()
        if snapshot is not None and (status not in _UNFINISHED or self._has_advanced(snapshot)):
            self.writer.save(snapshot, status, message)
            self.saved_at = time.monotonic()
            self.last_write = self.saved_at - start
            self.all_writes += self.last_write
        self.stop.alive()
