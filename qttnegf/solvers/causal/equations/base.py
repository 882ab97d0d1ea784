"""What each kind of two-time function must say for itself."""

from abc import ABC, abstractmethod

import numpy as np

from qttnegf.contour.panels import PanelRule
from qttnegf.solvers.causal.equations.step import Edge, Step
from qttnegf.solvers.causal.outcome import unresolved
from qttnegf.solvers.causal.self_energy.distribution import Distribution
from qttnegf.solvers.causal.start import Start
from qttnegf.solvers.causal.strips import largest


class Equation(ABC):
    """The Dyson equation of a function at this rank's points. `rows` are places among those."""

    blocks = 1
    """Those of its vector y, each of which runs over the flavours."""
    keeps_moments = False
    """Whether ⟨y y†⟩ at equal times is stored for each point."""
    has_momenta = True
    """Whether its points are those of a zone, over which it has an average."""
    limits_the_window = True
    """Whether old columns must stay until it has decayed there."""

    def __init__(self, where: Distribution) -> None:
        self.where, self.species = where, where.species
        self.entries = self.blocks * self.species.flavours

    def convolution(self, start: Start, rows: slice) -> np.ndarray | None:
        """As `Step.convolution`; None without a thermal self-energy, or without a kernel."""
        return None

    def first_edge(self, start: Start, rows: slice) -> Edge | None:
        """That at t = 0, for a function that propagates."""
        return None

    def imaginary_weights(self, start: Start) -> np.ndarray:
        """Those of the imaginary branch in C_F, on (component, folded column)."""
        return start.imaginary_weights[self.species.statistics]

    @abstractmethod
    def step(self, plain: Step, rows: slice, edge: Edge | None, free: np.ndarray | None) -> Step:
        """Its own step, from a `plain` one. `free` is Φ(t), where that comes from a mean field."""

    def error(self, rule: PanelRule, strip: np.ndarray) -> float:
        """That of interpolating the strip between its nodes."""
        return unresolved(rule, strip, self.species.flavours)

    def size(self, strip: np.ndarray, rows: slice = slice(None)) -> float:
        """The largest value at these points, on the scale on which errors are measured."""
        return largest(strip[rows])

    def observed(self, moments: np.ndarray) -> dict[str, np.ndarray]:
        """Sums over the zone to be stored, from ⟨y y†⟩ as (my point, time, entry, entry)."""
        return {}
