"""Work that may fail on some ranks only, made to fail on all of them together."""

from collections.abc import Callable

from qttnegf.errors import QttnegfError
from qttnegf.parallel.ranks import Item, Ranks


def _outcome(work: Callable[[], Item]) -> Item | QttnegfError:
    try:
        return work()
    except QttnegfError as error:
        return error


def _unwrap(outcome: Item | QttnegfError) -> Item:
    if isinstance(outcome, QttnegfError):
        raise outcome
    return outcome


def on_all(ranks: Ranks, work: Callable[[], Item]) -> list[Item]:
    """Every rank's result; or the lowest rank's failure, raised everywhere."""
    return [_unwrap(outcome) for outcome in ranks.gather(_outcome(work))]


def on_root(ranks: Ranks, work: Callable[[], Item]) -> Item:
    """The result or the failure of work that rank 0 does alone."""
    outcome = _outcome(work) if ranks.rank == 0 else QttnegfError()
    return _unwrap(ranks.broadcast(outcome))
