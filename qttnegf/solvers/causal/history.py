"""The finished rows of a two-time function at a few points, held in QTT bands.

What is stored is the lower triangle L, with the Gauss step function on the diagonal tiles, so
that X = L + sign · L†. The columns are the folded imaginary nodes, padded to whole tiles, and
then real time. A tile's entries run over (column node, flavour, row node, flavour).

The newest rows wait (`waiting.py`) until they fill a leaf. Of three bands of equal height the older
two merge, so a value is truncated log-many times, and a high band is always an old one.
Truncation sees the tiles weighted towards their edges, where interpolation amplifies its error.
Once the `Window` moves, rows no longer begin in column 0, and old bands are put away. All histories
of a run have the same bands, so points that have decayed sooner begin their rows with zeros.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qttnegf.contour.panels import gauss_rule, over_flavours
from qttnegf.solvers.causal.archive import Block, with_block
from qttnegf.solvers.causal.diagonal import StepDefects
from qttnegf.solvers.causal.strips import SPECTRAL, adjoint, newest
from qttnegf.solvers.causal.waiting import DenseRows, FittedRows
from qttnegf.tt import lag_train, tiles
from qttnegf.tt.tile_product import MOST_FUSED_BITS
from qttnegf.tt.tile_stack import TileStack

LEAF = 4
"""Rows of panels in the lowest bands."""
_FIRST_ROWS = 3 * LEAF  # so short that they are cheaper to apply as they are
_TALLEST_SHARE = 1 / 3  # of a moving window; a taller band would leave it before its merge pays


@dataclass(frozen=True)
class Band:
    first: int
    height: int
    stack: TileStack
    """Its members run over (point, component)."""
    left: int = 0
    """Its first column of tiles."""

    @property
    def unit(self) -> int:
        """The tiles that a column of the first cores stands for."""
        return self.height // len(self.stack.trains[0][0])


class History:
    def __init__(
        self, nodes: int, offset: int, truncation: float, flavours: int = 1, parity: int = 1
    ) -> None:
        """`offset` is the number of imaginary tiles that lead each row."""
        self.offset, self.truncation, self.parity = offset, truncation, parity
        self._archive_error = truncation  # which stays, since nothing is computed from the archive
        self.size = nodes * flavours
        """The edge of a tile."""
        self._rule, self._flavours = gauss_rule(nodes), flavours
        self._weighting = over_flavours(self._rule.edge_weighting, flavours)
        self.shared_first = self.first = 0
        """The oldest column of tiles in the run's window, and the oldest that these points need."""
        self.archive: list[Block] = []
        self._passed: list[Band] = []
        """Bands that have left the window, but do not suit the archive."""
        self.bands: list[Band] = []
        self.waiting: DenseRows | FittedRows = DenseRows(self._weighting)
        self._compressed_rows = 0
        self.defects = StepDefects(self._rule, flavours)

    @property
    def padding(self) -> tuple[int, int]:
        """The columns of zeros that an `Integral` needs before the window, and after it."""
        block = 2**MOST_FUSED_BITS
        after = block - 1 if self.first else -self.end % block
        return (self.first - self.origin) * self.size, after * self.size

    def append_strip(self, strip: np.ndarray) -> None:
        """Add the rows of the next panel, whose diagonal tile holds X on both sides of t = t′."""
        row, count = newest(strip, (self.end + 1 - self.shared_first) * self.size), self._flavours
        row = row.copy() if row.shape == strip.shape else row
        block, step = row[:, :, -self.size :], self._rule.step.T / 2
        block[...] = (block + adjoint(block, self.parity)) * step.repeat(count, 0).repeat(count, 1)
        self.append(row)

    def append(self, row: np.ndarray) -> None:
        """Add the next row of L, as (point, component, column, node)."""
        self.waiting.append(row, self.truncation)
        self._note_diagonal(row)
        if len(self.waiting) < (LEAF if self._compressed_rows else _FIRST_ROWS):
            return
        for leaf in self._leaves():
            self.bands.append(leaf)
            self._merge_equal_bands()
        self._compressed_rows += len(self.waiting)
        self.waiting.clear(self.truncation)

    def narrow(self, first: int) -> None:
        """Leave the columns before this one out of all products."""
        self.first = first
        self.defects.keep(self.end - first)

    def forget(self, first: int, breaks: Sequence[int] = ()) -> None:
        """Move the run's window to this column, and put away the bands that it has passed.

        Rows that reach across one of the `breaks` meet it at different lags. They are all unlike,
        and would take ten times the room in the archive that they take as a band.
        """
        for band in self._move_window(first):
            if any(band.left <= at < self.offset + band.first + band.height for at in breaks):
                self._passed.append(_finished(band, self._archive_error))
                continue
            shape = self.offset + band.first - band.left, max(self.offset - band.left, 0)
            trains = [lag_train.sheared(train, *shape) for train in band.stack.trains]
            block = Block(band.first, band.height, trains)
            self.archive = with_block(self.archive, block, self._weighting, self._archive_error)

    def fit_rows(self, wanted: bool, finer: float) -> None:
        """Choose how the newest rows wait; see `FittedRows`. There must be a band already."""
        if wanted == isinstance(self.waiting, FittedRows):
            return
        rows = self.waiting.last(len(self.waiting), self.end) if self.waiting else []
        trains = self.bands[-1].stack.trains
        self.waiting = DenseRows(self._weighting)
        if wanted:
            self.waiting = FittedRows(self._weighting, len(trains), trains[0][-1].dtype, finer)
        for row in rows:
            self.waiting.append(row, self.truncation)

    def last_rows(self, count: int) -> list[np.ndarray]:
        """Up to `count` ≤ LEAF of the newest rows, within the window, oldest first."""
        rows = self.waiting.last(count, self.end - self.first)
        if len(rows) < count and self.bands:
            rows = [*self._expand(self.bands[-1], slice(len(self.waiting) - count, None)), *rows]
        return self.in_window(rows[-count:])

    def diagonal_block(self, row: np.ndarray) -> np.ndarray:
        """X on the last tile of a row of L."""
        lower = row[:, :, -self.size :]
        return lower + adjoint(lower, self.parity)

    def checkpoint(self) -> list[Band]:
        """All rows but the archive's as bands. The last one may end in rows of zeros."""
        newer = [_finished(band, self.truncation) for band in [*self.bands, *self._leaves()]]
        return [*self._passed, *newer]

    def restore(self, archive: list[Block], bands: list[Band], rows: int, first: int) -> None:
        self.archive, self.bands = list(archive), list(bands)
        for band in bands:
            start = self.offset + band.first - band.left
            diagonal = np.array([tiles.diagonal(train, start) for train in band.stack.trains])
            for row in range(min(band.height, rows - band.first)):
                self._note_diagonal(diagonal[:, row].reshape(-1, 2, self.size, self.size))
        if rows % LEAF:
            for values in self._expand(self.bands.pop(), slice(rows % LEAF)):
                self.waiting.append(values, self.truncation)
        self._compressed_rows = rows - len(self.waiting)
        self._passed = self._move_window(first)

    @property
    def end(self) -> int:
        """The column of tiles after the last finished one."""
        return self.offset + self.rows

    @property
    def rows(self) -> int:
        return self._compressed_rows + len(self.waiting)

    @property
    def origin(self) -> int:
        """The first column that a product touches; blocks of a band may straddle the window."""
        starts = (band.left + self.skippable(band)[0] * band.unit for band in self.reached)
        return min([self.first, *starts])

    @property
    def reached(self) -> list[Band]:
        """The bands that do not lie wholly before `first`."""
        return [band for band in self.bands if self.offset + band.first + band.height > self.first]

    def skippable(self, band: Band) -> tuple[int, int]:
        """How many columns of the first cores lie before the window, and before the diagonal."""
        most = (self.offset + band.first - band.left) // band.unit
        return min((self.first - band.left) // band.unit, most), most

    def in_window(self, rows: list[np.ndarray]) -> list[np.ndarray]:
        """The newest rows, cut to the window."""
        lengths = range(self.end - self.first - len(rows) + 1, self.end - self.first + 1)
        pairs = zip(rows, lengths, strict=True)
        return [row[:, :, -length * self.size :] for row, length in pairs if length > 0]

    def _move_window(self, first: int) -> list[Band]:
        """Take out the bands that lie wholly before this column."""
        self.shared_first = first
        self.narrow(max(first, self.first))
        count = sum(self.offset + band.first + band.height <= first for band in self.bands)
        passed, self.bands = self.bands[:count], self.bands[count:]
        return passed

    def _note_diagonal(self, row: np.ndarray) -> None:
        steady = isinstance(self.waiting, FittedRows)
        self.defects.append(self.diagonal_block(row)[:, SPECTRAL], steady)

    def _leaves(self) -> list[Band]:
        leaves = []
        for at in range(0, len(self.waiting), LEAF):
            first, length = self._compressed_rows + at, self.waiting.length(at)
            shape = LEAF, _round_up(length + LEAF - 1, LEAF)
            trains = self.waiting.trains(at, shape, self.truncation)
            leaves.append(self._band(first, LEAF, trains, self.offset + first + 1 - length))
        return leaves

    def _merge_equal_bands(self) -> None:
        """Of three equally high bands, the older two merge, which may make three again."""
        end = self.offset + self.bands[-1].first + LEAF
        tallest = _TALLEST_SHARE * (end - self.shared_first) if self.shared_first else np.inf
        for older in range(len(self.bands) - 3, -1, -2):
            heights = {band.height for band in self.bands[older : older + 3]}
            if len(heights) > 1 or 2 * max(heights) > tallest:
                break
            self.bands[older : older + 2] = [self._merge(*self.bands[older : older + 2])]

    def _merge(self, older: Band, newer: Band) -> Band:
        height, shift = 2 * older.height, newer.left - older.left
        columns = _round_up(self.offset + older.first + height - older.left, height)
        # Products in pairs have no use for the coarsest bits, which save little room.
        trains, coarse = [], LEAF if isinstance(self.waiting, FittedRows) else 1
        for pair in zip(older.stack.trains, newer.stack.trains, strict=True):
            upper, lower = (tiles.with_transformed_tiles(train, self._weighting) for train in pair)
            trains.append(tiles.merge(upper, lower, columns, self.truncation, shift, coarse))
        return self._band(older.first, height, trains, older.left)

    def _band(self, first: int, height: int, weighted: list[tiles.Cores], left: int) -> Band:
        inverse = np.linalg.inv(self._weighting)
        trains = [tiles.with_transformed_tiles(train, inverse) for train in weighted]
        return Band(first, height, TileStack(trains), left)

    def _expand(self, band: Band, rows: slice) -> list[np.ndarray]:
        values = np.array([tiles.expand(train, rows) for train in band.stack.trains])
        values = values.reshape(len(values) // 2, 2, values.shape[1], -1, self.size)
        ends = self.offset + band.first - band.left + np.arange(band.height)[rows] + 1
        return [values[:, :, place, : end * self.size] for place, end in enumerate(ends)]


def _finished(band: Band, error: float) -> Band:
    return replace(band, stack=TileStack([tiles.finish(t, error) for t in band.stack.trains]))


def _round_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple
