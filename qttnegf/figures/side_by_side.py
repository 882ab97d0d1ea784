"""Two jobs on two cores, since drawing is serial Python and takes as long as all the numerics."""

import multiprocessing
import os
import sys
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import TypeVar

from qttnegf.errors import QttnegfError

First = TypeVar("First")
Second = TypeVar("Second")


def side_by_side(first: Callable[[], First], second: Callable[[], Second]) -> tuple[First, Second]:
    """Both results. Where it helps and is safe, `second` runs in a fork, so it must only return."""
    if sys.platform != "linux" or len(os.sched_getaffinity(0)) < 2:
        return first(), second()
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    worker = context.Process(target=_serve, args=(second, sender))
    with receiver:
        with sender:
            worker.start()
        try:
            own, other = first(), receiver.recv()
        except EOFError:
            raise QttnegfError("a process of the analysis was killed; is memory short?") from None
        finally:
            worker.kill()
            worker.join()
    if isinstance(other, BaseException):
        raise other
    return own, other


def _serve(job: Callable[[], object], sender: Connection) -> None:
    try:
        sender.send(job())
    except BaseException as error:
        sender.send(error)
