"""Products of a tile train M with a few vectors, from both sides at once.

M ends on the diagonal: its last row has `columns` tiles, and each row before it one less. With low
bonds it is applied as a sum of Kronecker products. With high ones it is cheaper to expand a few
rows at a time, which stay in the cache.
"""

import numpy as np

from qttnegf.tt.tiles import Cores, tile_coefficients

MOST_FUSED_BITS = 3
"""Vectors must be padded to a multiple of 2 ** MOST_FUSED_BITS tiles."""

_EXPANDED_ROWS = 4


def multiply(
    cores: Cores, columns: int, on_rows: np.ndarray, on_columns: np.ndarray, total: np.ndarray
) -> np.ndarray:
    """Add Mᵀ @ on_rows to `total`, and return M @ on_columns. Vectors are (entry, vector)."""
    size = on_rows.shape[1]
    _, fused = min(_costs(cores, columns, size), key=lambda way: way[0])
    if fused is None:
        return _by_rows(cores, columns, on_rows, on_columns, total)
    return _by_kronecker_products(cores, columns, fused, on_rows, on_columns, total)


def _costs(cores: Cores, columns: int, size: int) -> list[tuple[float, int | None]]:
    """Multiplications for `size` vectors: by expanded rows (None), or with so many fused bits."""
    rows, bonds = len(cores[0]) << len(cores) - 2, [len(core) for core in cores[:0:-1]]
    # Reordering an entry costs about 12 multiplications, and forming a coefficient 50.
    filled = rows * (columns - max(rows - _EXPANDED_ROWS, 0) / 2)
    expanded = filled * size**2 * (1.2 * bonds[0] + 2.6 * size) + 50 * bonds[0] * rows * columns
    found: list[tuple[float, int | None]] = [(expanded, None)]
    building = 0.0
    for bits, bond in enumerate(bonds[: MOST_FUSED_BITS + 1]):
        block, blocks = size << bits, columns / 2**bits
        if bits:
            building += bond * block**2 * (bonds[bits - 1] + 12)
        products = 2 * bond * rows * size**2 * (block + 6 + blocks)
        found.append((building + 50 * bond * rows * blocks / 2**bits + products, bits))
    return found


def _by_rows(
    cores: Cores, columns: int, on_rows: np.ndarray, on_columns: np.ndarray, total: np.ndarray
) -> np.ndarray:
    size, coefficients = on_rows.shape[1], tile_coefficients(cores[:-1])
    by_row_node = cores[-1].reshape(-1, size, size).transpose(2, 0, 1).copy()
    result = np.empty_like(on_rows)
    for first in range(0, len(coefficients), _EXPANDED_ROWS):
        stop = min(first + _EXPANDED_ROWS, len(coefficients))
        filled, rows = columns - len(coefficients) + stop, slice(first * size, stop * size)
        dense = (coefficients[first:stop, None, :filled] @ by_row_node).reshape(-1, filled * size)
        total[: filled * size] += dense.T @ on_rows[rows]
        np.matmul(dense, on_columns[: filled * size], out=result[rows])
    return result


def _by_kronecker_products(
    cores: Cores,
    columns: int,
    fused: int,
    on_rows: np.ndarray,
    on_columns: np.ndarray,
    total: np.ndarray,
) -> np.ndarray:
    """M = Σ_bond coarse ⊗ fine, where `fine` holds the tiles and the last `fused` bits."""
    count = size = on_rows.shape[1]
    fine = cores[-1].reshape(-1, size * size)
    for core in cores[-2 : -2 - fused : -1]:
        quads = (core.reshape(4 * len(core), -1) @ fine).reshape(-1, 2, 2, size, size)
        size *= 2
        fine = quads.transpose(0, 2, 3, 1, 4).reshape(-1, size * size)
    fine, blocks = fine.reshape(-1, size), -(-columns >> fused)
    coarse = tile_coefficients(cores[: -1 - fused])[:, :blocks].swapaxes(0, 1).reshape(blocks, -1)

    inner = fine @ on_rows.reshape(-1, size, count)
    total[: blocks * size] += (coarse @ inner.reshape(-1, size * count)).reshape(-1, count)
    inner = coarse.T @ on_columns[: blocks * size].reshape(blocks, -1)
    return (fine.T @ inner.reshape(-1, len(fine), count)).reshape(-1, count)
