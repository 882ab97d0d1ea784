"""The few collective operations that the solvers need. One rank needs no MPI library."""

import math
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

Item = TypeVar("Item")

# MPI counts are 32-bit in most libraries, so longer messages travel in pieces.
MESSAGE_BYTES = 2**30


class Ranks:
    """An mpi4py communicator, or with none given a world of one."""

    def __init__(self, communicator: Any = None) -> None:
        self.communicator = communicator
        self.size: int = communicator.Get_size() if communicator else 1
        self.rank: int = communicator.Get_rank() if communicator else 0

    def share(self, count: int) -> list[slice]:
        """For each rank, its part of `count` items in a row. Some may be empty."""
        edges = [count * rank // self.size for rank in range(self.size + 1)]
        return [slice(*edges[rank : rank + 2]) for rank in range(self.size)]

    def deal(self, count: int) -> list[np.ndarray]:
        """For each rank, every size-th of `count` points, so that costly neighbours part."""
        return [np.arange(rank, count, self.size) for rank in range(self.size)]

    def sum(self, values: Any) -> np.ndarray:
        return self._reduce(np.asarray(values), "SUM")

    def sum_on(self, rank: int, values: Any) -> np.ndarray | None:
        """The elementwise sum on that rank alone, and None on the others."""
        if self.size == 1:
            return np.asarray(values)
        own = np.asarray(values, order="C")
        total = np.empty_like(own) if rank == self.rank else None
        self.communicator.Reduce(own, total, root=rank)
        return total

    def max(self, values: Any) -> np.ndarray:
        """The elementwise maximum, with NaN counted as infinite so that no rank loses it."""
        values = np.asarray(values, float)
        return self._reduce(np.where(np.isnan(values), np.inf, values), "MAX")

    def gather(self, item: Item) -> list[Item]:
        """Every rank's small Python object, on all ranks."""
        return self.communicator.allgather(item) if self.size > 1 else [item]

    def broadcast(self, item: Item) -> Item:
        """Rank 0's small Python object, on all ranks."""
        return self.communicator.bcast(item) if self.size > 1 else item

    def transpose(
        self, parts: np.ndarray, shares: np.ndarray, counts: Sequence[int], *, back: bool = False
    ) -> None:
        """Fill `shares` from `parts`, or with `back` the other way round. Both are contiguous.

        `parts` is (rank, my point, …, that rank's share of the samples), and `shares` is (point, …,
        my share), with `counts[r]` points of each rank r in turn.
        """
        from mpi4py import MPI

        if not shares.size:
            return
        # Counts of points stay within 32 bits, where counts of bytes might not.
        share = MPI.BYTE.Create_contiguous(shares.shape[-1] * shares.itemsize)
        point = share.Create_contiguous(math.prod(shares.shape[1:-1])).Commit()
        sides = [[parts, [counts[self.rank]] * self.size, point], [shares, counts, point]]
        self.communicator.Alltoallv(*sides[:: -1 if back else 1])
        point.Free()
        share.Free()

    def exchange(self, outgoing: Sequence[np.ndarray], incoming: Sequence[np.ndarray]) -> None:
        """Send `outgoing[r]`, of any size, to rank r, and fill the contiguous `incoming[r]`."""
        requests, in_flight = [], []
        for distance in range(1, self.size):
            source, target = (self.rank - distance) % self.size, (self.rank + distance) % self.size
            in_flight.append(np.ascontiguousarray(outgoing[target]))
            requests += [self.communicator.Irecv(p, source) for p in _pieces(incoming[source])]
            requests += [self.communicator.Isend(p, target) for p in _pieces(in_flight[-1])]
        incoming[self.rank][...] = outgoing[self.rank]
        if requests:
            type(requests[0]).Waitall(requests)

    def _reduce(self, values: np.ndarray, operation: str) -> np.ndarray:
        if self.size == 1:
            return values
        from mpi4py import MPI

        result = np.array(values, order="C")
        self.communicator.Allreduce(MPI.IN_PLACE, result.reshape(-1), getattr(MPI, operation))
        return result


def _pieces(array: np.ndarray) -> list[np.ndarray]:
    raw = array.reshape(-1).view(np.uint8)
    return [raw[start : start + MESSAGE_BYTES] for start in range(0, len(raw), MESSAGE_BYTES)]
