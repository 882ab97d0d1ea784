"""The two sublattices of a bipartite crystal."""

import itertools
from dataclasses import dataclass

import numpy as np

from qttnegf.errors import InputError
from qttnegf.system.bonds import Bonds
from qttnegf.system.crystal import Crystal
from qttnegf.system.flavours import doubled

SAME, SWAP = np.eye(2), np.eye(2)[::-1]
ALTERNATING = np.diag([1.0, -1.0])
_LENGTH_DIGITS = 4  # bonds that agree to so many digits are one shell


@dataclass(frozen=True)
class Sublattices:
    """Orbital a of cell R lies on the sublattice (parity[a] + stagger · R) mod 2."""

    parity: np.ndarray
    stagger: np.ndarray

    def crossing(self, cells: np.ndarray) -> np.ndarray:
        """Whether a bond joins the two sublattices, as (cell, a, b)."""
        return ((cells @ self.stagger)[:, None, None] + self.parity - self.parity[:, None]) % 2 == 1

    def swapping(self, bonds: Bonds) -> Bonds:
        """The bonds between two flavours an orbital, which swap names on the odd sublattice."""
        odd = self.crossing(bonds.cells)
        values = doubled(bonds.values * odd, SWAP) + doubled(bonds.values * ~odd, SAME)
        return Bonds(bonds.cells, values)


def sublattices(crystal: Crystal) -> Sublattices:
    """Those between which the shortest hoppings lead; as many shells count as fix them."""
    cells, present = crystal.hoppings.cells, crystal.largest_hoppings.values != 0
    lengths = np.linalg.norm(crystal.distances(cells), axis=-1).round(_LENGTH_DIGITS)
    # Along a vector that no hopping follows, the pattern simply repeats.
    extended = np.abs(cells[present.any(axis=(1, 2))]).sum(axis=0) > 0
    choices = [np.array(q) for q in itertools.product(*(range(1 + e) for e in extended))]
    for shell in sorted(set(lengths[present].tolist())):
        bonds = present & (lengths <= shell)
        found = [_coloured(cells, bonds, stagger) for stagger in choices]
        fitting = [s for s in found if s.crossing(cells)[bonds].all()]
        if not fitting:
            break
        if len(fitting) == 1 and fitting[0].parity.min() >= 0:
            return fitting[0]
    raise InputError("its shortest hoppings do not divide it into two sublattices")


def _coloured(cells: np.ndarray, bonds: np.ndarray, stagger: np.ndarray) -> Sublattices:
    """Alternate along the bonds from orbital 0. Orbitals that they miss get negative numbers."""
    parity = np.full(bonds.shape[1], -1)
    while (parity == -1).any():
        first = int(np.argmax(parity == -1))
        base = -4 if first else 0  # even, so that `crossing` holds among those orbitals too
        parity[first], queue = base, [first]
        for a in queue:
            for cell, b in zip(*np.nonzero(bonds[:, a]), strict=True):
                if parity[b] == -1:
                    parity[b] = base + (parity[a] + 1 + cells[cell] @ stagger) % 2
                    queue.append(b)
    return Sublattices(parity, stagger)
