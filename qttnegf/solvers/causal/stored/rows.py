"""The strips of a stored function, read back one panel at a time."""

import numpy as np

from qttnegf.parallel.points import Points
from qttnegf.solvers.causal.stored.records import Stretch, read_trains, stored_rule, stretches
from qttnegf.solvers.causal.strips import adjoint
from qttnegf.store.snapshot import Stored
from qttnegf.tt.tiles import lags


class StoredRows:
    """At this rank's points, and as the solver holds them. Columns count tiles in the whole run."""

    def __init__(self, stored: Stored, name: str, where: Points, dtype: np.dtype) -> None:
        shared, points = stored.shared, where.points.tolist()
        trains = read_trains(stored, name, points)
        self._trains = [[list(stretches(shared, cores)) for cores in both] for both in trains]
        self._offset, self._parity = int(shared["imaginary_tiles"]), where.species.parity
        self._size, self._dtype = stored_rule(shared).order * where.species.flavours, dtype

    def first(self, panel: int) -> int:
        """Before this column all of these points' rows are zero."""
        parts = (_holding(train, panel) for point in self._trains for train in point)
        return min((self._first(part, panel) for part in parts), default=self._offset + panel)

    def strip(self, panel: int, first: int) -> np.ndarray:
        end, size = self._offset + panel + 1, self._size
        tiles = np.zeros((len(self._trains), 2, end - first, size**2), self._dtype)
        for own, trains in zip(tiles, self._trains, strict=True):
            for component, train in zip(own, trains, strict=True):
                part = _holding(train, panel)
                start = self._first(part, panel)
                kept = _coefficients(part, panel - part.first)[max(first - start, 0) : end - start]
                component[-len(kept) :] = kept @ part.cores[-1].reshape(kept.shape[1], size**2)
        strip = tiles.reshape(len(tiles), 2, (end - first) * size, size)
        strip[:, :, -size:] += adjoint(strip[:, :, -size:], self._parity)
        return strip

    def _first(self, part: Stretch, panel: int) -> int:
        return self._offset + panel + 1 - part.cores[1].shape[1] if part.left is None else part.left


def _holding(train: list[Stretch], panel: int) -> Stretch:
    return next(part for part in train if part.first <= panel < part.first + part.height)


def _coefficients(part: Stretch, row: int) -> np.ndarray:
    """Those of the tiles in one row, as (column, bond)."""
    if part.left is None:
        return lags.coefficients(part.cores, np.array([row]))[0, ::-1]
    found, bits = part.cores[0][0], part.cores[1:-1]
    for place, core in enumerate(bits, 1):
        halves = core.reshape(len(core), 2, 2 * core.shape[-1])[:, row >> len(bits) - place & 1]
        found = (found @ halves).reshape(2 * len(found), core.shape[-1])
    return found
