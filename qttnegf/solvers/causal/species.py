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

from qttnegf.model import Problem

SPECTRAL, STATISTICAL = 0, 1
SIGNS = np.array([-1, 1], np.int8)


@dataclass(frozen=True)
class Species:
    name: Literal["green", "boson"]
    statistics: int
    """ξ."""
    points: np.ndarray
    """The points of the zone that are solved for."""
    partners: np.ndarray | None
    """For each, the point where X^< is conj X^> of this one, given particle-hole symmetry."""
    weights: np.ndarray
    """The share of the zone of each, with its partner."""
    real: bool


def electrons(problem: Problem) -> Species:
    zone = problem.zone
    points = np.arange(len(zone))
    if not problem.particle_hole_symmetric:
        return Species("green", -1, points, None, zone.weights, real=False)
    points = points[points <= zone.nested]
    partners = zone.nested[points]
    weights = zone.weights[points] * np.where(partners == points, 1, 2)
    return Species("green", -1, points, partners, weights, real=False)


def bosons(problem: Problem) -> Species:
    """Particle-hole symmetry makes the boson even in q even where a field breaks inversion."""
    zone = problem.zone
    points = np.arange(len(zone))
    return Species("boson", +1, points, None, zone.weights, real=has_real_boson(problem))


def has_real_boson(problem: Problem) -> bool:
    inversion = -np.eye(problem.lattice.dimension)
    return problem.particle_hole_symmetric or any((g == inversion).all() for g in problem.group)


def adjoint(block: np.ndarray) -> np.ndarray:
    """X(t′,t) from X(t,t′), for axes (point, component, time, time)."""
    return SIGNS[:, None, None] * block.conj().swapaxes(2, 3)


def folding(nodes: int, statistics: int) -> np.ndarray:
    """The matrix from X^⌉ at the imaginary nodes to its two components, one after the other."""
    first = np.eye(nodes)[:, : nodes // 2]
    second = statistics * first[::-1]
    return np.concatenate([second - first, 1j * (second + first)], axis=1)
