"""What the work on one panel comes to."""

from dataclasses import dataclass, field

import numpy as np

from qttnegf.contour.panels import GaussRule, over_flavours
from qttnegf.solvers.base import Tail


@dataclass(frozen=True)
class Attempt:
    """The iteration on one panel. It is the same on every rank."""

    iterations: int
    change: float
    unresolved: float = np.inf
    """The estimated error of interpolating inside the panel; infinite if the iteration failed."""
    correlations: dict[str, np.ndarray] = field(default_factory=dict)
    """−i Tr[Σ∗G]^<(t,t)/λ per site and spin at the nodes, for each left vertex λ."""
    boson_size: float = 0.0


@dataclass(frozen=True)
class Step:
    """Equal-time values at the start, the nodes and the end of an accepted panel."""

    density_matrix: np.ndarray
    """ρ as (my point, time, a, b), in the basis of the species."""
    variances: np.ndarray
    """⟨δX²⟩ and ⟨δP²⟩, as (2, time)."""
    amplitudes: np.ndarray
    """⟨b⟩ as (time, site), unless the model is uniform."""
    tail: Tail = Tail()


def largest(values: np.ndarray) -> float:
    """The largest real or imaginary part, without the cost of a modulus."""
    parts = values.view(values.real.dtype)
    return float(np.maximum(parts.max(initial=0), -parts.min(initial=0)))


def largest_by_point(values: np.ndarray) -> np.ndarray:
    """`largest` for each index of the first axis."""
    parts = values.view(values.real.dtype).reshape(len(values), -1)
    return np.maximum(parts.max(axis=1), -parts.min(axis=1))


def tail(rule: GaussRule, values: np.ndarray, flavours: int = 1) -> float:
    """The first Legendre coefficient that the nodes miss, for a last axis (node, flavour)."""
    matrix = over_flavours(rule.next_coefficient, flavours).astype(values.dtype)
    return largest(values.reshape(-1, len(matrix)) @ matrix)
