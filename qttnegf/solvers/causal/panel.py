"""The open panel, with the finished ones that its rows reach back to."""

from dataclasses import dataclass, replace

import numpy as np

from qttnegf.contour.panels import PanelRule
from qttnegf.solvers.causal.control.settings import Budget


@dataclass(frozen=True)
class Panel:
    rule: PanelRule
    edges: np.ndarray
    """Those of the finished panels in the window."""
    width: float
    budget: Budget
    imaginary: bool = True
    """Whether the window still holds the imaginary branch."""
    breaks: tuple[int, ...] = ()
    """The columns of tiles, in the whole run, at which real time or a new width begins."""

    def reaching(self, tiles: int) -> "Panel":
        """With only so many finished columns of tiles. The imaginary ones go all together."""
        if tiles >= len(self.edges):
            return self
        return replace(self, edges=self.edges[-tiles - 1 :], imaginary=False)

    @property
    def start(self) -> float:
        return float(self.edges[-1])

    @property
    def end(self) -> float:
        return self.start + self.width

    @property
    def times(self) -> np.ndarray:
        return self.start + self.width * self.rule.nodes

    @property
    def nodes_and_end(self) -> np.ndarray:
        return np.append(self.times, self.end)

    @property
    def integrals(self) -> np.ndarray:
        """The weights (time, node) of ∫ from the start to each of `nodes_and_end`."""
        return self.width * np.vstack([self.rule.partial, self.rule.weights])
