"""What a run says: a log file, and a progress bar on a terminal or plain lines elsewhere."""

import contextlib
import os
import sys
import time
import warnings
from pathlib import Path
from typing import Any

from qttnegf.parallel.local import PARENT_VARIABLE
from qttnegf.runner.resources import duration_text
from qttnegf.solvers.base import Progress

WARNING = "Warning: "
"""A solver's message that starts so is shown as a warning, and not as progress."""
_LEAST_SHARE = 0.02
"""Of the work left at the start. Less than this may be one narrow pulse, and predicts nothing."""


class Report:
    """Silent on all ranks but one. A log or a stream that cannot be written never ends a run."""

    def __init__(self, *, speaks: bool, quiet: bool) -> None:
        self._speaks, self._quiet = speaks, quiet or not speaks
        self._log: Path | None = None
        self._unlogged: list[str] = []
        self._first: tuple[float, float] | None = None
        self._parent_columns = int(os.environ.get(PARENT_VARIABLE, 0))
        self._bar: Any = None

    def open_log(self, path: Path) -> None:
        """Lines wait until now, so that a refused run leaves the folder as it was."""
        self._log = path

    def record(self, line: str) -> None:
        self._unlogged.append(f"{time.strftime('%Y-%m-%d %H:%M:%S')}  {line}\n")
        if self._log:
            lines, self._unlogged = self._unlogged, []
            with (
                contextlib.suppress(OSError),
                self._log.open("a", encoding="utf-8", errors="replace") as log,
            ):
                log.writelines(lines)

    def say(self, line: str) -> None:
        if self._speaks:
            self.record(line)
        if not self._quiet:
            with contextlib.suppress(OSError):
                print(line, file=sys.stderr, flush=True)

    def warn(self, line: str) -> None:
        """A line that stays: above the bar, or as a Python warning where nothing is printed."""
        self.say(WARNING + line)
        if self._speaks and self._quiet:
            warnings.warn(line, stacklevel=2)

    def progress(self, progress: Progress) -> None:
        if not self._speaks:
            return
        line = f"[{progress.fraction:4.0%}] {progress.message}"
        left = self._time_left(progress.fraction)
        if self._quiet or not (self._parent_columns or sys.stderr.isatty()):
            if progress.message:
                self.say(f"{line}; {left}" if left else line)
            return
        self._bar = self._bar or self._start_bar()
        fields = {"description": progress.message} if progress.message else {}
        self._bar.update(0, completed=progress.fraction, left=left, **fields)
        if progress.message:
            self.record(line)

    def close(self) -> None:
        if self._bar:
            with contextlib.suppress(OSError):
                self._bar.stop()
            self._bar = None

    def _time_left(self, fraction: float) -> str:
        # Counted from the first step, since a resumed run starts part of the way along.
        self._first = self._first or (time.monotonic(), fraction)
        since, start = self._first
        if not start + _LEAST_SHARE * (1 - start) <= fraction < 1:
            return ""
        seconds = (time.monotonic() - since) * (1 - fraction) / (fraction - start)
        return f"{duration_text(seconds)} left"

    def _start_bar(self) -> Any:
        from rich import progress
        from rich.console import Console
        from rich.table import Column

        bar = progress.Progress(
            progress.BarColumn(20),
            progress.TaskProgressColumn(),
            progress.TextColumn("{task.fields[left]}"),
            progress.TextColumn(
                "{task.description}", markup=False, table_column=Column(no_wrap=True, ratio=1)
            ),
            console=Console(stderr=True, force_terminal=True, width=self._parent_columns or None),
            refresh_per_second=4,
            transient=True,
            expand=True,
        )
        bar.add_task("", total=1, left="")
        bar.start()
        bar.console.show_cursor()  # a killed run could not bring it back
        return bar
