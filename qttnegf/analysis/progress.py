"""Progress of long loops, on standard error. Short ones stay silent and import nothing."""

import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Item = TypeVar("Item")

_shown: ContextVar[bool] = ContextVar("shown", default=False)
_SECONDS_BEFORE_BAR = 1.0
_SECONDS_BETWEEN_LINES = 10.0


@contextmanager
def showing(shown: bool) -> Iterator[None]:
    """Progress is off for calls from Python, and inside a loop that is already tracked."""
    before = _shown.get()
    _shown.set(shown)
    try:
        yield
    finally:
        _shown.set(before)


def track(items: Sequence[Item], description: str) -> Iterator[Item]:
    """Yield `items`, with a bar on a terminal and plain lines in a log."""
    if len(items) < 2 or not _shown.get():
        yield from items
        return
    terminal, last = sys.stderr.isatty(), time.monotonic()
    with showing(False):
        for done, item in enumerate(items):
            waited = time.monotonic() - last
            if terminal and waited > _SECONDS_BEFORE_BAR:
                yield from _bar(items, done, description)
                return
            if waited > _SECONDS_BETWEEN_LINES:
                print(f"{description}: {done} of {len(items)}", file=sys.stderr, flush=True)
                last = time.monotonic()
            yield item


def _bar(items: Sequence[Item], done: int, description: str) -> Iterator[Item]:
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(description, total=len(items), completed=done)
        for item in items[done:]:
            yield item
            bar.advance(task)
