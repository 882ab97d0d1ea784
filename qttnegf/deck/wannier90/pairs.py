"""The default pairs of V between Wannier functions, whose centres scatter about their atoms."""

import numpy as np

from qttnegf.system.neighbours import Link, nearest_cells, neighbours

SAME_ATOM = 0.5
"""In Å. The centres on one atom scatter by up to 0.2, and no two atoms are closer than 0.74."""


def default_pairs(
    vectors: np.ndarray, positions: np.ndarray, atoms: np.ndarray, along: np.ndarray
) -> list[Link]:
    """The nearest neighbours, once each centre is put on its atom.

    Centres that are near no known atom, but near each other, are put at their mean.
    """
    sites, count = positions.copy(), len(positions)
    owners = np.full(count, -1)
    for index, anchor in enumerate([*atoms, *positions]):
        free = np.flatnonzero(owners < 0)
        if index >= len(atoms) and index - len(atoms) not in free:
            continue
        offsets = anchor - positions[free]
        first, steps, distances = nearest_cells(offsets, np.eye(3, dtype=int), vectors)
        near = distances.min(axis=1) < SAME_ATOM
        moves = (offsets + first + steps[distances.argmin(axis=1)])[near]
        sites[free[near]] += moves if index < len(atoms) else moves - moves.mean(axis=0)
        owners[free[near]] = index
    return neighbours(vectors, sites, along=along)
