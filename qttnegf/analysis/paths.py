"""Paths through the Brillouin zone, on the points of a run's grid or as unbroken lines."""

import itertools
from dataclasses import dataclass

import numpy as np

from qttnegf.analysis.corners import corners_of
from qttnegf.analysis.results import Results
from qttnegf.analysis.routes import Stop, route_of
from qttnegf.deck import Deck
from qttnegf.errors import InputError
from qttnegf.system.crystal import Crystal

_POINTS_OF_A_LINE = 240  # enough for smooth curves in a figure
MOST_POINTS = 10_000


@dataclass(frozen=True)
class ZonePath:
    indices: np.ndarray
    """Momentum indices, with axes (place on the path, direction)."""
    corners: dict[int, str]
    """The names of the corners, by their places."""


@dataclass(frozen=True)
class Momenta:
    """Anywhere in the zone. In a field they are kinetic momenta."""

    momenta: np.ndarray
    """In units of the reciprocal vectors, with axes (place, direction)."""


@dataclass(frozen=True)
class ZoneLine(Momenta):
    distances: np.ndarray
    """The Cartesian length of the path up to each place."""
    corners: dict[int, str]
    """The names of the corners, by their places."""

    def columns(self) -> dict[str, np.ndarray]:
        return {"distance": self.distances} | {f"k_{i}": k for i, k in enumerate(self.momenta.T)}


def whole_zone(results: Results) -> np.ndarray:
    size = results.problem.size
    return np.indices(size).reshape(len(size), -1).T


def tour(results: Results) -> str:
    """The lattice's usual path, such as Γ-K-M-Γ on a hexagonal one."""
    return corners_of(results.problem.crystal).tour


def cut(results: Results) -> str:
    """The line on which occupations are shown."""
    return corners_of(results.problem.crystal).cut


def zone_path(results: Results, text: str, most_steps: int | None = None) -> ZonePath:
    """The grid points nearest to a path such as "G-X-M-G" or "0,0-4,2".

    A leg has `most_steps` steps at most. On an odd length of a rectangular lattice, π means the
    point just below it. Any other corner that the grid misses is marked, as in ≈K.
    """
    results.require_momenta()
    crystal, size = results.problem.crystal, np.array(results.problem.size)
    rectangular = corners_of(crystal).rectangular

    def on_grid(stop: Stop) -> tuple[str, np.ndarray]:
        exact = stop.momentum * size
        if rectangular and np.isin(stop.momentum, (0, 0.5)).all():
            return stop.label, np.floor(exact).astype(int)
        index = _nearest_on_grid(exact, reciprocal(crystal) / size[:, None])
        return stop.label if np.allclose(index, exact) else f"≈{stop.label}", index

    indices: list[np.ndarray] = []
    names: dict[int, str] = {}
    for piece in route_of(results.deck, text):
        stops = [on_grid(stop) for stop in piece]
        _begin_piece(names, len(indices), stops[0][0])
        indices.append(stops[0][1])
        for (_, start), (name, stop) in itertools.pairwise(stops):
            if len(leg := _leg(start, stop, most_steps, rectangular)[1:]):
                indices.extend(leg)
                names[len(indices) - 1] = name
    return ZonePath(np.array(indices) % size, names)


def zone_line(deck: Deck, text: str | None, points: int | None = None) -> ZoneLine:
    """So many momenta in nearly even steps along a path, with one on each corner."""
    vectors, route = reciprocal(deck.crystal_model()), route_of(deck, text)
    legs = [leg for piece in route for leg in itertools.pairwise(piece)]
    lengths = np.array([np.linalg.norm((b.momentum - a.momentum) @ vectors) for a, b in legs])
    if not lengths.any():
        raise InputError(f"path = {text}: the corners are all one point; name two different ones")
    steps = np.ceil(_POINTS_OF_A_LINE * lengths / lengths.sum()).astype(int)
    if points is not None:
        steps = _shared_steps(lengths, points, len(route))

    momenta: list[np.ndarray] = []
    distances: list[float] = []
    names: dict[int, str] = {}
    firsts = [place == 0 for piece in route for place in range(len(piece) - 1)]
    for (start, stop), first, count, length in zip(legs, firsts, steps, lengths, strict=True):
        so_far = distances[-1] if distances else 0.0
        if first:
            _begin_piece(names, len(momenta), start.label)
            momenta.append(start.momentum)
            distances.append(so_far)
        if count:
            momenta.extend(np.linspace(start.momentum, stop.momentum, count + 1)[1:])
            distances.extend(so_far + np.linspace(0, length, count + 1)[1:])
            names[len(momenta) - 1] = stop.label
    return ZoneLine(np.array(momenta), np.array(distances), names)


def reciprocal(crystal: Crystal) -> np.ndarray:
    """The reciprocal vectors, as (vector, Cartesian component)."""
    return 2 * np.pi * np.linalg.pinv(crystal.vectors).T


def _begin_piece(names: dict[int, str], place: int, label: str) -> None:
    """The two sides of a jump share one label, as in X|U."""
    names[max(place - 1, 0)] = f"{names[place - 1]}|{label}" if place - 1 in names else label


def _shared_steps(lengths: np.ndarray, points: int, pieces: int) -> np.ndarray:
    """One step for each leg, and each further one for the leg whose steps are longest."""
    steps = (lengths > 0).astype(int)
    if not steps.sum() + pieces <= points <= MOST_POINTS:
        raise InputError(
            f"points = {points}: this path takes from {steps.sum() + pieces}, which are its "
            f"corners, to {MOST_POINTS}"
        )
    for _ in range(points - pieces - steps.sum()):
        steps[(lengths / steps.clip(1)).argmax()] += 1
    return steps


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


def _nearest_on_grid(indices: np.ndarray, grid_steps: np.ndarray) -> np.ndarray:
    """On a slanted grid, rounding each index does not give the nearest point."""
    around = np.rint(indices) + list(itertools.product((0, -1, 1), repeat=len(indices)))
    distances = np.linalg.norm((around - indices) @ grid_steps, axis=1)
    # Rounding makes the choice between two equally near points the same on every machine.
    return np.asarray(around[distances.round(9).argmin()], int)
