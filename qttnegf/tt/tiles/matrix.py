"""Matrices of square tiles as a quantics train.

Two matrices, the layers, share one train: the components of a function are made of the same waves.
Each has 2^j rows of tiles and a multiple of 2^j columns. The cores, from coarse to fine:

    (2, blocks, D)    which layer, and which square block of 2^j × 2^j tiles
    (D, 4, D) × j     one bit of the tile's row and one of its column, as 2·row + column
    (D, size², 1)     the entry inside the tile

All cores but the first have orthonormal rows, in the order of falling singular values, so
slicing a bond truncates it. A small matrix gains little from the bits, so until `finish` is called
its train is only ((layer, row), column, D) and the last core. After `with_transformed_tiles`, all
this holds in the norm that the tiles had before.
"""

import numpy as np

from qttnegf.tt.tiles.low_rank import Weigh, low_rank, needed_columns, split

Cores = list[np.ndarray]
LAYERS = 2


def compress(tiles: np.ndarray, error: float, weigh: Weigh = np.asarray) -> Cores:
    """From ((layer, row), column, entry). Each weighed tile has an rms error near `error`."""
    entries = tiles.shape[-1]
    found, basis = low_rank(tiles.reshape(-1, entries), error * np.sqrt(entries), weigh)
    return _train(found.astype(tiles.dtype).reshape(*tiles.shape[:2], -1), basis, error)


def merge(upper: Cores, lower: Cores, columns: int, error: float, shift: int = 0) -> Cores:
    """Two equally high trains as one of `columns` tiles; the lower begins in column `shift`."""
    halves = [tile_coefficients(train[:-1]) for train in (upper, lower)]
    if shift:
        halves[1] = np.pad(halves[1], [(0, 0), (shift, 0), (0, 0)])
    joint, basis = stacked(halves, [upper[-1], lower[-1]], columns, error)
    by_layer = joint.reshape(2, LAYERS, -1, *joint.shape[1:]).swapaxes(0, 1)
    return _train(by_layer.reshape(joint.shape), basis, error)


def layer(cores: Cores, which: int) -> Cores:
    """The train of one matrix alone."""
    return [np.split(cores[0], LAYERS)[which], *cores[1:]]


def layered(trains: list[Cores], error: float) -> Cores:
    """The inverse of `layer`, for any two trains of one shape."""
    parts = [tile_coefficients(train[:-1]) for train in trains]
    return _train(*stacked(parts, [train[-1] for train in trains], parts[0].shape[1], error), error)


def stacked(
    parts: list[np.ndarray], last_cores: Cores, columns: int, error: float
) -> tuple[np.ndarray, np.ndarray]:
    """Coefficients (row, column, bond) one above the other, and their joint basis of tiles."""
    parts, bases = [part[:, :columns] for part in parts], np.concatenate(last_cores)[:, :, 0]
    # A part's coefficients are orthogonal, so its weighted basis stands for all its tiles.
    norms = np.concatenate([np.linalg.norm(part, axis=(0, 1)) for part in parts])
    norms = norms.astype(float) + 1e-30
    allowed = error * np.sqrt(bases.shape[1])
    rotation, basis = split(norms[:, None] * bases, allowed / 4)
    rotation = (rotation / norms[:, None]).astype(bases.dtype)
    joint, row, bond = np.zeros((sum(map(len, parts)), columns, len(basis)), bases.dtype), 0, 0
    for part in parts:
        own = rotation[bond : bond + part.shape[2]]
        joint[row : row + len(part), : part.shape[1]] = part @ own
        row, bond = row + len(part), bond + len(own)
    keep = needed_columns(joint.reshape(-1, len(basis)), allowed)
    return joint[..., :keep], basis[:keep]


def finish(cores: Cores, error: float) -> Cores:
    """Split bits off the first core until it has one row in each layer."""
    head, *cores = cores
    while len(head) > LAYERS:
        rows, columns, bond = len(head) // 2, head.shape[1] // 2, head.shape[2]
        quads = head.reshape(rows, 2, columns, 2 * bond).swapaxes(1, 2)
        # The error of a block gathers along its diagonal, in twice as many tiles at each level.
        allowed = error * np.sqrt(cores[-1].shape[1] * 2 ** len(cores))
        filled = np.asarray(quads.any(axis=(2, 3)))
        filled[0, 0] = True
        found, core = split(quads[filled].reshape(-1, 4 * bond), allowed)
        head = np.zeros((rows, columns, len(core)), found.dtype)
        head[filled] = found
        cores.insert(0, core.reshape(-1, 4, bond).astype(cores[-1].dtype))
    return [head.astype(cores[-1].dtype, copy=False), *cores]


def tile_coefficients(cores: Cores) -> np.ndarray:
    """Contract the leading cores of a train into ((layer, row), column, bond)."""
    result = cores[0]
    for core in cores[1:]:
        rows, columns, left = result.shape
        finer = result.reshape(-1, left) @ core.reshape(left, -1)
        finer = finer.reshape(rows, columns, 2, -1).swapaxes(1, 2)
        result = finer.reshape(2 * rows, 2 * columns, -1)
    return result


def expand(cores: Cores, rows: slice = slice(None)) -> np.ndarray:
    """These rows of tiles, as (layer, row, column, entry)."""
    coefficients = tile_coefficients(cores[:-1])
    return coefficients.reshape(LAYERS, -1, *coefficients.shape[1:])[:, rows] @ cores[-1][:, :, 0]


def diagonal(cores: Cores, first_column: int) -> np.ndarray:
    """The tiles (i, first_column + i), as (row, layer, entry)."""
    coefficients = tile_coefficients(cores[:-1])
    by_layer = coefficients.reshape(LAYERS, -1, *coefficients.shape[1:])
    rows = np.arange(by_layer.shape[1])
    return by_layer[:, rows, first_column + rows].swapaxes(0, 1) @ cores[-1][:, :, 0]


def transformed(entries: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """matrix @ tile @ matrix for a real matrix and a row of tiles, as (tile, entry)."""
    size, real = len(matrix), entries.real.dtype
    half = (entries.reshape(-1, size) @ matrix.astype(entries.dtype)).view(real)
    both = matrix.astype(real) @ half.reshape(-1, size, half.shape[1])
    return both.view(entries.dtype).reshape(-1, size * size)


def with_transformed_tiles(cores: Cores, matrix: np.ndarray) -> Cores:
    return [*cores[:-1], transformed(cores[-1], matrix)[:, :, None]]


def _train(coefficients: np.ndarray, basis: np.ndarray, error: float) -> Cores:
    cores = [
        np.array(core, coefficients.dtype, order="C") for core in (coefficients, basis[..., None])
    ]
    rows, columns = len(coefficients) // LAYERS, coefficients.shape[1]
    # Bits pay once the coefficients take more room than the basis. The lowest trains soon merge.
    return finish(cores, error) if (rows - 2) * columns > basis.shape[1] else cores
