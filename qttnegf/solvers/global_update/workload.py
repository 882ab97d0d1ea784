"""Points of the zone shared among ranks by their measured cost."""

import pickle
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from qttnegf.errors import NotConverged
from qttnegf.parallel.ranks import Ranks
from qttnegf.solvers.self_consistency import Result, Work

SECONDS_BETWEEN_PAUSES = 3.0


class Workload:
    """Who works on which point in one stage of an iteration. All ranks call each method."""

    def __init__(self, ranks: Ranks, count: int, among: np.ndarray | None = None) -> None:
        """For all of `count` points, or only for those `among` them."""
        self.ranks, among = ranks, np.arange(count) if among is None else among
        self.points = [among[places] for places in ranks.deal(len(among))]
        self._seconds = np.zeros(count)

    @property
    def mine(self) -> list[int]:
        return self.points[self.ranks.rank].tolist()

    def run(self, task: Callable[[int], Work[Result]]) -> Work[dict[int, Result]]:
        """Do `task` for each of my points, and time it."""

        def timed(point: int) -> Work[Result]:
            steps = task(point)
            while True:
                started = time.process_time()
                try:
                    next(steps)
                except StopIteration as stop:
                    return stop.value
                finally:
                    self._seconds[point] += time.process_time() - started
                yield

        return (yield from together(self.ranks, self.mine, timed))

    def each(self, function: Callable[[int], Result]) -> Work[dict[int, Result]]:
        """`run`, for a function that is too quick to need pauses of its own."""
        return (yield from self.run(at_once(function)))

    def rebalance(self) -> bool:
        """Deal the points anew by the times since the last call. True if any has moved."""
        seconds, before = self.ranks.sum(self._seconds), self.points
        self._seconds = np.zeros_like(seconds)
        # Rank 0 decides, since a sum may round differently from rank to rank.
        self.points = self.ranks.broadcast(balanced(before, seconds))
        return not all(map(np.array_equal, before, self.points))


def balanced(points: list[np.ndarray], seconds: np.ndarray) -> list[np.ndarray]:
    """The longest tasks first, each to the rank with least to do, if that gains 5 % or more."""
    loads, owners = np.zeros(len(points)), np.full(len(seconds), -1)
    for point in sorted(np.concatenate(points), key=lambda point: -seconds[point]):
        owners[point] = np.argmin(loads)
        loads[owners[point]] += seconds[point]
    if loads.max() >= 0.95 * max(seconds[own].sum() for own in points):
        return points
    return [np.flatnonzero(owners == rank) for rank in range(len(points))]


def at_once(function: Callable[[int], Result]) -> Callable[[int], Work[Result]]:
    def task(point: int) -> Work[Result]:
        yield
        return function(point)

    return task


def together(
    ranks: Ranks, points: Iterable[int], task: Callable[[int], Work[Result]]
) -> Work[dict[int, Result]]:
    """Each rank works through its own points, and all pause together every few seconds."""
    results: dict[int, Result] = {}

    def queue() -> Work[None]:
        for point in points:
            results[point] = yield from task(point)

    steps = queue()
    while True:
        deadline, failed = time.monotonic() + SECONDS_BETWEEN_PAUSES, False
        try:
            with np.errstate(over="raise", invalid="raise"):
                unfinished = any(time.monotonic() > deadline for _ in steps)
        except (np.linalg.LinAlgError, FloatingPointError):
            unfinished, failed = False, True
        unfinished, failed = ranks.max([unfinished, failed])
        if failed:
            raise Diverged("its numbers overflowed")
        yield
        if not unfinished:
            return results


class Diverged(NotConverged):
    """An iteration left the range of physical values. A gentler one may still succeed."""


def send(ranks: Ranks, held: Mapping[int, Any], wanted: Sequence[Iterable[int]]) -> dict[int, Any]:
    """Give each rank r the items `wanted[r]`, from whichever ranks hold them."""
    parcels = [{int(key): held[key] for key in keys if key in held} for keys in wanted]
    kept, parcels[ranks.rank] = parcels[ranks.rank], {}
    outgoing = [np.frombuffer(pickle.dumps(parcel), np.uint8) for parcel in parcels]
    lengths = ranks.gather([len(message) for message in outgoing])
    incoming = [np.empty(row[ranks.rank], np.uint8) for row in lengths]
    ranks.exchange(outgoing, incoming)
    for message in incoming:
        kept.update(pickle.loads(message.data))
    return kept
