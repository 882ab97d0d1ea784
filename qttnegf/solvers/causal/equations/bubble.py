"""The boson that is its own polarization, B = P, and the base of those that follow from P."""

from collections.abc import Mapping

import numpy as np

from qttnegf.contour.imaginary import ImaginaryAxis
from qttnegf.solvers.causal.equations.base import Equation
from qttnegf.solvers.causal.equations.open_rows import OpenRows
from qttnegf.solvers.causal.equations.step import Edge, Iterated, Step
from qttnegf.solvers.causal.self_energy.real_space import Diagrams
from qttnegf.solvers.causal.self_energy.times import StripTimes
from qttnegf.solvers.causal.strips import newest
from qttnegf.solvers.thermal.state import ThermalBoson
from qttnegf.terms.base import Boson, Diagram


class Bubble(Equation):
    def __init__(self, diagrams: Diagrams, term: Diagram, boson: Boson) -> None:
        super().__init__(diagrams.distributions[term])
        self.boson, self.legs = boson, diagrams.legs[boson]

    def thermal(
        self, axis: ImaginaryAxis, bubble: np.ndarray, strengths: Mapping[str, np.ndarray]
    ) -> tuple[ThermalBoson, np.ndarray]:
        """The boson from P as (point, a, b, τ), and for each point its distance from a pole."""
        return ThermalBoson(bubble), np.ones(len(bubble))

    def step(self, plain: Step, rows: slice, edge: Edge | None, free: np.ndarray | None) -> Step:
        return plain

    def solve(self, rows: OpenRows, bubble: Iterated, times: StripTimes) -> None:
        """Improve the open rows, from P on the columns of `times`."""
        rows.strip = newest(bubble.whole, rows.quadrature.columns)
