"""The open panel: its nodes, and the quadrature of everything before it."""

from dataclasses import dataclass

import numpy as np

from qttnegf.contour.panels import GaussRule
from qttnegf.model import Problem


@dataclass(frozen=True)
class Panel:
    rule: GaussRule
    start: float
    width: float
    times: np.ndarray
    coupling: np.ndarray
    """λ at the nodes."""
    past_weights: np.ndarray
    """λ(s) ds at the nodes of the finished panels."""

    @classmethod
    def after(cls, edges: np.ndarray, width: float, rule: GaussRule, problem: Problem) -> "Panel":
        times = edges[-1] + width * rule.nodes
        past, weights = rule.on(edges)
        coupling = problem.coupling
        return cls(rule, edges[-1], width, times, coupling(times), weights * coupling(past))

    @property
    def products(self) -> np.ndarray:
        """K @ products[i] @ X is ∫ K λ X from the start to node i."""
        return self.width * self.coupling[:, None] * self.rule.products

    @property
    def nodes_and_end(self) -> np.ndarray:
        return np.append(self.times, self.start + self.width)
