"""Paths through the Brillouin zone, on the points of the grid."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from qttnegf.analysis.results import Results
from qttnegf.errors import InputError

# In units of π. A lattice has the corners that lie within its own axes.
_CORNERS = {"Γ": (0, 0, 0), "X": (1, 0, 0), "Y": (0, 1, 0), "M": (1, 1, 0), "R": (1, 1, 1)}


@dataclass(frozen=True)
class ZonePath:
    indices: np.ndarray
    """Momentum indices, with axes (place on the path, direction)."""
    corners: dict[int, str]
    """The names of the corners, by their places."""


def whole_zone(results: Results) -> np.ndarray:
    size = results.problem.size
    return np.indices(size).reshape(len(size), -1).T


def momentum(text: str) -> list[int]:
    """Indices from text such as "3,2"."""
    try:
        return [int(word) for word in text.split(",")]
    except ValueError:
        raise InputError(
            f"k = {text}: give one whole index j per axis (k = 2πj/L), as in 3,2"
        ) from None


def zone_path(results: Results, text: str, most_steps: int | None = None) -> ZonePath:
    """The grid points nearest to a path such as "G-X-M-G" or "0,0-4,2".

    A leg has `most_steps` steps at most. On an odd length, π means the point just below it.
    """
    corners = [_corner(results, word.strip()) for word in text.split("-")]
    if len(corners) < 2:
        raise InputError(f"path = {text}: join two or more corners with hyphens, as in G-X")
    indices, names = [corners[0][1]], {0: corners[0][0]}
    for (_, start), (name, stop) in pairwise(corners):
        steps = int(np.abs(stop - start).max())
        leg = np.linspace(start, stop, min(steps, most_steps or steps) + 1)
        indices.extend(np.rint(leg[1:]).astype(int))
        names.setdefault(len(indices) - 1, name)
    return ZonePath(np.array(indices), names)


def _corner(results: Results, word: str) -> tuple[str, np.ndarray]:
    size = np.array(results.problem.size)
    if word[:1].isdigit():
        results.point(momentum(word))
        return word, np.array(momentum(word))
    known = {name: at[: len(size)] for name, at in _CORNERS.items() if not any(at[len(size) :])}
    name = "Γ" if word.upper() in ("G", "GAMMA") else word.upper()
    if name not in known:
        raise InputError(
            f"path corner {word!r}: this lattice has {', '.join(known)} (G stands for Γ); "
            "momentum indices serve too"
        )
    return name, np.array(known[name]) * (size // 2)
