"""Products of a tile train with a few vectors, from both sides at once.

Its matrices M end on the diagonal: the last row has `columns` tiles, and each row before it one
less. With low bonds they are applied as a sum of Kronecker products. With high ones it is cheaper
to expand a few rows at a time, which stay in the cache.
"""

import numpy as np

from qttnegf.tt.tiles.matrix import LAYERS, Cores, tile_coefficients

MOST_FUSED_BITS = 3
"""Vectors must be padded to a multiple of 2 ** MOST_FUSED_BITS tiles."""

_EXPANDED_ROWS = 2
# Reordering an entry costs about so many multiplications, and forming a coefficient so many.
_REORDERING, _FORMING = 12, 50


def multiply(
    cores: Cores, columns: int, on_rows: np.ndarray, on_columns: np.ndarray, total: np.ndarray
) -> np.ndarray:
    """Add M_lᵀ @ on_rows to total[l] in each layer l, and return Σ_l M_l @ on_columns[l].

    Vectors are (entry, vector).
    """
    fused = cheapest_way(cores, columns, on_rows.shape[1])
    if fused is None:
        return _by_rows(cores, columns, on_rows, on_columns, total)
    return _by_kronecker_products(cores, columns, fused, on_rows, on_columns, total)


def cheapest_way(cores: Cores, columns: int, size: int) -> int | None:
    """So many fused bits, or None for expanded rows, by their multiplications in one layer."""
    rows = len(cores[0]) // LAYERS << len(cores) - 2
    bonds = [len(core) for core in cores[:0:-1]]
    filled = rows * (columns - max(rows - _EXPANDED_ROWS, 0) / 2)
    least = filled * size**2 * (1.2 * bonds[0] + 2.6 * size) + _FORMING * bonds[0] * rows * columns
    best, building = None, 0.0
    for bits, bond in enumerate(bonds[: MOST_FUSED_BITS + 1]):
        block, blocks = size << bits, columns / 2**bits
        if bits:
            building += bond * block**2 * (bonds[bits - 1] + _REORDERING) / LAYERS
        products = 2 * bond * rows * size**2 * ((block + _REORDERING / 2) / LAYERS + blocks)
        if (cost := building + _FORMING * bond * rows * blocks / 2**bits + products) < least:
            best, least = bits, cost
    return best


def _by_rows(
    cores: Cores, columns: int, on_rows: np.ndarray, on_columns: np.ndarray, total: np.ndarray
) -> np.ndarray:
    size, coefficients = on_rows.shape[1], tile_coefficients(cores[:-1])
    height, result = len(coefficients) // LAYERS, np.zeros_like(on_rows)
    by_row_node = cores[-1].reshape(-1, size, size).transpose(2, 0, 1).copy()
    for start in range(0, height, _EXPANDED_ROWS):
        stop = min(start + _EXPANDED_ROWS, height)
        filled, rows = columns - height + stop, slice(start * size, stop * size)
        for layer, own in enumerate(coefficients.reshape(LAYERS, height, *coefficients.shape[1:])):
            dense = (own[start:stop, None, :filled] @ by_row_node).reshape(-1, filled * size)
            total[layer, : filled * size] += dense.T @ on_rows[rows]
            result[rows] += dense @ on_columns[layer, : filled * size]
    return result


def _by_kronecker_products(
    cores: Cores,
    columns: int,
    fused: int,
    on_rows: np.ndarray,
    on_columns: np.ndarray,
    total: np.ndarray,
) -> np.ndarray:
    """M_l = Σ_bond coarse_l ⊗ fine, where `fine` holds the tiles and the last `fused` bits."""
    count = size = on_rows.shape[1]
    fine = cores[-1].reshape(-1, size * size)
    for core in cores[-2 : -2 - fused : -1]:
        quads = (core.reshape(4 * len(core), -1) @ fine).reshape(-1, 2, 2, size, size)
        size *= 2
        fine = quads.transpose(0, 2, 3, 1, 4).reshape(-1, size * size)
    fine, blocks = fine.reshape(-1, size), -(-columns >> fused)
    coarse = tile_coefficients(cores[: -1 - fused])[:, :blocks]
    # Its axes become ((layer, block of columns), (block of rows, bond)).
    coarse = (
        coarse.reshape(LAYERS, -1, *coarse.shape[1:]).swapaxes(1, 2).reshape(LAYERS * blocks, -1)
    )

    inner = (fine @ on_rows.reshape(-1, size, count)).reshape(-1, size * count)
    total[:, : blocks * size] += (coarse @ inner).reshape(LAYERS, -1, count)
    inner = coarse.T @ on_columns[:, : blocks * size].reshape(-1, size * count)
    return (fine.T @ inner.reshape(-1, len(fine), count)).reshape(-1, count)
