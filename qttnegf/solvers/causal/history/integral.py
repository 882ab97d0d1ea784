"""The finished rows' part of a collision integral C = K ∗ X, on the columns of the window.

With the quadrature weights inside the kernel K, and L for the stored lower triangle of X,

    forward     ∫ K_spectral L, for both components
    backward    ∫ (K_spectral L†_statistical + K_statistical L†_spectral), for the second

A slab is applied only as accurately as the error asks: the smaller the kernel, the lower its rank,
and the more of its decayed columns are skipped. So the change of a kernel from one iteration to the
next costs little, and most products of a run in double precision need only single.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qttnegf.solvers.causal.history.rows import History, Slab
from qttnegf.solvers.causal.strips import SPECTRAL, STATISTICAL
from qttnegf.tt.tiles.matrix import Cores
from qttnegf.tt.tiles.product import multiply

# Single precision rounds a product by about 1e-7 of its size, so this leaves a margin of five.
_MOST_EXCESS_IN_SINGLE_PRECISION = 2e6


class _Piece(NamedTuple):
    """A slab at one point, cut to what a product needs. Places count tiles of the padded strip."""

    point: int
    cores: Cores
    rows: slice
    left: int
    excess: float
    """Its norm, over what it may lose."""


def history_integral(history: History, kernel: np.ndarray, error: float) -> np.ndarray:
    """For a weighted kernel on the last finished columns, C on all of those in the window.

    Both are (point, component, column, node), and each slab adds at most `error` to a value.
    """
    p, span = history.size, history.span
    stop = history.end - span.start
    padded = kernel
    if kernel.shape[2] < len(span) * p:
        padded = np.zeros((len(kernel), 2, len(span) * p, p), kernel.dtype)
        padded[:, :, stop * p - kernel.shape[2] : stop * p] = kernel
    total, squares = np.zeros_like(padded), np.zeros((len(kernel), 2, stop))
    if history.rows and kernel.size:
        tiles = kernel.reshape(len(kernel), 2, -1, p * p)
        squares[:, :, stop - tiles.shape[2] :] = np.vecdot(tiles, tiles).real / p
        _add_products(history, span.start, padded, squares, error, total)
        if count := history.defects.reach(squares, error):
            columns = slice((stop - count) * p, stop * p)
            history.defects.mend(padded[:, :, columns], total[:, :, columns])
    return total[:, :, (history.first - span.start) * p : stop * p]


def _add_products(
    history: History,
    origin: int,
    kernel: np.ndarray,
    squares: np.ndarray,
    error: float,
    total: np.ndarray,
) -> None:
    """`squares` is Σ|K|² over the columns of each tile, as the mean over the nodes."""
    p, stop = history.size, squares.shape[2]
    up_to = np.cumsum(squares.max(axis=1), axis=1)

    def allowed(start: int, end: int) -> np.ndarray:
        """For each point, the norm that these rows of tiles may lose."""
        forward = squares[:, SPECTRAL, start:end].sum(axis=1) / end
        return error / np.sqrt(np.maximum(forward, up_to[:, end - 1] / (end - start)) / p + 1e-300)

    # Since |X| ≲ 1, the oldest tiles of a kernel that has decayed add less than the error.
    silent = np.count_nonzero(up_to * p < error**2, axis=1).tolist()
    rows = history.in_window(history.waiting)
    # A waiting row holds values of up to 1.
    excess = p * (stop * len(rows)) ** 0.5 / allowed(stop - len(rows), stop).min() if rows else 0.0
    pieces = [
        piece
        for slab in history.reached
        for start in [history.offset + slab.first - origin]
        for piece in _pieces(history, slab, start, allowed(start, start + slab.height))
    ]
    single = np.complex64 if np.iscomplexobj(kernel) else np.float32
    most = 0.0 if kernel.dtype == single else _MOST_EXCESS_IN_SINGLE_PRECISION
    for rough in (True, False):
        chosen = [piece for piece in pieces if (piece.excess <= most) == rough]
        dense = rows if (excess <= most) == rough else []
        if not (chosen or dense):
            continue
        if rough:
            part = np.zeros(kernel.shape, single)
            _add_in_precision(
                history.parity,
                history.first - origin,
                chosen,
                dense,
                kernel.astype(single),
                silent,
                part,
            )
            total += part
        else:
            _add_in_precision(
                history.parity, history.first - origin, chosen, dense, kernel, silent, total
            )


def _pieces(history: History, slab: Slab, start: int, allowed: np.ndarray) -> Iterator[_Piece]:
    rows, (least, most) = slice(start, start + slab.height), history.skippable(slab)
    left, excess = start - history.offset - slab.first + slab.left, slab.stack.norms / allowed
    # What is lost with whole columns is not spread over the others.
    faint = slab.stack.faint_columns(allowed / np.sqrt(rows.stop))
    for point, (head, *cores) in slab.stack.truncated(allowed):
        skipped = min(max(faint[point], least), most)
        cut = [head[:, skipped:], *cores]
        yield _Piece(point, cut, rows, left + skipped * slab.unit, excess[point])


def _add_in_precision(
    parity: int,
    window: int,
    pieces: list[_Piece],
    rows: list[np.ndarray],
    kernel: np.ndarray,
    silent: list[int],
    total: np.ndarray,
) -> None:
    """Of pieces of slabs, and of waiting rows that begin in the tile `window`."""
    p, spectral = kernel.shape[3], kernel[:, SPECTRAL]
    crossed, backward = kernel[:, ::-1].conj(), np.zeros_like(spectral)
    for point, cores, tiles, left, _ in pieces:
        cores = [core.astype(kernel.dtype, copy=False) for core in cores]
        own, first = slice(tiles.start * p, tiles.stop * p), min(silent[point], tiles.start) - left
        sides = spectral[point, own], crossed[point, :, left * p :], total[point, :, left * p :]
        backward[point, own] += multiply(cores, tiles.stop - left, *sides, max(first, 0))
    first = window * p
    for held in rows:
        row, end = held.astype(kernel.dtype, copy=False), first + held.shape[2]
        own, heard = slice(end - p, end), min(max(min(silent) * p, first), end - p)
        total[:, :, first:end] += row @ spectral[:, None, own]
        backward[:, own] += (row[:, :, heard - first :].mT @ crossed[:, :, heard:end]).sum(axis=1)
    statistical = total[:, STATISTICAL]
    (np.add if parity > 0 else np.subtract)(statistical, backward.conj(), statistical)
