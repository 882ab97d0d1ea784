"""The supercell of Wannier90's k-grid, in which its orbitals are periodic.

An element to the cell R is the same number as that to R + T, for each vector T of the supercell.
It belongs to the image where the two orbitals are closest.
"""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from qttnegf.deck.wannier90.elements import Elements
from qttnegf.system.neighbours import nearest_cells

_SAME_LENGTH = 1e-5
"""In Å; Wannier90's default for images that share an element."""


@dataclass(frozen=True)
class Supercell:
    vectors: np.ndarray
    """Of the crystal, as (vector, Cartesian component)."""
    grid: np.ndarray
    """The number of k-points along each vector, or 0 where it is not known."""

    @classmethod
    def of(cls, listed: Elements, vectors: np.ndarray) -> "Supercell":
        """The grid whose cells the file lists once each, when weighted by their degeneracies."""
        cells, weights = listed.cells[:: listed.count**2], 1 / listed.degeneracies
        total = round(weights.sum())
        spans = np.ptp(cells, axis=0) + 1
        divisors = [[n for n in range(1, min(span, total) + 1) if total % n == 0] for span in spans]
        for grid in itertools.product(*divisors):
            if np.prod(grid) == total:
                classes = np.ravel_multi_index(tuple(cells.T), grid, mode="wrap")
                if np.allclose(np.bincount(classes, weights, total), 1):
                    return cls(vectors, np.array(grid))
        # The file was cut down or written by hand. Only an axis without cells is then certain.
        return cls(vectors, (spans == 1).astype(int))

    def spread(self, elements: Elements, positions: np.ndarray, nearest: bool = False) -> float:
        """Σ |H|² d² over the lengths d of the elements, as they stand or to the nearest image."""
        lengths = elements.lengths(positions)
        distances = np.linalg.norm(lengths @ self.vectors, axis=1)
        if nearest:
            distances = self._images(lengths)[2].min(axis=1)
        return float(np.abs(elements.values[:, 0]) ** 2 @ distances**2)

    def to_nearest_images(self, elements: Elements, positions: np.ndarray) -> Elements:
        """What a _wsvec.dat for these centres would do."""
        first, steps, distances = self._images(elements.lengths(positions))
        nearest = distances <= distances.min(axis=1, keepdims=True) + _SAME_LENGTH
        source, step = np.nonzero(nearest)
        return replace(
            elements,
            cells=(elements.cells + first)[source] + steps[step],
            orbitals=elements.orbitals[source],
            values=(elements.values / nearest.sum(axis=1, keepdims=True))[source],
            places=elements.places[source],
        )

    def _images(self, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return nearest_cells(lengths, np.diag(self.grid)[self.grid > 0], self.vectors)
