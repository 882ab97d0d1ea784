"""Matrix elements as Wannier90's files list them, and their sum into Hermitian matrices."""

from dataclasses import dataclass

import numpy as np

from qttnegf.deck.crystal import FARTHEST_CELL, MOST_ORBITALS
from qttnegf.deck.wannier90.lines import Lines
from qttnegf.system.bonds import Bonds

ROUNDING = 1e-5
"""The files are rounded to 1e-6 eV. A larger mismatch between equal elements is damage."""


def element_keys(cells: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """One whole number for each (R, m, n), which sorts much faster than rows do."""
    sizes = (2 * FARTHEST_CELL + 1,) * 3 + (MOST_ORBITALS + 1,) * 2
    return np.ravel_multi_index((*(cells.T + FARTHEST_CELL), *pairs.T), sizes, mode="clip")


@dataclass(frozen=True)
class Elements:
    """Matrix elements, one on each row, and the lines that they came from."""

    count: int
    """The number of orbitals."""
    cells: np.ndarray
    """R as (element, lattice vector)."""
    orbitals: np.ndarray
    """m and n as (element, 2), counted from 0."""
    values: np.ndarray
    """As (element, operator): H, or the three components of r."""
    degeneracies: np.ndarray
    """Of the file's cells. The values are divided by them already."""
    source: str
    """The ending of the file that has the values."""
    lines: Lines
    places: np.ndarray

    @property
    def keys(self) -> np.ndarray:
        return element_keys(self.cells, self.orbitals)

    def lengths(self, positions: np.ndarray) -> np.ndarray:
        """R + τ_n − τ_m as (element, vector), in units of the vectors."""
        return np.asarray(self.cells + np.diff(positions[self.orbitals], axis=1)[:, 0])

    def hamiltonian(self) -> Bonds:
        """The matrices of H, if H_nm(−R) = conj H_mn(R) within the file's rounding."""
        cells, matrices, conjugates, entries = self._summed(0)
        if (wrong := np.abs(matrices - conjugates)[entries] > ROUNDING).any():
            index = int(wrong.argmax())
            cell, pair = -self.cells[index], self.orbitals[index, ::-1]
            partner = (self.cells == cell).all(axis=1) & (self.orbitals == pair).all(axis=1)
            found = [self.lines.numbers[place] for place in self.places[partner]]
            cause = "has no conjugate"
            cause = f"differs from the conjugate of line {found[0]}" if found else cause
            cause = f"H is not Hermitian: this element {cause}"
            raise self.lines.mistake(self.places[index], cause)
        return _origin_first(cells, (matrices + conjugates) / 2)

    def hermitian_part(self, operator: int) -> Bonds:
        cells, matrices, conjugates, _ = self._summed(operator)
        return _origin_first(cells, (matrices + conjugates) / 2)

    def _summed(
        self, operator: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, tuple[np.ndarray, ...]]:
        """The sorted cells, X(R) and X(−R)† as (cell, m, n), and the index of each element."""
        if (far := np.abs(self.cells).max(axis=1) > FARTHEST_CELL).any():
            cause = f"this leads farther than the limit of {FARTHEST_CELL} cells"
            raise self.lines.mistake(self.places[far.argmax()], cause)
        # Sorted together with their negatives, the cells are reversed by R → −R, about R = 0.
        both = np.concatenate([self.cells, -self.cells, np.zeros((1, 3), int)])
        keys = element_keys(both, np.zeros((len(both), 2), int))
        _, firsts, which = np.unique(keys, return_index=True, return_inverse=True)
        matrices = np.zeros((len(firsts), self.count, self.count), complex)
        entries = (which[: len(self.cells)], *self.orbitals.T)
        np.add.at(matrices, entries, self.values[:, operator])
        return both[firsts], matrices, matrices[::-1].conj().swapaxes(1, 2), entries


def _origin_first(cells: np.ndarray, matrices: np.ndarray) -> Bonds:
    order = np.roll(np.arange(len(cells)), -(len(cells) // 2))
    return Bonds(cells[order], matrices[order])
