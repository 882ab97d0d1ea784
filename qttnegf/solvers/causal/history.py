"""The finished rows of a two-time function at a few points, held in QTT bands.

What is stored is the lower triangle L, with the Gauss step function on the diagonal tiles, so
that X = L + sign · L†. The columns are the folded imaginary nodes, padded to whole tiles, and
then real time. A tile's entries run over (column node, flavour, row node, flavour).

The newest rows wait uncompressed until they fill a leaf. Of three bands of equal height the older
two merge, so a value is truncated log-many times, and a high band is always an old one.
Truncation sees the tiles weighted towards their edges, where interpolation amplifies its error.
"""

from dataclasses import dataclass

import numpy as np

from qttnegf.contour.panels import contract_by_node, gauss_rule, over_flavours
from qttnegf.solvers.causal.strips import SPECTRAL, STATISTICAL, adjoint
from qttnegf.tt import tiles
from qttnegf.tt.tile_product import MOST_FUSED_BITS, multiply
from qttnegf.tt.tile_stack import TileStack

LEAF = 4
"""Rows of panels in the lowest bands."""
_FIRST_ROWS = 3 * LEAF  # so short that they are cheaper to apply as they are


@dataclass(frozen=True)
class Band:
    first: int
    height: int
    stack: TileStack
    """Its members run over (point, component)."""


class History:
    def __init__(
        self, nodes: int, offset: int, truncation: float, flavours: int = 1, parity: int = 1
    ) -> None:
        """`offset` is the number of imaginary tiles that lead each row."""
        self.offset, self.truncation, self.parity = offset, truncation, parity
        self.size = nodes * flavours
        """The edge of a tile."""
        self._rule, self._flavours = gauss_rule(nodes), flavours
        self._weighting = over_flavours(self._rule.edge_weighting, flavours)
        self.bands: list[Band] = []
        self.waiting: list[np.ndarray] = []
        self._waiting_squares: np.ndarray | float = 0.0
        self._largest_defect = 0.0
        self._defects: np.ndarray = np.empty(0)
        """For each diagonal tile, what its step function misses of an integral that ends in it."""

    @property
    def padded_columns(self) -> int:
        """The length that `add_product` needs of its arrays."""
        columns = self.offset + self._compressed_rows + len(self.waiting)
        return _round_up(columns, 2**MOST_FUSED_BITS) * self.size

    def append_strip(self, strip: np.ndarray) -> None:
        """Add the rows of the next panel, whose diagonal tile holds X on both sides of t = t′."""
        row, count = strip.copy(), self._flavours
        block, step = row[:, :, -self.size :], self._rule.step.T / 2
        block[...] = (block + adjoint(block, self.parity)) * step.repeat(count, 0).repeat(count, 1)
        self.append(row)

    def append(self, row: np.ndarray) -> None:
        """Add the next row of L, as (point, component, column, node)."""
        self._wait(row)
        self._note_diagonal(row)
        if len(self.waiting) < (LEAF if self.bands else _FIRST_ROWS):
            return
        for leaf in self._leaves():
            self.bands.append(leaf)
            for older in _merges([band.height for band in self.bands]):
                self.bands[older : older + 2] = [self._merge(*self.bands[older : older + 2])]
        self.waiting, self._waiting_squares = [], 0.0

    def add_product(self, kernel: np.ndarray, result: np.ndarray, error: float) -> None:
        """Add the finished rows' part of kernel ∗ X at the finished columns.

        With the quadrature weights inside the kernel K, that is ∫ K_spectral L to both components,
        and ∫ (K_spectral L†_statistical + K_statistical L†_spectral) to the second. A band is
        applied only as accurately as `error` asks: the smaller the kernel, the lower its rank.
        """
        points, p = len(kernel), self.size
        squares = _squares(kernel.reshape(points, 2, -1, p * p)) / p
        up_to = np.cumsum(squares[:, ::-1], axis=2)

        def allowed(start: int, stop: int) -> np.ndarray:
            """For each point and component, the norm that these rows of tiles may lose."""
            over_rows = squares[:, SPECTRAL, None, start:stop].sum(axis=2) / (stop * p)
            over_columns = up_to[:, :, stop - 1] / ((stop - start) * p)
            return error / np.sqrt(np.maximum(over_rows, over_columns) + 1e-300)

        crossed, backward = kernel[:, ::-1].conj(), np.zeros_like(kernel[:, 0])
        stop = self.offset
        for band in self.bands:
            start, stop = stop, stop + band.height
            rows = slice(start * p, stop * p)
            for member, cores in band.stack.truncated(allowed(start, stop).ravel()):
                point, _ = index = divmod(member, 2)
                vectors = kernel[point, SPECTRAL, rows], crossed[index]
                backward[point, rows] += multiply(cores, stop, *vectors, result[index])
        start, stop = stop, stop + len(self.waiting)
        if self.waiting and (self._waiting_squares > allowed(start, stop) ** 2).any():
            for row in self.waiting:
                columns = row.shape[2]
                rows = slice(columns - p, columns)
                result[:, :, :columns] += row @ kernel[:, SPECTRAL, None, rows]
                both = row.swapaxes(2, 3) @ crossed[:, :, :columns]
                np.add(both[:, 0], both[:, 1], out=backward[:, rows])
        (np.add if self.parity > 0 else np.subtract)(
            result[:, STATISTICAL], backward.conj(), out=result[:, STATISTICAL]
        )
        if squares.max() * self._largest_defect > error**2:
            times = slice(self.offset * p, stop * p)
            missed = self._defects @ kernel[:, :, times].reshape(points, 2, -1, p, p)
            result[:, :, times] -= missed.reshape(points, 2, -1, p)

    def last_rows(self, count: int) -> list[np.ndarray]:
        """Up to `count` ≤ LEAF of the newest rows, oldest first."""
        rows = self.waiting
        if len(rows) < count and self.bands:
            rows = [*self._expand(self.bands[-1], slice(len(rows) - count, None)), *rows]
        return rows[-count:]

    def diagonal_block(self, row: np.ndarray) -> np.ndarray:
        """X on the last tile of a row of L."""
        lower = row[:, :, -self.size :]
        return lower + adjoint(lower, self.parity)

    def checkpoint(self) -> list[Band]:
        """All rows as bands. The last one may end in rows of zeros."""
        return [
            Band(
                band.first,
                band.height,
                TileStack([tiles.finish(t, self.truncation) for t in band.stack.trains]),
            )
            for band in [*self.bands, *self._leaves()]
        ]

    def restore(self, bands: list[Band], rows: int) -> None:
        self.bands = list(bands)
        for band in bands:
            start = self.offset + band.first
            diagonal = np.array([tiles.diagonal(train, start) for train in band.stack.trains])
            for row in range(min(band.height, rows - band.first)):
                self._note_diagonal(diagonal[:, row].reshape(-1, 2, self.size, self.size))
        if rows % LEAF:
            for values in self._expand(self.bands.pop(), slice(rows % LEAF)):
                self._wait(values)

    @property
    def _compressed_rows(self) -> int:
        return sum(band.height for band in self.bands)

    def _wait(self, row: np.ndarray) -> None:
        self.waiting.append(row)
        self._waiting_squares += _squares(row.reshape(len(row), 2, -1))

    def _note_diagonal(self, row: np.ndarray) -> None:
        defect = over_flavours(self._rule.step_defect.astype(row.real.dtype), self._flavours)
        new = contract_by_node(self.diagonal_block(row)[:, SPECTRAL], defect)[:, None, None]
        self._defects = np.concatenate([self._defects, new], axis=2) if self._defects.size else new
        self._largest_defect = max(self._largest_defect, _squares(new).max())

    def _leaves(self) -> list[Band]:
        first = self._compressed_rows
        starts = range(0, len(self.waiting), LEAF)
        return [self._leaf(first + at, self.waiting[at : at + LEAF]) for at in starts]

    def _leaf(self, first: int, rows: list[np.ndarray]) -> Band:
        columns = _round_up(self.offset + first + LEAF, LEAF)
        weighting, trains = self._weighting.astype(rows[0].dtype), []
        matrix = np.zeros((LEAF, columns, self.size**2), rows[0].dtype)
        for member in np.ndindex(rows[0].shape[:2]):
            for place, row in zip(matrix, rows, strict=False):
                weighted = tiles.transformed(row[member], weighting)
                place[: len(weighted)] = weighted
            trains.append(tiles.compress(matrix, self.truncation))
        return self._band(first, LEAF, trains)

    def _merge(self, older: Band, newer: Band) -> Band:
        height = 2 * older.height
        columns = _round_up(self.offset + older.first + height, height)
        trains = []
        for pair in zip(older.stack.trains, newer.stack.trains, strict=True):
            upper, lower = (tiles.with_transformed_tiles(train, self._weighting) for train in pair)
            trains.append(tiles.merge(upper, lower, columns, self.truncation))
        return self._band(older.first, height, trains)

    def _band(self, first: int, height: int, weighted: list[tiles.Cores]) -> Band:
        inverse = np.linalg.inv(self._weighting)
        trains = [tiles.with_transformed_tiles(train, inverse) for train in weighted]
        return Band(first, height, TileStack(trains))

    def _expand(self, band: Band, rows: slice) -> list[np.ndarray]:
        values = np.array([tiles.expand(train, rows) for train in band.stack.trains])
        values = values.reshape(len(values) // 2, 2, values.shape[1], -1, self.size)
        ends = (self.offset + band.first + np.arange(band.height)[rows] + 1) * self.size
        return [values[:, :, place, :end] for place, end in enumerate(ends)]


def band_layout(rows: int) -> list[tuple[int, int]]:
    """The first row and the height of each band in the checkpoint of so many rows."""
    heights: list[int] = []
    for _ in range(rows // LEAF):
        heights.append(LEAF)
        for older in _merges(heights):
            heights[older : older + 2] = [2 * heights[older]]
    heights += [LEAF] * bool(rows % LEAF)
    return [(sum(heights[:index]), height) for index, height in enumerate(heights)]


def _merges(heights: list[int]) -> list[int]:
    """The bands that merge with their successor, in this order, after a leaf has been added."""
    found, newest, height = [], len(heights) - 1, LEAF
    while newest >= 2 and heights[newest - 2] == height:
        found.append(newest - 2)
        newest, height = newest - 2, 2 * height
    return found


def _squares(values: np.ndarray) -> np.ndarray:
    return np.vecdot(values, values).real.astype(float)


def _round_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple
