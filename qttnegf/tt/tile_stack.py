"""Tile trains of one shape, stacked so that BLAS applies them together and unexpanded."""

import numpy as np

from qttnegf.tt.tiles import Cores, tile_coefficients

MOST_FUSED_BITS = 3
"""Vectors must be padded to a multiple of 2 ** MOST_FUSED_BITS tiles."""


class TileStack:
    """Trains whose bonds are padded with zeros to the widest among them."""

    def __init__(self, trains: list[Cores]) -> None:
        self._shapes = [[core.shape for core in train] for train in trains]
        self.cores = []
        for level, shape in enumerate(np.max(self._shapes, axis=0)):
            stacked = np.zeros((len(trains), *shape), trains[0][0].dtype)
            for place, train in zip(stacked, trains, strict=True):
                place[tuple(map(slice, train[level].shape))] = train[level]
            self.cores.append(stacked)
        self._tails = self._measure_tails()

    def __len__(self) -> int:
        return len(self._shapes)

    def train(self, member: int) -> Cores:
        shapes = self._shapes[member]
        return [c[member][tuple(map(slice, s))] for c, s in zip(self.cores, shapes, strict=True)]

    def factors(self, columns: int, allowed: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """The first `columns` tiles as a sum of Kronecker products, or None if they may be dropped.

        Each member is truncated by its own `allowed` Frobenius norm. The result is
        coarse (member, row, bond, column) and fine (member, bond, column, row), cut where a
        product with a vector is cheapest.
        """
        bonds = [int((tail > allowed[:, None]).sum(axis=1).max()) for tail in self._tails]
        if min(bonds) == 0:
            return None
        sides = zip(self.cores, [1, *bonds], [*bonds, 1], strict=True)
        cores = [core[:, :left, :, :right] for core, left, right in sides]
        size = round(cores[-1].shape[2] ** 0.5)
        fused = _cheapest_cut(bonds[::-1], size, columns)
        members = len(allowed)
        fine = cores[-1].reshape(members, -1, size, size)
        for core in reversed(cores[-1 - fused : -1]):
            left, right = core.shape[1], core.shape[3]
            quads = core.reshape(members, 4 * left, right) @ fine.reshape(members, right, -1)
            quads = quads.reshape(members, left, 2, 2, size, size).transpose(0, 1, 3, 4, 2, 5)
            size *= 2
            fine = quads.reshape(members, left, size, size)
        coarse = tile_coefficients(cores[: -1 - fused])[:, :, : -(-columns >> fused)]
        return np.ascontiguousarray(coarse.swapaxes(2, 3)), fine

    def _measure_tails(self) -> list[np.ndarray]:
        """For each bond, the norm (member, index) that is lost by cutting it at that index."""
        tails = []
        gram = np.ones((len(self._shapes), 1, 1))
        for core in self.cores[:-1]:
            members, left, legs, right = core.shape
            weighted = (gram @ core.reshape(members, left, -1)).reshape(members, -1, right)
            gram = core.reshape(members, -1, right).conj().swapaxes(1, 2) @ weighted
            squares = np.abs(np.einsum("mii->mi", gram))
            tails.append(np.sqrt(np.cumsum(squares[:, ::-1], axis=1)[:, ::-1]))
        return tails


def _cheapest_cut(bonds: list[int], size: int, columns: int) -> int:
    """How many bits to fuse into the tiles, for `bonds` from fine to coarse and `size` vectors."""
    rows = 2 ** (len(bonds) - 1)
    costs, building = [], 0.0
    for bits, bond in enumerate(bonds[: MOST_FUSED_BITS + 1]):
        block = size * 2**bits
        if bits:  # reordering an entry costs about as much as 12 multiplications
            building += bond * block**2 * (bonds[bits - 1] + 12)
        coefficients = bond * rows * columns / 4**bits * 50
        products = 2 * bond * rows * size**2 * (block + 8 + columns / 2**bits)
        costs.append(building + coefficients + products)
    return int(np.argmin(costs))


def sum_over_rows(coarse: np.ndarray, fine: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Σ_row M[row, column] x[row, v], for factors of M and vectors (…, row, v)."""
    *batch, rows, bond, columns = coarse.shape
    size, count = fine.shape[-1], vectors.shape[-1]
    blocks = vectors.reshape(*vectors.shape[:-2], rows, size, count)
    inner = fine.reshape(*batch, 1, bond * size, size) @ blocks
    outer = coarse.reshape(*batch, rows * bond, columns).swapaxes(-1, -2)
    return (outer @ inner.reshape(*batch, rows * bond, -1)).reshape(*batch, -1, count)


def sum_over_columns(coarse: np.ndarray, fine: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Σ_column M[row, column] x[column, v], for vectors (…, column, v) that may be too long."""
    *batch, rows, bond, columns = coarse.shape
    size, count = fine.shape[-1], vectors.shape[-1]
    blocks = vectors[..., : columns * size, :].reshape(*batch, columns, size * count)
    inner = coarse.reshape(*batch, rows * bond, columns) @ blocks
    outer = fine.reshape(*batch, 1, bond * size, size).swapaxes(-1, -2)
    return (outer @ inner.reshape(*batch, rows, bond * size, count)).reshape(*batch, -1, count)
