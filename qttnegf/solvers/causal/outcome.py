"""What the work on one panel comes to, and how well its nodes resolve that."""

from dataclasses import dataclass, field
from typing import Generic, TypeVar

import numpy as np

from qttnegf.contour.panels import PanelRule, over_flavours
from qttnegf.solvers.base import Tail
from qttnegf.solvers.causal.strips import largest

Rows = TypeVar("Rows")

# Last coefficients that fall by less than the first number for each function hide an error, which
# at the second is this many times their size. The numbers are fitted to much tighter runs.
_FALLS, _HIDDEN = (0.5, 0.8), 7.0
_ROUNDING = 4  # units in the last place, of the largest value, that count as no coefficient


@dataclass(frozen=True)
class Attempt(Generic[Rows]):
    """The iteration on one panel. All but its `rows` is the same on every rank."""

    rows: Rows
    iterations: int
    change: float
    unresolved: float = np.inf
    """The estimated error of interpolating inside the panel; infinite if the iteration failed."""
    correlations: dict[str, np.ndarray] = field(default_factory=dict)
    """−i Tr[Σ∗G]^<(t,t)/λ per site and spin at the nodes, for each left vertex λ."""
    size: float = 0.0
    """The largest value of any function."""


@dataclass(frozen=True)
class Finished:
    """Equal-time values at the start, the nodes and the end of an accepted panel."""

    by_point: dict[str, np.ndarray]
    """Series at this rank's points of G, such as "occupations"; those come first on each axis."""
    shared: dict[str, np.ndarray]
    tail: Tail = Tail()


def occupations(statistical: np.ndarray) -> np.ndarray:
    """ρ as it is stored, from F(t,t) as (point, time, a, b). With one flavour it is a number."""
    rho = (np.eye(statistical.shape[-1]) - statistical) / 2
    return rho[..., 0, 0].real.copy() if rho.shape[-1] == 1 else rho


def unresolved(rule: PanelRule, values: np.ndarray, flavours: int = 1) -> float:
    """The error of interpolating along the last axis, (node, flavour), and along another time."""
    matrix = over_flavours(rule.to_series[-2:].T * rule.next_term, flavours).astype(values.dtype)
    return largest(values.reshape(-1, len(matrix)) @ matrix)


def aliased(rule: PanelRule, strip: np.ndarray, flavours: int) -> float:
    """The further error from a weak wave that is too fast for the nodes.

    It shows as last coefficients that hardly fall, and yet lie above rounding error.
    """
    at_end = np.abs(rule.functions[:, -6:-2].sum(axis=0))
    matrix = over_flavours(rule.to_series[-4:].T * at_end, flavours).astype(strip.dtype)
    terms = np.abs(matrix.T @ strip.reshape(len(strip), 2 * strip.shape[2], len(matrix)).mT)
    sizes = terms.max(axis=2, initial=0).reshape(len(strip), 2, 2, flavours).max(axis=3)
    # A wave may show in the even or in the odd functions alone, so each is judged by itself.
    earlier, last = sizes.astype(float).swapaxes(0, 1)
    noise = _ROUNDING * np.finfo(strip.dtype).eps * largest(strip)
    hidden = np.interp(np.sqrt(last / (earlier + 1e-300)), _FALLS, [0, _HIDDEN])
    return float((hidden * (last - noise)).max(initial=0))
