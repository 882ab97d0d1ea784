"""Products of a matrix of tiles with a row of tiles, when both are given in small bases.

With L_mj = Σ_b l_mjb B_b and K_m = Σ_a k_ma A_a,

    Σ_m L_mj K_m = Σ_ab w_abj B_b A_a,        w_abj = Σ_m k_ma l_mjb.

So the long sum runs over coefficients alone, and only the pairs B_b A_a are whole tiles.
"""

from typing import NamedTuple

import numpy as np

# Up to this height a part is rotated before it is summed over, and from there on after.
_TALLEST_STACKED = 8
# The newest tiles need the most pairs, so older ones are treated apart, in ever longer blocks.
_FIRST_BLOCK, _BLOCK_GROWTH = 40, 4


class Part(NamedTuple):
    """Some rows of L, which end on the diagonal: l_mjb = Σ_c values[m, j, c] rotation[c, b]."""

    values: np.ndarray
    rotation: np.ndarray
    rows: slice
    left: int
    """The first column."""


class Row:
    """The coefficients (tile, a) of K. Each tile may lose the norm `allowed`."""

    def __init__(self, coefficients: np.ndarray, allowed: float) -> None:
        self._coefficients = coefficients
        tails = np.abs(coefficients) ** 2 @ np.tri(coefficients.shape[1], dtype=np.float32)
        self._needed = np.count_nonzero(tails > allowed**2, axis=1)

    @property
    def first(self) -> int:
        """The tiles before this one may be lost altogether."""
        return int(np.argmax(np.append(self._needed, 1) > 0))

    def __getitem__(self, tiles: slice) -> np.ndarray:
        """Without the last a, which these tiles do not need."""
        return self._coefficients[tiles, : self._needed[tiles].max(initial=0)]


def pair_weights(parts: list[Part], on_rows: Row, on_columns: Row) -> tuple[np.ndarray, np.ndarray]:
    """The weights (a, b, j) of the sum over rows, and (a, b, m) of the sum over columns.

    The parts go from old to new, and both results end with the last. The sum over columns takes
    the conjugate of L.
    """
    count, dtype = max(part.rotation.shape[1] for part in parts), parts[0].values.dtype
    oldest, stop = parts[0].rows.start, parts[-1].rows.stop
    leftmost = min(part.left for part in parts)
    width, ahead, behind = stop - leftmost, on_rows[oldest:stop], on_columns[leftmost:stop]
    first = max((p.rows.stop for p in parts if len(p.values) > _TALLEST_STACKED), default=oldest)

    stacked = np.zeros((stop - first, count, width), dtype)
    for values, rotation, rows, left in (part for part in parts if part.rows.start >= first):
        place = stacked[rows.start - first : rows.stop - first, : rotation.shape[1]]
        columns = slice(left - leftmost, rows.stop - leftmost)
        np.matmul(rotation.T, values[:, : rows.stop - left].mT, out=place[:, :, columns])
    forward = ahead[first - oldest :].T @ stacked.reshape(stop - first, count * width)
    forward = forward.reshape(ahead.shape[1], count, width)
    backward = np.zeros((stop - oldest, count, behind.shape[1]), dtype)
    newest = backward[first - oldest :]
    newest[...] = (stacked.reshape(-1, width) @ behind.conj()).reshape(newest.shape)

    for values, rotation, rows, left in (part for part in parts if part.rows.start < first):
        (bond, used), values = rotation.shape, values[:, : rows.stop - left]
        summed = on_rows[rows].T @ values.reshape(len(values), -1)
        columns = slice(left - leftmost, rows.stop - leftmost)
        summed = rotation.T @ summed.reshape(len(summed), values.shape[1], bond).mT
        forward[: len(summed), :used, columns] += summed
        summed = rotation.T @ (values.mT @ on_columns[left : rows.stop].conj())
        backward[rows.start - oldest : rows.stop - oldest, :used, : summed.shape[2]] = summed
    return forward, np.conj(backward.T, order="C")


def block_weights(
    block: np.ndarray, on_rows: np.ndarray, on_columns: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """As `pair_weights`, for l as (m, b, j), and coefficients of K on its last rows and columns."""
    _, count, width = block.shape
    forward = on_rows.T @ block[len(block) - len(on_rows) :].reshape(len(on_rows), count * width)
    rows = block[len(block) - len(on_columns) :].reshape(len(on_columns) * count, width)
    backward = rows[:, width - len(on_columns) :] @ on_columns.conj()
    backward = backward.reshape(len(on_columns), count, on_columns.shape[1])
    return forward.reshape(len(forward), count, width), np.conj(backward.T, order="C")


def add_pairs(
    weights: np.ndarray, left: np.ndarray, right: np.ndarray, negligible: float, total: np.ndarray
) -> None:
    """Add Σ_ab weights[a, b, n] left[b] @ right[a] to the last rows of `total` (n, entry).

    A pair is left out of a block of n where the norm of its weights is `negligible`.
    """
    if not weights.size:
        return
    size, (_, count, stop) = left.shape[1], weights.shape
    weights, total = weights.reshape(-1, stop), total[-stop:]
    blocks, length = [], _FIRST_BLOCK
    while stop > 0:
        block = slice(stop - length if stop > 2 * length else 0, stop)
        squares = np.vecdot(weights[:, block], weights[:, block]).real
        if len(kept := np.flatnonzero(squares > negligible**2)):
            blocks.append((block, kept))
        stop, length = block.start, length * _BLOCK_GROWTH
    if blocks:
        used = max(kept[-1] for _, kept in blocks) // count + 1
        pairs = (left.reshape(-1, size) @ right[:used]).reshape(-1, size * size)
        for block, kept in blocks:
            total[block] += weights[kept, block].T @ pairs.take(kept, axis=0)
