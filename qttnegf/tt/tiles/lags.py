"""Rows of tiles that end on the diagonal, as a train over (row, lag, entry).

The lag counts tiles back from the diagonal. In a steady state all rows are then alike, so the first
bond stays small however many there are:

    (1, rows, b)    (b, lags, D)    (D, size², 1)
"""

import numpy as np

from qttnegf.tt.tiles.low_rank import low_rank
from qttnegf.tt.tiles.matrix import Cores, stacked, tile_coefficients


def sheared(cores: Cores, diagonal: int, first: int) -> Cores:
    """From one layer, whose first row ends in column `diagonal`, from column `first` on."""
    values = tile_coefficients(cores[:-1])
    rows = np.arange(len(values))[:, None]
    columns = diagonal + rows - np.arange(diagonal + len(values) - first)
    by_lag = values[rows, columns.clip(min=0)] * (columns >= first)[:, :, None]
    used = int(np.flatnonzero(by_lag.any(axis=(0, 2))).max(initial=0)) + 1
    return [np.eye(len(values), dtype=values.dtype)[None], by_lag[:, :used].copy(), cores[-1]]


def coefficients(cores: Cores, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
    """These rows as (row, lag, D)."""
    return np.tensordot(cores[0][0, rows], cores[1], 1)


def merge(trains: list[Cores], error: float) -> Cores:
    """One above the other, with an rms error of at most `error` in a tile for each bond."""
    parts, dtype = [coefficients(train) for train in trains], trains[0][-1].dtype
    lags = max(part.shape[1] for part in parts)
    values, basis = stacked(parts, [train[-1] for train in trains], lags, error)
    allowed, matrix = error * np.sqrt(basis.shape[1]), values.reshape(len(values), -1)
    # A whole row may lose more than a tile, as long as the loss is spread over its lags.
    for row_error in allowed * np.sqrt(lags) / 2.0 ** np.arange(1, 2 + np.log2(lags) / 2):
        left, right = (x.astype(dtype) for x in low_rank(matrix, row_error))
        residual = (matrix - left @ right).reshape(values.shape)
        if np.vecdot(residual, residual).real.max() <= allowed**2:
            break
    return [left[None], right.reshape(len(right), lags, -1), basis[:, :, None].astype(dtype)]
