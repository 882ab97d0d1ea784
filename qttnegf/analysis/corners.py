"""The named points of a crystal's Brillouin zone, found from the shape of its cell.

Hexagonal and cubic lattices have their usual names, whichever vectors a deck happens to choose.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from qttnegf.system.crystal import Crystal
from qttnegf.system.neighbours import shortest_basis

# Lengths and cosines within this count as equal, so that 0.866 or 0.87 may stand for √3/2.
_SLACK = 0.01
# In units of the reciprocal vectors. A lattice has the corners that lie within its own axes.
_HALVES = {
    "X": (1 / 2, 0, 0),
    "Y": (0, 1 / 2, 0),
    "Z": (0, 0, 1 / 2),
    "M": (1 / 2, 1 / 2, 0),
    "R": (1 / 2, 1 / 2, 1 / 2),
}
# The same for two vectors at 60°, and a third at right angles to them.
_HEXAGONAL = {
    "K": (2 / 3, 1 / 3, 0),
    "M": (1 / 2, 0, 0),
    "K'": (1 / 3, -1 / 3, 0),
    "A": (0, 0, 1 / 2),
    "H": (2 / 3, 1 / 3, 1 / 2),
    "L": (1 / 2, 0, 1 / 2),
}
# In units of 2π/a along the edges of the cube.
_FACE_CENTRED = {
    "X": (0, 1, 0),
    "W": (1 / 2, 1, 0),
    "K": (3 / 4, 3 / 4, 0),
    "L": (1 / 2, 1 / 2, 1 / 2),
    "U": (1 / 4, 1, 1 / 4),
}
_BODY_CENTRED = {"H": (0, 1, 0), "N": (1 / 2, 1 / 2, 0), "P": (1 / 2, 1 / 2, 1 / 2)}


@dataclass(frozen=True)
class Corners:
    points: dict[str, np.ndarray]
    """By name, in units of the crystal's own reciprocal vectors."""
    tour: str
    """The usual path of a band plot."""
    cut: str
    """One line on which to show occupations, from the top of a simple band downwards."""
    rectangular: bool = False
    """Whether the crystal's vectors are at right angles, so that the grid is a plain one."""
    conventional: bool = True
    """If not, the letters are mere abbreviations, and a figure shows the coordinates."""

    def label(self, name: str) -> str:
        if self.conventional or name == "Γ":
            return name
        return "(" + ",".join(f"{k + 0.0:g}".replace("0.5", "½") for k in self.points[name]) + ")"


def corners_of(crystal: Crystal) -> Corners:
    """Vectors along which no bond leads, such as the vacuum above a layer, do not count."""
    joined = crystal.largest_hoppings.joined_axes
    own = np.eye(crystal.dimension, dtype=int)[joined if joined.any() else slice(None)]
    vectors = crystal.vectors
    if _is_rectangular(own @ vectors):
        return _halves(own, rectangular=True)
    shortest = shortest_basis(own, vectors)
    if _is_rectangular(shortest @ vectors):
        return _halves(shortest)
    if (basis := _hexagonal_basis(shortest, vectors)) is not None:
        tour = "G-K-M-G" if len(basis) == 2 else "G-K-M-G-A-H-L-A"
        return Corners(_points(_HEXAGONAL, basis), tour, "K-G")
    if (cube := _cubic_cell(shortest, vectors)) is not None:
        lattice_points = round(abs(np.linalg.det(cube)))
        if lattice_points == 4:
            return Corners(_points(_FACE_CENTRED, cube), "L-G-X-W-K-G", "X-G")
        if lattice_points == 2:
            return Corners(_points(_BODY_CENTRED, cube), "G-H-N-G-P-H", "H-G")
    return _halves(own, conventional=False)


def _halves(basis: np.ndarray, rectangular: bool = False, conventional: bool = True) -> Corners:
    tour = ("G-X", "G-X-M-G", "G-X-M-G-R")[len(basis) - 1]
    cut = ("X-G", "M-X", "R-X")[len(basis) - 1]
    return Corners(_points(_HALVES, basis), tour, cut, rectangular, conventional)


def _points(
    table: dict[str, tuple[float, float, float]], basis: np.ndarray
) -> dict[str, np.ndarray]:
    """Points given as k·a′/2π, for the rows a′ of `basis`, in the crystal's own units.

    Here and below, a basis holds whole multiples of the crystal's vectors, as (row, vector).
    """
    count, inverse = len(basis), np.linalg.pinv(basis)
    named = {"Γ": (0, 0, 0)} | table
    return {
        name: (inverse @ k[:count]).round(12) for name, k in named.items() if not any(k[count:])
    }


def _cosines(vectors: np.ndarray) -> np.ndarray:
    units = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    return np.asarray(units @ units.T)


def _is_rectangular(vectors: np.ndarray) -> bool:
    return bool(np.allclose(_cosines(vectors), np.eye(len(vectors)), atol=_SLACK))


def _hexagonal_basis(shortest: np.ndarray, vectors: np.ndarray) -> np.ndarray | None:
    """The rows in the order and with the signs that `_HEXAGONAL` assumes, if there are such."""
    count = len(shortest)
    wanted = np.array([[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]])[:count, :count]
    for order, sign in itertools.product(itertools.permutations(range(count)), (1, -1)):
        basis = shortest[list(order)] * np.array([[1], [sign], [1]])[:count]
        first, second = np.linalg.norm(basis[:2] @ vectors, axis=1)
        if abs(first / second - 1) < _SLACK and np.allclose(
            _cosines(basis @ vectors), wanted, atol=_SLACK
        ):
            return np.asarray(basis)
    return None


def _cubic_cell(shortest: np.ndarray, vectors: np.ndarray) -> np.ndarray | None:
    """The edges of a centred cubic lattice's cube, which lead to its six second neighbours."""
    if len(shortest) < 3:
        return None
    steps = [step for step in itertools.product(range(-2, 3), repeat=3) if step > (0, 0, 0)]
    cells = np.array(steps) @ shortest
    lengths = np.linalg.norm(cells @ vectors, axis=1)
    second = lengths[lengths > (1 + _SLACK) * lengths.min()].min()
    edges = cells[np.abs(lengths / second - 1) < _SLACK]
    return edges if len(edges) == 3 and _is_rectangular(edges @ vectors) else None
