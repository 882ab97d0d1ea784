"""The shells of neighbours in a crystal, found by distance."""

import itertools

import numpy as np

Link = tuple[int, int, list[int]]
"""From orbital a of cell 0 to orbital b of cell R: (a, b, R)."""

# Distances within 1% are one shell, so that 0.333 and 0.866 may stand for 1/3 and √3/2.
_SHELL_WIDTH = 0.01
# Computed centres of orbitals on one atom scatter by this share of the shortest lattice vector.
_SAME_PLACE = 1e-4
# In a basis of shortest vectors the first two shells lie within this many steps along each.
_REACH = 2


def neighbours(
    vectors: np.ndarray, positions: np.ndarray, shell: int = 1, along: np.ndarray | None = None
) -> list[Link]:
    """The pairs of sites at the smallest distance (`shell` 1) or the next (2), each pair once.

    `vectors` has the axes (vector, Cartesian component), and `positions` (orbital, vector). Pairs
    lead to other cells only along the vectors that the mask `along` selects, by default all.
    """
    unit = np.eye(len(vectors), dtype=int)
    basis = shortest_basis(unit if along is None else unit[along], vectors)
    steps = np.array(list(itertools.product(range(-_REACH, _REACH + 1), repeat=len(basis))), int)
    to_steps = np.linalg.pinv(basis @ vectors)

    links: list[Link] = []
    distances: list[float] = []
    for a, b in itertools.combinations_with_replacement(range(len(positions)), 2):
        offset = (positions[b] - positions[a]) @ vectors
        # A position may lie outside the cell, so search around the copy of b closest to a.
        cells = (steps - np.rint(offset @ to_steps).astype(int)) @ basis
        lengths = np.linalg.norm(cells @ vectors + offset, axis=1)
        for cell, length in zip(cells.tolist(), lengths.tolist(), strict=True):
            if a < b or cell > [0] * len(cell):
                links.append((a, b, cell))
                distances.append(length)

    slack = _SAME_PLACE * np.linalg.norm(vectors, axis=1).min()
    inner = outer = -np.inf
    for _ in range(shell):
        inner = outer
        closest = min((length for length in distances if length > inner), default=np.inf)
        outer = closest * (1 + _SHELL_WIDTH) + slack
    return [link for link, length in zip(links, distances, strict=True) if inner < length <= outer]


def nearest_cells(
    lengths: np.ndarray, lattice: np.ndarray, vectors: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The shifts among which is the one that makes each of `lengths` shortest.

    `lengths` has the axes (point, vector), and the shifts are sums of the rows of `lattice`.
    Gives a first shift (point, vector), the steps from it (step, vector), and the Cartesian
    length after both (point, step).
    """
    basis = shortest_basis(lattice, vectors)
    steps = np.array(list(itertools.product((0, -1, 1), repeat=len(basis))), int) @ basis
    first = -np.rint(lengths @ vectors @ np.linalg.pinv(basis @ vectors)).astype(int) @ basis
    near, away = (lengths + first) @ vectors, steps @ vectors
    squares = np.square(near).sum(axis=1)[:, None] + 2 * near @ away.T + np.square(away).sum(axis=1)
    return first, steps, np.sqrt(np.abs(squares))


def shortest_basis(cells: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Rows of whole numbers that span the same lattice as `cells`, with the shortest vectors.

    Each row is shortened by whole multiples of the others until none can be.
    """
    basis = cells.copy()
    shortened = len(basis) > 1
    while shortened:
        shortened = False
        for index, row in enumerate(basis):
            others = np.delete(basis, index, axis=0)
            share = np.floor(row @ vectors @ np.linalg.pinv(others @ vectors)).astype(int)
            trials = row - (share + list(itertools.product((0, 1), repeat=len(others)))) @ others
            lengths = np.linalg.norm(trials @ vectors, axis=1)
            # The margin keeps rounding from swapping two equally long vectors for ever.
            if lengths.min() < (1 - 1e-9) * np.linalg.norm(row @ vectors):
                basis[index], shortened = trials[lengths.argmin()], True
    return basis
