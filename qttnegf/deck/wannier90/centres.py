"""The cell in which each orbital's centre lies, judged by the hoppings.

Wannier90 knows a centre only up to a vector of its supercell, and some of its settings move the
orbitals in one file and not in another. Either way a centre is off by a lattice vector. The bands
do not show that, but the field acts on the length of each hopping. The test is that strong
hoppings are short: the right cells make Σ |H|² d² least.
"""

from dataclasses import dataclass

import numpy as np

from qttnegf.deck.wannier90.elements import Elements
from qttnegf.deck.wannier90.supercell import Supercell
from qttnegf.system.neighbours import nearest_cells

_NOISE = 1e-4
"""In eV. A hopping that symmetry forbids comes out below this, and says nothing of a distance."""
_TIE = 0.98
"""A length or a spread must fall below this share to count as smaller, as centres scatter."""
_DECISIVE = 0.5
"""Without a known cause, centres move only if that shortens their bonds to this share."""


@dataclass(frozen=True)
class Placement:
    shifts: np.ndarray
    """The lattice vectors to add to the centres, as (orbital, vector)."""
    doubtful: np.ndarray
    """The orbitals that might lie in another cell, and were left where they are."""


def translation(
    listed: Elements, positions: np.ndarray, supercell: Supercell, middle: np.ndarray
) -> np.ndarray:
    """Wannier90's shifts into the cell around `middle`, if H has them and the centres do not."""
    shifts = -np.floor(positions - middle + 0.5).astype(int)
    before, after = (supercell.spread(listed, positions + s, nearest=True) for s in (0, shifts))
    return shifts if after < _TIE * before else 0 * shifts


def place(
    elements: Elements, positions: np.ndarray, supercell: Supercell, suspected: bool
) -> Placement:
    """The shifts that make the hoppings short. `suspected` says that the .win gives a cause."""
    weights, bonds = _mean_bonds(elements, positions)
    joined = elements.cells[np.abs(elements.values[:, 0]) > _NOISE].any(axis=0)
    shifts = _gathered(weights, bonds, positions, supercell.vectors, ~joined)
    none, moved = 0 * shifts, np.flatnonzero(shifts.any(axis=1))
    if not len(moved):
        return Placement(none, moved)
    changes = shifts - shifts[:, None]
    before, after = (
        np.sum(weights * changes.any(axis=2) * np.square(x @ supercell.vectors).sum(axis=2))
        for x in (bonds, bonds + changes)
    )
    # On a coarse grid a bond may look long only because it is listed at the wrong image.
    spreads = [supercell.spread(elements, positions + s, nearest=True) for s in (none, shifts)]
    if after > _TIE * before or _TIE * spreads[1] > spreads[0]:
        return Placement(none, moved[:0])
    # With a single k-point along a vector, nothing tells Wannier90 the cell of a centre.
    undefined = not shifts[:, supercell.grid != 1].any()
    if suspected or undefined or after < _DECISIVE**2 * before:
        return Placement(shifts, moved[:0])
    return Placement(none, moved)


def _mean_bonds(elements: Elements, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """W_ab = Σ_R |H_ab(R)|² for a ≠ b, and the mean of R + τ_b − τ_a under it as (a, b, vector)."""
    count, (a, b) = elements.count, elements.orbitals.T
    sizes = np.abs(elements.values[:, 0])
    squares = np.where((sizes > _NOISE) & (a != b), sizes**2, 0)
    weights, sums = np.zeros((count, count)), np.zeros((count, count, 3))
    np.add.at(weights, (a, b), squares)
    np.add.at(sums, (a, b), squares[:, None] * elements.lengths(positions))
    return weights, sums / np.where(weights, weights, 1)[..., None]


def _gathered(
    weights: np.ndarray,
    bonds: np.ndarray,
    positions: np.ndarray,
    vectors: np.ndarray,
    vacuum: np.ndarray,
) -> np.ndarray:
    """The s that make Σ W_ab |bond_ab + s_b − s_a|² small; most orbitals have s = 0.

    The orbital that is bound most strongly to those already placed comes next. One that is bound
    to none, such as a π orbital among σ orbitals, joins them across the `vacuum` axes.
    """
    count, unit = len(weights), np.eye(3, dtype=int)
    shifts, placed = np.zeros((count, 3), int), np.zeros(count, bool)

    def shortened(length: np.ndarray, basis: np.ndarray) -> np.ndarray:
        first, steps, distances = nearest_cells(length[None], basis, vectors)
        shorter = distances.min() < _TIE * np.linalg.norm(length @ vectors)
        return np.asarray((first[0] + steps[distances.argmin()]) * shorter)

    def settle(b: int) -> None:
        if (pull := weights[:, b] * placed).any():
            shifts[b] += shortened(pull @ (bonds[:, b] + shifts[b] - shifts) / pull.sum(), unit)

    for _ in range(count):
        pulls = placed @ weights
        ranking = pulls if pulls[~placed].any() else weights.max(axis=0)
        b = int(np.where(placed, -1, ranking).argmax())
        if pulls[b]:
            shifts[b] = shifts[(weights[:, b] * placed).argmax()]
            settle(b)
        elif placed.any():
            middle = (positions + shifts)[placed].mean(axis=0)
            shifts[b] = shortened((positions[b] - middle) * vacuum, unit[vacuum])
        placed[b] = True
    for b in range(count):  # The first ones were placed before most of their partners.
        settle(b)
    return np.asarray(shifts - shifts[(shifts == shifts[:, None]).all(axis=2).sum(axis=1).argmax()])
