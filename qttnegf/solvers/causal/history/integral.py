"""The finished rows' part of a collision integral C = K ∗ X, on the columns of the window.

With the quadrature weights inside the kernel K, and L for the stored lower triangle of X,

    forward     ∫ K_spectral L, for both components
    backward    ∫ (K_spectral L†_statistical + K_statistical L†_spectral), for the second

A slab is applied only as accurately as the error asks: the smaller the kernel, the lower its rank.
So the change of a kernel from one iteration to the next costs little, and most products of a run in
double precision need only single.
"""

from functools import cache

import numpy as np

from qttnegf.solvers.causal.history.rows import History
from qttnegf.solvers.causal.strips import SPECTRAL, STATISTICAL
from qttnegf.tt.tiles.low_rank import overlaps
from qttnegf.tt.tiles.product import multiply

# Single precision rounds a product by about 1e-7 of its size, so this leaves a margin of five.
_MOST_EXCESS_IN_SINGLE_PRECISION = 2e6


def history_integral(history: History, kernel: np.ndarray, error: float) -> np.ndarray:
    """For a weighted kernel on the last finished columns, C on all of those in the window.

    Both are (point, component, column, node), and each slab adds at most `error` to a value.
    """
    p, span = history.size, history.span
    total = np.zeros((len(kernel), 2, len(span) * p, p), kernel.dtype)
    found = total[:, :, (history.first - span.start) * p : (history.end - span.start) * p]
    if not (history.rows and kernel.size):
        return found
    tiles = kernel.reshape(len(kernel), 2, -1, p * p)
    squares = np.vecdot(tiles, tiles).real / p
    if history.reached:
        _add_slabs(history, kernel, squares, error, total)
    for age, row in enumerate(history.in_window(history.waiting)[::-1][: tiles.shape[2]]):
        before = np.s_[:, :, : -age * p or None]
        _add_row(row, kernel[before], history.parity, found[before])
    history.defects.mend(kernel, squares, error, found)
    return found


def _add_row(row: np.ndarray, kernel: np.ndarray, parity: int, total: np.ndarray) -> None:
    """A row that is not yet in a slab. All three end in its diagonal tile."""
    p, shared = row.shape[3], min(row.shape[2], kernel.shape[2])
    total += row @ kernel[:, SPECTRAL, None, -p:]
    backward = overlaps(row[:, :, -shared:], kernel[:, ::-1, -shared:])
    total[:, STATISTICAL, -p:] += parity * backward.sum(axis=1)


def _add_slabs(
    history: History, kernel: np.ndarray, squares: np.ndarray, error: float, total: np.ndarray
) -> None:
    """`squares` is Σ|K|² over the columns of each tile, as the mean over the nodes.

    Places count the tiles of `total`, which is padded to whole blocks of the trains.
    """
    p, origin = history.size, history.span.start
    stop = history.end - origin
    squares = np.concatenate([np.zeros((len(kernel), 2, stop - squares.shape[2])), squares], axis=2)
    up_to = np.cumsum(squares.max(axis=1), axis=1)

    @cache
    def crossed(dtype: np.dtype) -> np.ndarray:
        """conj K, with its components swapped, as the backward product takes it."""
        padded = np.zeros(total.shape, dtype)
        np.conjugate(kernel[:, ::-1], out=padded[:, :, stop * p - kernel.shape[2] : stop * p])
        return padded

    single = np.dtype("c8" if np.iscomplexobj(kernel) else "f4")
    for slab in history.reached:
        start, skipped = history.offset + slab.first - origin, history.skipped(slab)
        end, left = start + slab.height, slab.left - origin + skipped * slab.unit
        own = slice(start * p, end * p)
        forward = squares[:, SPECTRAL, start:end].sum(axis=1) / end
        gain = np.sqrt(np.maximum(forward, up_to[:, end - 1] / slab.height) / p + 1e-300)
        allowed = error / gain  # the norm that the slab may lose at each point
        rough = (slab.stack.norms <= _MOST_EXCESS_IN_SINGLE_PRECISION * allowed).tolist()
        for point, (head, *cores) in slab.stack.truncated(allowed):
            vectors = crossed(single if rough[point] else kernel.dtype)[point]
            backward = multiply(
                [x.astype(vectors.dtype, copy=False) for x in (head[:, skipped:], *cores)],
                end - left,
                vectors[1 - SPECTRAL, own].conj(),
                vectors[:, left * p :],
                total[point, :, left * p :],
            )
            total[point, STATISTICAL, own] += history.parity * backward.conj()
