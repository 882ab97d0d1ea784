"""Standard streams that survive a closed pipe, a lost terminal and a full disk.

Messages that cannot be shown are dropped, and so is a table that nobody reads any more, as after
`| head`. The command goes on to its own exit status. Only a table that is lost is an error.
"""

import io
import os
import sys
from typing import Any, TextIO

from qttnegf.errors import QttnegfError


class _Messages(io.FileIO):
    def write(self, data: Any) -> int:
        try:
            written = super().write(data)
        except OSError:
            written = None
        return len(data) if written is None else written


class _Results(io.FileIO):
    lost = False

    def write(self, data: Any) -> int:
        if self.lost:
            return len(data)
        try:
            return super().write(data)
        except BrokenPipeError:
            self.lost = True
            return len(data)
        except OSError as error:
            self.lost = True
            raise QttnegfError(f"cannot write the standard output: {error.strerror}") from None


def _guarded(stream: TextIO | None, descriptor: int, kind: type[io.FileIO]) -> TextIO:
    if stream is None:
        # The descriptor was closed, and the next file to be opened must not take its place.
        os.dup2(os.open(os.devnull, os.O_RDONLY), descriptor)
    return io.TextIOWrapper(
        io.BufferedWriter(kind(descriptor, "w", closefd=False)),
        encoding=stream.encoding if stream else "utf-8",
        errors=stream.errors if stream else "replace",
        line_buffering=descriptor == 2 or os.isatty(descriptor),
    )


def guard_streams() -> None:
    """Replace the streams that Python set up, but none that a calling program has put there."""
    if sys.stdout is sys.__stdout__:
        sys.stdout = _guarded(sys.stdout, 1, _Results)
    if sys.stderr is sys.__stderr__:
        sys.stderr = _guarded(sys.stderr, 2, _Messages)
