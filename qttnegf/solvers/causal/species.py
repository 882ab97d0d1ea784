"""Which points of G and of the boson are solved for, and how the others follow from them.

A two-time function is held as two components, with the symmetry X(t′,t) = sign · conj X(t,t′):

    SPECTRAL      X^> − X^<          sign −1
    STATISTICAL   i(X^> + X^<)       sign +1

They are real for a boson that is even in q. The mixed function is folded into the same form, with
X^⌉(t,τ) in the role of X^< and ξ X^⌉(t,β−τ) in that of X^>, for τ < β/2 and ξ = ∓1 for fermions
and bosons. It then has the same symmetries and the same diagrams as the rest.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from qttnegf.model import Problem, Zone

SPECTRAL, STATISTICAL = 0, 1
SIGNS = np.array([-1, 1], np.int8)


@dataclass(frozen=True)
class Species:
    name: Literal["green", "boson"]
    statistics: int
    """ξ."""
    real: bool
    points: np.ndarray
    """The points of the zone that are solved for."""
    partners: np.ndarray | None
    """For each, the point that has −conj of its components (G), or the same ones (a boson)."""
    weights: np.ndarray
    """The share of the zone of each, with its partner."""


def electrons(problem: Problem) -> Species:
    """Particle-hole symmetry pairs k with k + π."""
    images = problem.zone.nested if problem.particle_hole_symmetric else None
    return Species("green", -1, False, *_pair_up(problem.zone, images))


def bosons(problem: Problem) -> Species:
    """Particle-hole symmetry keeps the boson even in q where a field breaks inversion."""
    zone, inversion = problem.zone, -np.eye(problem.lattice.dimension)
    real = problem.particle_hole_symmetric or any((g == inversion).all() for g in zone.group)
    return Species("boson", +1, real, *_pair_up(zone, zone.opposite if real else None))


def _pair_up(
    zone: Zone, images: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray | None, np.ndarray]:
    points = np.arange(len(zone))
    if images is None:
        return points, None, zone.weights
    points = points[points <= images]
    return points, images[points], zone.weights[points] * np.where(images[points] == points, 1, 2)


def adjoint(block: np.ndarray) -> np.ndarray:
    """X(t′,t) from X(t,t′), for axes (point, component, time, time)."""
    return SIGNS[:, None, None] * block.conj().swapaxes(2, 3)


def folding(nodes: int, statistics: int) -> np.ndarray:
    """The matrix from X^⌉ at the imaginary nodes to its two components, one after the other."""
    first = np.eye(nodes)[:, : nodes // 2]
    second = statistics * first[::-1]
    return np.concatenate([second - first, 1j * (second + first)], axis=1)
