"""The finished rows' part of a collision integral C = K ∗ X, on the columns of the window.

With the quadrature weights inside the kernel K, and L for the stored lower triangle of X,

    forward     ∫ K_spectral L, for both components
    backward    ∫ (K_spectral L†_statistical + K_statistical L†_spectral), for the second

A band is applied only as accurately as the error asks: the smaller the kernel, the lower its rank,
and the more of its decayed columns are skipped. So after the first iteration only the kernel's
change is applied, and most products of a run in double precision need only single. Kernels and
results are strips, with the `padding` of the history.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qttnegf.solvers.causal.history import Band, History
from qttnegf.solvers.causal.strips import SPECTRAL, STATISTICAL
from qttnegf.solvers.causal.waiting import DenseRows
from qttnegf.tt import tiles
from qttnegf.tt.tile_product import multiply

# Single precision rounds a product by about 1e-7 of its size, so this leaves a margin of five.
_MOST_EXCESS_IN_SINGLE_PRECISION = 2e6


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

    @property
    def excess(self) -> float:
        """The norm of a band's member, over what it may lose."""
        assert self.band
        return float(self.band.stack.norms[self.member] / self.allowed)

    def multiply(self, spectral: np.ndarray, crossed: np.ndarray, total: np.ndarray) -> np.ndarray:
        """Add the forward part to `total`, and give the conjugate of the backward one."""
        p, rows = total.shape[1], self.rows
        cores = [core.astype(total.dtype, copy=False) for core in self.cores]
        on_rows, columns = spectral[rows.start * p : rows.stop * p], slice(self.left * p, None)
        return multiply(cores, rows.stop - self.left, on_rows, crossed[columns], total[columns])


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
        history, p, stop = self.history, self.history.size, self.history.end - self.history.origin
        limits = Limits(squares(kernel.reshape(len(kernel), 2, -1, p * p)), p, error)
        assert isinstance(history.waiting, DenseRows)
        rows, excess = history.in_window(history.waiting.rows), 0.0
        if rows:
            excess = (history.waiting.squares**0.5 / limits.of_rows(stop - len(rows), stop)).max()
        rows = rows if excess > 1 else []
        single = np.complex64 if np.iscomplexobj(kernel) else np.float32
        most = 0.0 if kernel.dtype == single else _MOST_EXCESS_IN_SINGLE_PRECISION
        pieces = list(self._pieces(limits))
        rough = [piece for piece in pieces if piece.excess <= most]
        fine = [piece for piece in pieces if piece.excess > most]
        rough_rows, fine_rows = (rows, []) if excess <= most else ([], rows)
        if rough or rough_rows:
            total: np.ndarray = np.zeros(kernel.shape, single)
            self._add_products(rough, rough_rows, kernel.astype(single), total)
            self.result += total
        if fine or fine_rows:
            self._add_products(fine, fine_rows, kernel, self.result)
        if count := history.defects.reach(limits.squares[:, :, :stop], error):
            columns = slice((stop - count) * p, stop * p)
            history.defects.mend(kernel[:, :, columns], self.result[:, :, columns])

    def _add_products(
        self, pieces: list[Piece], rows: list[np.ndarray], kernel: np.ndarray, total: np.ndarray
    ) -> None:
        """Of pieces of bands and of waiting rows, in the precision of the kernel."""
        history, p = self.history, self.history.size
        crossed, backward = kernel[:, ::-1].conj(), np.zeros_like(kernel[:, 0])
        for piece in pieces:
            point, component = divmod(piece.member, 2)
            backward[point, piece.rows.start * p : piece.rows.stop * p] += piece.multiply(
                kernel[point, SPECTRAL], crossed[point, component], total[point, component]
            )
        first = (history.first - history.origin) * p
        for held in rows:
            row, end = held.astype(kernel.dtype, copy=False), first + held.shape[2]
            own, columns = slice(end - p, end), slice(first, end)
            total[:, :, columns] += row @ kernel[:, SPECTRAL, None, own]
            both = row.swapaxes(2, 3) @ crossed[:, :, columns]
            np.add(both[:, 0], both[:, 1], out=backward[:, own])
        statistical = total[:, STATISTICAL]
        (np.add if history.parity > 0 else np.subtract)(statistical, backward.conj(), statistical)

    def _pieces(self, limits: Limits) -> Iterator[Piece]:
        history, origin = self.history, self.history.origin
        for band in history.reached:
            start = history.offset + band.first - origin
            rows, (least, most) = slice(start, start + band.height), history.skippable(band)
            allowed = limits.of_rows(start, rows.stop).ravel()
            # What is lost with whole columns is not spread over the others.
            faint = band.stack.faint_columns(allowed / np.sqrt(rows.stop))
            for member, (head, *cores) in band.stack.truncated(allowed):
                skipped = min(max(faint[member], least), most)
                left = band.left + skipped * band.unit - origin
                yield Piece(member, band, [head[:, skipped:], *cores], rows, left, allowed[member])


def squares(values: np.ndarray) -> np.ndarray:
    return np.vecdot(values, values).real
