"""The finished rows' part of a collision integral C = K ∗ X, on the columns of the window.

With the quadrature weights inside the kernel K, and L for the stored lower triangle of X,

    forward     ∫ K_spectral L, for both components
    backward    ∫ (K_spectral L†_statistical + K_statistical L†_spectral), for the second

A band is applied only as accurately as the error asks: the smaller the kernel, the lower its rank,
and the more of its decayed columns are skipped. So after the first iteration only the kernel's
change is applied. Kernels and results are strips, with the `padding` of the history.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qttnegf.solvers.causal.history import Band, History
from qttnegf.solvers.causal.strips import SPECTRAL, STATISTICAL
from qttnegf.solvers.causal.waiting import DenseRows
from qttnegf.tt import tiles
from qttnegf.tt.tile_product import multiply


class Piece(NamedTuple):
    """One member of a band, cut to what a product needs. Places count tiles of the padded strip."""

    member: int
    band: Band | None
    """None for the waiting rows."""
    cores: tiles.Cores
    rows: slice
    left: int
    allowed: float
    """The norm that it may lose."""


class Limits:
    """What a product may lose, from the squared norms of the kernel as (point, component, tile)."""

    def __init__(self, norms: np.ndarray, size: int, error: float) -> None:
        self.squares, self._size, self._error = norms.astype(float) / size, size, error
        self._up_to = np.cumsum(self.squares[:, ::-1], axis=2)

    def of_rows(self, start: int, stop: int) -> np.ndarray:
        """For each point and component, the norm that these rows of tiles may lose."""
        over_rows = self.squares[:, SPECTRAL, None, start:stop].sum(axis=2) / stop
        over_columns = self._up_to[:, :, stop - 1] / (stop - start)
        return self._error / np.sqrt(np.maximum(over_rows, over_columns) / self._size + 1e-300)


class Integral:
    """Over a history whose newest rows are dense. It lives for one attempt at a panel."""

    def __init__(self, history: History) -> None:
        self.history, self.result = history, np.empty(0)
        self._kernel = np.empty(0)

    @property
    def kernel(self) -> np.ndarray:
        """That of the last `update`."""
        return self._kernel

    def update(self, kernel: np.ndarray, error: float) -> None:
        """Make `result` the integral with this kernel, which must stay as it is until the next."""
        if self.result.size:
            change = np.subtract(kernel, self._kernel, out=self._kernel)
        else:
            change, self.result = kernel, np.zeros_like(kernel)
        self._kernel = kernel
        if self.history.rows:
            self._add(change, error)

    def _add(self, kernel: np.ndarray, error: float) -> None:
        history, p = self.history, self.history.size
        limits = Limits(squares(kernel.reshape(len(kernel), 2, -1, p * p)), p, error)
        crossed, backward = kernel[:, ::-1].conj(), np.zeros_like(kernel[:, 0])
        for piece in self._pieces(limits):
            point, component = divmod(piece.member, 2)
            backward[point, piece.rows.start * p : piece.rows.stop * p] += self._multiply(
                piece, kernel[point, SPECTRAL], crossed[point, component]
            )
        waiting, stop = history.waiting, history.end - history.origin
        assert isinstance(waiting, DenseRows)
        rows, first = history.in_window(waiting.rows), (history.first - history.origin) * p
        if rows and (waiting.squares > limits.of_rows(stop - len(rows), stop) ** 2).any():
            for row in rows:
                end = first + row.shape[2]
                own, columns = slice(end - p, end), slice(first, end)
                self.result[:, :, columns] += row @ kernel[:, SPECTRAL, None, own]
                both = row.swapaxes(2, 3) @ crossed[:, :, columns]
                np.add(both[:, 0], both[:, 1], out=backward[:, own])
        statistical = self.result[:, STATISTICAL]
        (np.add if history.parity > 0 else np.subtract)(statistical, backward.conj(), statistical)
        if count := history.defects.reach(limits.squares[:, :, :stop], error):
            columns = slice((stop - count) * p, stop * p)
            history.defects.mend(kernel[:, :, columns], self.result[:, :, columns])

    def _pieces(self, limits: Limits) -> Iterator[Piece]:
        history, origin = self.history, self.history.origin
        for band in history.bands:
            start = history.offset + band.first - origin
            rows, (least, most) = slice(start, start + band.height), history.skippable(band)
            allowed = limits.of_rows(start, rows.stop).ravel()
            # What is lost with whole columns is not spread over the others.
            faint = band.stack.faint_columns(allowed / np.sqrt(rows.stop))
            for member, (head, *cores) in band.stack.truncated(allowed):
                skipped = min(max(faint[member], least), most)
                left = band.left + skipped * band.unit - origin
                yield Piece(member, band, [head[:, skipped:], *cores], rows, left, allowed[member])

    def _multiply(self, piece: Piece, spectral: np.ndarray, crossed: np.ndarray) -> np.ndarray:
        """Add the forward part to the result, and give the conjugate of the backward one."""
        p, rows = self.history.size, piece.rows
        result = self.result[divmod(piece.member, 2)][piece.left * p :]
        on_rows = spectral[rows.start * p : rows.stop * p]
        return multiply(
            piece.cores, rows.stop - piece.left, on_rows, crossed[piece.left * p :], result
        )


def squares(values: np.ndarray) -> np.ndarray:
    return np.vecdot(values, values).real
