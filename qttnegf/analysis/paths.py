"""Paths through the Brillouin zone, on the points of a run's grid or as unbroken lines."""

import itertools
from dataclasses import dataclass

import numpy as np

from qttnegf.analysis.corners import Corners, corners_of
from qttnegf.analysis.results import Results
from qttnegf.errors import InputError
from qttnegf.system.crystal import Crystal

_POINTS_OF_A_LINE = 240  # enough for smooth curves in a figure


@dataclass(frozen=True)
class ZonePath:
    indices: np.ndarray
    """Momentum indices, with axes (place on the path, direction)."""
    corners: dict[int, str]
    """The names of the corners, by their places."""


@dataclass(frozen=True)
class ZoneLine:
    momenta: np.ndarray
    """In units of the reciprocal vectors, with axes (place on the path, direction)."""
    distances: np.ndarray
    """The Cartesian length of the path up to each place."""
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


def tour(results: Results) -> str:
    """The lattice's usual path, such as Γ-K-M-Γ on a hexagonal one."""
    return corners_of(results.problem.crystal).tour


def cut(results: Results) -> str:
    """The line on which occupations are shown."""
    return corners_of(results.problem.crystal).cut


def zone_path(results: Results, text: str, most_steps: int | None = None) -> ZonePath:
    """The grid points nearest to a path such as "G-X-M-G" or "0,0-4,2".

    A leg has `most_steps` steps at most. On an odd length of a rectangular lattice, π means the
    point just below it. On other lattices a corner that the grid misses is marked, as in ≈K.
    """
    crystal, size = results.problem.crystal, np.array(results.problem.size)
    corners = corners_of(crystal)
    stops = []
    for label, point in _stops(text, corners, size):
        exact = point * size
        if corners.rectangular:
            index = np.floor(exact + 1e-6).astype(int)
        else:
            index = _nearest_on_grid(exact, _reciprocal(crystal) / size[:, None])
            label = label if np.allclose(index, exact) else f"≈{label}"
        stops.append((label, index))

    indices, names = [stops[0][1]], {0: stops[0][0]}
    for (_, start), (name, stop) in itertools.pairwise(stops):
        indices.extend(_leg(start, stop, most_steps, corners.rectangular)[1:])
        names.setdefault(len(indices) - 1, name)
    return ZonePath(np.array(indices) % size, names)


def zone_line(crystal: Crystal, size: list[int], text: str | None) -> ZoneLine:
    """Nearly even steps along a path, by default the lattice's usual one."""
    corners = corners_of(crystal)
    labels, points = zip(*_stops(text or corners.tour, corners, np.array(size)), strict=True)
    lengths = np.linalg.norm(np.diff(points, axis=0) @ _reciprocal(crystal), axis=1)
    if not lengths.any():
        raise InputError(f"path = {text}: the corners are all one point; name two different ones")
    steps = np.ceil(_POINTS_OF_A_LINE * lengths / lengths.sum()).astype(int)
    ends = np.cumsum([0, *steps])
    places = np.arange(ends[-1] + 1)
    return ZoneLine(
        momenta=np.column_stack([np.interp(places, ends, axis) for axis in np.transpose(points)]),
        distances=np.interp(places, ends, np.cumsum([0, *lengths])),
        corners=dict(zip(ends.tolist(), labels, strict=True)),
    )


def _leg(
    start: np.ndarray, stop: np.ndarray, most_steps: int | None, rectangular: bool
) -> np.ndarray:
    """The grid points from one corner to the next, as (place, direction)."""
    steps = int(np.abs(stop - start).max())
    places = min(steps, most_steps or steps) + 1
    # Γ-K runs along (2, 1), so only every other step lies on it, and the others would zigzag.
    exact_steps = int(np.gcd.reduce(stop - start))
    if not rectangular and 0 < steps <= 2 * exact_steps:
        taken = np.unique(np.linspace(0, exact_steps, places).round().astype(int))
        return np.asarray(start + np.outer(taken, (stop - start) // exact_steps))
    return np.rint(np.linspace(start, stop, places)).astype(int)


def _reciprocal(crystal: Crystal) -> np.ndarray:
    """The reciprocal vectors, as (vector, Cartesian component)."""
    return 2 * np.pi * np.linalg.pinv(crystal.vectors).T


def _nearest_on_grid(indices: np.ndarray, grid_steps: np.ndarray) -> np.ndarray:
    """On a slanted grid, rounding each index does not give the nearest point."""
    around = np.rint(indices) + list(itertools.product((0, -1, 1), repeat=len(indices)))
    distances = np.linalg.norm((around - indices) @ grid_steps, axis=1)
    # Rounding makes the choice between two equally near points the same on every machine.
    return np.asarray(around[distances.round(9).argmin()], int)


def _stops(text: str, corners: Corners, size: np.ndarray) -> list[tuple[str, np.ndarray]]:
    """The label of each corner, and its momentum in units of the reciprocal vectors."""
    stops = [_stop(word.strip(), corners, size) for word in text.split("-")]
    if len(stops) < 2:
        raise InputError(
            f"path = {text}: join two or more corners with hyphens, as in {corners.tour}"
        )
    return stops


def _stop(word: str, corners: Corners, size: np.ndarray) -> tuple[str, np.ndarray]:
    if word[:1].isdigit():
        indices = np.array(momentum(word))
        if indices.shape != size.shape or (indices >= size).any():
            available = ", ".join(f"0 to {length - 1}" for length in size)
            raise InputError(
                f"k = {word} is off the {'×'.join(map(str, size))} grid: "
                f"give one whole index j per axis (k = 2πj/L), from {available}"
            )
        return word, np.asarray(indices / size, float)
    name = word.upper().replace("′", "'").replace("’", "'")
    name = "Γ" if name in ("G", "GAMMA") else name
    if name not in corners.points:
        raise InputError(
            f"path corner {word!r}: this lattice has {', '.join(corners.points)} "
            "(G stands for Γ); momentum indices serve too"
        )
    return corners.label(name), corners.points[name]
