"""The corners of a path through the Brillouin zone, from text such as "G-X-0.5,1/4|M-G"."""

import itertools
import re
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from qttnegf.analysis.corners import Corners, corners_of
from qttnegf.deck import Deck
from qttnegf.errors import InputError

# A hyphen joins two corners, unless it stands where the sign of a number or an exponent would.
_JOINT = re.compile(r"(?<=[^-,(\s])(?<![\d.][eE])\s*-")
_MOST_ZONES = 1000  # further out, a momentum would lose digits


@dataclass(frozen=True)
class Stop:
    label: str
    momentum: np.ndarray
    """In units of the reciprocal vectors."""


Route = list[list[Stop]]
"""Unbroken pieces, each of two or more stops. From one to the next the path jumps."""


def route_of(deck: Deck, text: str | None) -> Route:
    """Without text it is the `kpoint_path` of a Wannier90 model, or the lattice's usual path."""
    corners, size = corners_of(deck.crystal_model()), np.array(deck.model.size)
    own = _own_route(deck)
    if text is None and own:
        return own
    named = {_name(stop.label): stop for piece in own[::-1] for stop in piece[::-1]}
    route = [
        [_stop(word.strip(), corners, named, size) for word in _JOINT.split(piece)]
        for piece in (corners.tour if text is None else text).split("|")
    ]
    if any(len(piece) < 2 for piece in route):
        raise InputError(
            f"path = {text}: join two or more corners with hyphens, as in {corners.tour}"
        )
    return route


def indices(text: str) -> list[int]:
    """Momentum indices from text such as "3,2"."""
    try:
        return [int(word) for word in text.split(",")]
    except ValueError:
        raise InputError(
            f"k = {text}: give one whole index j per axis (k = 2πj/L), as in 3,2"
        ) from None


def named_momentum(deck: Deck, text: str) -> np.ndarray:
    """In units of the reciprocal vectors, from a corner's name or from text such as "2/3,0.25"."""
    corner = text.strip() if text.strip()[:1].isalpha() else f"({text.strip().strip('()')})"
    return route_of(deck, f"{corner}-{corner}")[0][0].momentum


def _own_route(deck: Deck) -> Route:
    route: Route = []
    for leg in (deck.crystal and deck.crystal.kpoint_path) or []:
        start, stop = (Stop(corner.label, np.array(corner.k, float)) for corner in leg)
        start, stop = (replace(s, label="Γ") if _name(s.label) == "Γ" else s for s in (start, stop))
        if not route or not np.allclose(route[-1][-1].momentum, start.momentum):
            route.append([start])
        route[-1].append(stop)
    return route


def _name(word: str) -> str:
    name = word.upper().replace("′", "'").replace("’", "'")
    return "Γ" if name.lstrip("\\") in ("G", "GAMMA") else name


def _stop(word: str, corners: Corners, named: dict[str, Stop], size: np.ndarray) -> Stop:
    name = _name(word)
    if name in named:
        return named[name]
    if name in corners.points:
        return Stop(corners.label(name), corners.points[name])
    if re.fullmatch(r"\d[\d,\s]*", word):
        return _on_the_grid(word, size)
    if re.match(r"[-+(.\d]", word):
        return _fractional(word, len(size))
    names = dict.fromkeys(itertools.chain(corners.points, named))
    raise InputError(
        f"path corner {word!r}: this lattice has {', '.join(names)} (G stands for Γ); "
        "momentum indices serve too, and so do fractions of the reciprocal vectors"
    )


def _on_the_grid(word: str, size: np.ndarray) -> Stop:
    found = np.array(indices(word))
    if found.shape != size.shape or (found >= size).any():
        available = ", ".join(f"0 to {length - 1}" for length in size)
        raise InputError(
            f"k = {word} is off the {'×'.join(map(str, size))} grid: "
            f"give one whole index j per axis (k = 2πj/L), from {available}"
        )
    return Stop(word, np.asarray(found / size, float))


def _fractional(word: str, dimension: int) -> Stop:
    parts = [part.strip() for part in word.strip("()").split(",")]
    try:
        numbers = np.array([float(Fraction(part) if "/" in part else part) for part in parts])
    except (ValueError, ArithmeticError):
        numbers = np.empty(0)
    if len(numbers) != dimension or not (np.abs(numbers) < _MOST_ZONES).all():
        example = ",".join(["0.25", "1/3", "0"][:dimension])
        raise InputError(
            f"momentum {word}: give one number per axis, in units of the reciprocal vectors, "
            f"as in {example}"
        )
    return Stop(f"({','.join(parts)})", numbers)
