"""The irreducible points of the Brillouin zone under the symmetries that the drive leaves.

Every symmetry permutes and mirrors the axes. It acts on site indices as it does on momentum
indices, so the same points also serve as the irreducible sites.
"""

import itertools
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike


def point_group(size: Sequence[int], polarizations: Sequence[Sequence[float]]) -> list[np.ndarray]:
    """The signed permutation matrices that keep the lattice and every polarization."""
    identity = np.eye(len(size), dtype=int)
    candidates = (
        identity[list(order)] * signs
        for order in itertools.permutations(range(len(size)))
        for signs in itertools.product((1, -1), repeat=len(size))
    )
    return [
        matrix
        for matrix in candidates
        if np.array_equal(np.abs(matrix) @ size, size)
        and all(np.array_equal(matrix @ vector, vector) for vector in polarizations)
    ]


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
    def opposite(self) -> np.ndarray:
        """The point of −k, for each k."""
        return self.locate(-self.indices)

    @property
    def nested(self) -> np.ndarray:
        """The point of k + (π, …, π), for each k of a lattice with even lengths."""
        return self.locate(self.indices + np.array(self.size) // 2)

    def mirrors(self, axis: int) -> bool:
        """Whether reversing this axis alone is a symmetry."""
        mirror = np.eye(len(self.size), dtype=int)
        mirror[axis, axis] = -1
        return any(np.array_equal(matrix, mirror) for matrix in self.group)
