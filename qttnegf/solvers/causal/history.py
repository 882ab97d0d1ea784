"""The finished rows of a two-time function at a few points, held in QTT bands.

What is stored is the lower triangle L, with the Gauss step function on the diagonal tiles, so
that X = L + sign · L†. The columns are the folded imaginary nodes, padded to whole tiles, and
then real time. A tile's entries run over (column node, row node).

The newest rows wait uncompressed until they fill a leaf. Of three bands of equal height the older
two merge, so a value is truncated log-many times, and a high band is always an old one.
"""

from dataclasses import dataclass

import numpy as np

from qttnegf.contour.panels import contract_by_node, gauss_rule
from qttnegf.solvers.causal.species import SPECTRAL, STATISTICAL, adjoint
from qttnegf.tt import tiles
from qttnegf.tt.tile_stack import MOST_FUSED_BITS, TileStack, sum_over_columns, sum_over_rows

LEAF = 4
"""Rows of panels in the lowest bands."""


@dataclass(frozen=True)
class Band:
    first: int
    height: int
    stack: TileStack
    """Its members run over (point, component)."""


class History:
    def __init__(self, nodes: int, offset: int, truncation: float) -> None:
        """`offset` is the number of imaginary tiles that lead each row."""
        self.nodes, self.offset, self.truncation = nodes, offset, truncation
        self.bands: list[Band] = []
        self.waiting: list[np.ndarray] = []
        self._defects: np.ndarray = np.empty(0)
        """For each diagonal tile, what its step function misses of an integral that ends in it."""

    @property
    def padded_columns(self) -> int:
        """The length that `add_product` needs of its arrays."""
        columns = self.offset + self._compressed_rows + len(self.waiting)
        return _round_up(columns, 2**MOST_FUSED_BITS) * self.nodes

    def append(self, row: np.ndarray) -> None:
        """Add the next row of L, as (point, component, column, node)."""
        self.waiting.append(row)
        self._note_diagonal(row)
        if len(self.waiting) < LEAF:
            return
        self.bands.append(self._compress_waiting())
        self.waiting = []
        for older in _merges([band.height for band in self.bands]):
            self.bands[older : older + 2] = [self._merge(*self.bands[older : older + 2])]

    def add_product(self, kernel: np.ndarray, result: np.ndarray, error: float) -> None:
        """Add the finished rows' part of kernel ∗ X at the finished columns.

        With the quadrature weights inside the kernel K, that is ∫ K_spectral L to both components,
        and ∫ (K_spectral L†_statistical + K_statistical L†_spectral) to the second. A band is
        applied only as accurately as `error` asks: the smaller the kernel, the lower its rank.
        """
        points, p = len(kernel), self.nodes
        per_tile = kernel.reshape(points, 2, -1, p * p)
        squares = np.vecdot(per_tile, per_tile).real.astype(float) / p
        up_to = np.cumsum(squares[:, ::-1], axis=2)
        crossed = kernel[:, ::-1].conj()
        for band in self.bands:
            start, stop = self.offset + band.first, self.offset + band.first + band.height
            over_rows = squares[:, SPECTRAL, None, start:stop].sum(axis=2) / (stop * p)
            over_columns = up_to[:, :, stop - 1] / (band.height * p)
            allowed = error / np.sqrt(np.maximum(over_rows, over_columns) + 1e-300)
            if (factors := band.stack.factors(stop, allowed.ravel())) is None:
                continue
            coarse, fine = (f.reshape(points, 2, *f.shape[1:]) for f in factors)
            rows = slice(start * p, stop * p)
            forward = sum_over_rows(coarse, fine, kernel[:, SPECTRAL, None, rows])
            result[:, :, : forward.shape[2]] += forward
            _add_conjugate(result[:, STATISTICAL, rows], sum_over_columns(coarse, fine, crossed))
        for row in self.waiting:
            columns = row.shape[2]
            rows = slice(columns - p, columns)
            result[:, :, :columns] += row @ kernel[:, SPECTRAL, None, rows]
            backward = row.swapaxes(2, 3) @ crossed[:, :, :columns]
            _add_conjugate(result[:, STATISTICAL, rows], backward)
        if self._defects.size:
            times = slice(self.offset * p, (self.offset + self._defects.shape[2]) * p)
            missed = self._defects @ kernel[:, :, times].reshape(points, 2, -1, p, p)
            result[:, :, times] -= missed.reshape(points, 2, -1, p)

    def last_rows(self, count: int) -> list[np.ndarray]:
        """Up to `count` ≤ LEAF of the newest rows, oldest first."""
        rows = self.waiting
        if len(rows) < count and self.bands:
            rows = [*self._expand(self.bands[-1], slice(len(rows) - count, None)), *rows]
        return rows[-count:]

    def checkpoint(self) -> list[Band]:
        """All rows as bands. The last one may end in rows of zeros."""
        if not self.waiting:
            return self.bands
        return [*self.bands, self._compress_waiting()]

    def restore(self, bands: list[Band], rows: int) -> None:
        self.bands = list(bands)
        for band in bands:
            diagonal = tiles.diagonal(band.stack.cores, self.offset + band.first)
            for row in range(min(band.height, rows - band.first)):
                self._note_diagonal(diagonal[:, row].reshape(-1, 2, self.nodes, self.nodes))
        if rows % LEAF:
            self.waiting = self._expand(self.bands.pop(), slice(rows % LEAF))

    @property
    def _compressed_rows(self) -> int:
        return sum(band.height for band in self.bands)

    def _note_diagonal(self, row: np.ndarray) -> None:
        defect = gauss_rule(self.nodes).step_defect.astype(row.real.dtype)
        new = contract_by_node(diagonal_block(row)[:, SPECTRAL], defect)[:, None, None]
        self._defects = np.concatenate([self._defects, new], axis=2) if self._defects.size else new

    def _compress_waiting(self) -> Band:
        first, newest = self._compressed_rows, self.waiting[-1]
        columns = _round_up(self.offset + first + LEAF, LEAF)
        matrix = np.zeros((LEAF, columns * self.nodes, self.nodes), newest.dtype)
        trains = []
        for member in np.ndindex(newest.shape[:2]):
            for place, row in zip(matrix, self.waiting, strict=False):
                place[: row.shape[2]] = row[member]
            trains.append(tiles.compress(matrix.reshape(LEAF, columns, -1), self.truncation))
        return Band(first, LEAF, TileStack(trains))

    def _merge(self, older: Band, newer: Band) -> Band:
        height = 2 * older.height
        columns = _round_up(self.offset + older.first + height, height)
        trains = [
            tiles.merge(older.stack.train(m), newer.stack.train(m), columns, self.truncation)
            for m in range(len(older.stack))
        ]
        return Band(older.first, height, TileStack(trains))

    def _expand(self, band: Band, rows: slice) -> list[np.ndarray]:
        values = tiles.expand(band.stack.cores, rows)
        values = values.reshape(len(values) // 2, 2, values.shape[1], -1, self.nodes)
        ends = (self.offset + band.first + np.arange(band.height)[rows] + 1) * self.nodes
        return [values[:, :, place, :end] for place, end in enumerate(ends)]


def diagonal_block(row: np.ndarray) -> np.ndarray:
    """X on the last tile of a row of L."""
    lower = row[:, :, -row.shape[3] :]
    return lower + adjoint(lower)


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


def _add_conjugate(target: np.ndarray, components: np.ndarray) -> None:
    target += (components[:, 0] + components[:, 1]).conj()


def _round_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple
