"""Translation-invariant matrices on a lattice: hoppings, interactions and mean fields."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

Bond = tuple[int, int, Sequence[int], complex]
"""From orbital a of cell 0 to orbital b of cell R, with a value: (a, b, R, value)."""


@dataclass(frozen=True, eq=False)
class Bonds:
    """The Hermitian matrix X_ab(R) between orbital a of cell 0 and orbital b of cell R.

    `cells` has the axes (cell, lattice vector), and `values` (cell, a, b). Each R stands once, the
    first is R = 0, and with R there is −R, where X_ba(−R) = conj X_ab(R).
    """

    cells: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, bonds: Iterable[Bond], orbitals: int, dimension: int) -> "Bonds":
        """Each bond is given once, and its conjugate is added. None may lead to its own site."""
        found = {(0,) * dimension: np.zeros((orbitals, orbitals), complex)}
        for a, b, cell, value in bonds:
            there, back = (tuple(sign * int(r) for r in cell) for sign in (1, -1))
            for key, place, entry in ((there, (a, b), value), (back, (b, a), np.conj(value))):
                found.setdefault(key, np.zeros((orbitals, orbitals), complex))[place] += entry
        return cls(np.array(list(found)), np.array(list(found.values())))

    @classmethod
    def of_matrices(
        cls, matrices: Iterable[tuple[Sequence[int], np.ndarray]], orbitals: int, dimension: int
    ) -> "Bonds":
        """As `of`, with all the bonds to a cell R given together, as (R, X_ab)."""
        found = {(0,) * dimension: np.zeros((orbitals, orbitals), complex)}
        for cell, matrix in matrices:
            there, back = (tuple(sign * int(r) for r in cell) for sign in (1, -1))
            for key, entry in ((there, matrix), (back, matrix.conj().T)):
                found[key] = found.get(key, 0) + entry
        return cls(np.array(list(found)), np.array(list(found.values()), complex))

    @classmethod
    def in_cell(cls, matrix: np.ndarray, dimension: int) -> "Bonds":
        return cls(np.zeros((1, dimension), int), np.array([matrix], complex))

    @property
    def within_a_cell(self) -> bool:
        return not self.values[1:].any()

    @property
    def joined_axes(self) -> np.ndarray:
        """For each lattice vector, whether some bond leads to another cell along it."""
        return np.count_nonzero(self.cells[self.values.any(axis=(1, 2))], axis=0) > 0

    def at(self, momenta: np.ndarray) -> np.ndarray:
        """X(k) = Σ_R X(R) exp(ik·R) as (…, a, b), for k in radians per lattice vector."""
        return np.tensordot(np.exp(1j * (momenta @ self.cells.T)), self.values, 1)
