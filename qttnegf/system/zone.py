"""The irreducible points of the Brillouin zone, or of the lattice, under a group of matrices."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike


def dual_matrix(matrix: np.ndarray, size: Sequence[int]) -> np.ndarray:
    """How a matrix on site indices acts on momentum indices, or the other way round.

    It is whole only if the matrix maps the periodic lattice onto itself.
    """
    lengths = np.array(size)
    return lengths[:, None] * matrix.T / lengths


class Zone:
    """One point of each orbit of `group`.

    `indices[p]` are the momentum indices of point p, `weights[p]` is its share of the zone, and
    `orbit`, which has the lattice's shape, gives the point that stands for each momentum.
    """

    def __init__(self, size: tuple[int, ...], group: list[np.ndarray]) -> None:
        self.size, self.group = size, group
        grid = np.indices(size).reshape(len(size), -1)
        lowest = np.arange(grid.shape[1])
        for matrix in group:
            image = np.ravel_multi_index(tuple(matrix @ grid), size, mode="wrap")
            lowest = np.minimum(lowest, image)
        kept, orbit, counts = np.unique(lowest, return_inverse=True, return_counts=True)
        self.indices: np.ndarray = grid[:, kept].T
        self.weights: np.ndarray = counts / len(lowest)
        self.orbit: np.ndarray = orbit.reshape(size)

    def __len__(self) -> int:
        return len(self.indices)

    def locate(self, indices: ArrayLike) -> np.ndarray:
        """The points that stand for momentum indices, given along the last axis."""
        return self.orbit[tuple(np.moveaxis(np.mod(indices, self.size), -1, 0))]

    @property
    def momenta(self) -> np.ndarray:
        """k of each point, in radians per lattice vector."""
        return 2 * np.pi * self.indices / np.array(self.size)

    @property
    def opposite(self) -> np.ndarray:
        """The point of −k, for each k."""
        return self.locate(-self.indices)

    @cached_property
    def dual(self) -> "Zone":
        """The irreducible sites. They are as many, and on a hypercubic lattice the same."""
        group = [np.rint(dual_matrix(matrix, self.size)).astype(int) for matrix in self.group]
        same = {g.tobytes() for g in group} == {g.tobytes() for g in self.group}
        return self if same else Zone(self.size, group)

    def waves(self, cells: np.ndarray) -> np.ndarray:
        """The matrix (cell, point) that takes X(k) to X(R) = (1/N) Σ_k exp(−ik·R) X(k)."""
        momenta = 2 * np.pi * np.indices(self.size).reshape(len(self.size), -1).T / self.size
        orbit, angles = self.orbit.ravel(), (momenta @ cell for cell in cells)
        sums = [np.bincount(orbit, np.cos(x)) - 1j * np.bincount(orbit, np.sin(x)) for x in angles]
        return np.array(sums) / len(orbit)

    def mirrors(self, axis: int) -> bool:
        """Whether reversing this axis alone is a symmetry."""
        mirror = np.eye(len(self.size), dtype=int)
        mirror[axis, axis] = -1
        return any(np.array_equal(matrix, mirror) for matrix in self.group)
