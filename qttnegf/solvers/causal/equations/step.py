"""One Dyson equation on the open strip, for a few points at once.

    step = equation.step(…)
    solution = step.solve(strip, given, last)      in each iteration
    edge, moments = step.close(strip, kernel, solution)

Of the collision integral C = K ∗ X, the part with s in the open panel is X @ V, with a matrix V on
(node, flavour), and is solved for. The rest, H, is a product of K with the history. The strip is
linear in H, so a later iteration needs only the change of K, and H is never kept.
`strips` has the axes, and `quadrature` the components of C.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qttnegf.solvers.causal.equations.quadrature import Quadrature, mixed
from qttnegf.solvers.causal.history.integral import history_integral
from qttnegf.solvers.causal.history.rows import History
from qttnegf.solvers.causal.strips import largest, newest

# Round n on the diagonal tile gains (strength · width)² / (2n)², so these are far more than needed.
_MOST_ROUNDS = 30


class Iterated(NamedTuple):
    """A strip that the iteration improves."""

    whole: np.ndarray
    change: np.ndarray | None = None
    """What the last iteration added to its newest columns; None in the first."""

    def mapped(self, linear: Callable[[np.ndarray], np.ndarray]) -> "Iterated":
        return Iterated(linear(self.whole), None if self.change is None else linear(self.change))

    def at(self, rows: slice) -> "Iterated":
        return self.mapped(lambda strip: strip[rows])

    @property
    def news(self) -> np.ndarray:
        """What the equations have not seen yet."""
        return self.whole if self.change is None else self.change


def updated(kept: np.ndarray | None, new: np.ndarray) -> Iterated:
    """Put new values into the newest columns of the `kept` strip. `new` becomes the change."""
    if kept is None:
        return Iterated(new)
    old = newest(kept, new.shape[2])
    new -= old
    old += new
    return Iterated(kept, new)


class Given(NamedTuple):
    """What an equation takes from the others. Its strips are zero before their first column."""

    kernel: Iterated
    source: Iterated | None = None
    """P in X = P + K ∗ X."""
    potential: np.ndarray | None = None
    """The part δh(t) of the kernel that is local in time, as (point, node, a, b)."""


class Edge(NamedTuple):
    """A vector y, whose first block is the function, at the start of the open panel.

    It is carried along, since the rule is twice as accurate there as between its nodes.
    """

    values: np.ndarray
    """Against the finished columns, as (point, component, column, entry of y)."""
    corner: np.ndarray
    """Against itself, as (point, component, entry, entry)."""


@dataclass(frozen=True)
class Solved:
    """What an iteration leaves, beside its strip."""

    volterra: np.ndarray
    """V."""
    lag: float
    """The last change on the diagonal tile, if that did not converge, and else 0."""


@dataclass(frozen=True)
class Step:
    """The base of those with a kernel. By itself it only records strips, as a bubble needs."""

    history: History
    quadrature: Quadrature
    convolution: np.ndarray | None = None
    """For each point, the matrix from K^⌉ to ∫ K^⌉(t,τ′) X^M(τ′ − τ) dτ′."""

    def solve(self, strip: np.ndarray, given: Given, last: Solved | None) -> Solved:
        """Overwrite `strip`, which holds the `last` solution, or else a guess."""
        raise NotImplementedError

    def _from_history(self, kernel: Iterated, error: float) -> tuple[np.ndarray, np.ndarray]:
        """H of the kernel's news, and the whole weighted kernel, each on its finished columns."""
        rule, m = self.quadrature, self.quadrature.imaginary
        weighted = rule.weighted(kernel.whole)
        news = weighted if kernel.change is None else rule.weighted(kernel.change)
        integral = history_integral(self.history, news, error)
        if m and self.convolution is not None and news.shape[2] == rule.past:
            integral[:, :, :m] += mixed(self.convolution, kernel.news[:, :, :m])
        return integral, weighted

    def _settled(
        self, tile: np.ndarray, improve: Callable[[np.ndarray], np.ndarray]
    ) -> tuple[np.ndarray, float]:
        """The fixed point of a Volterra equation on the diagonal tile, and its `lag`."""
        budget = self.quadrature.panel.budget
        for _ in range(_MOST_ROUNDS):
            old, tile = tile, improve(tile)
            lag = largest(tile - old)
            if lag < budget.diagonal or lag < budget.noise / 4 * largest(tile):
                return tile, 0.0
        return tile, lag


def resolvent(matrices: np.ndarray) -> np.ndarray:
    return np.linalg.inv(np.eye(matrices.shape[-1], dtype=matrices.dtype) - matrices)
