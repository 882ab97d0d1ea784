"""A screened boson: χ = P + (Pv)∗χ."""

from collections.abc import Mapping

import numpy as np

from qttnegf.contour.imaginary import ImaginaryAxis
from qttnegf.solvers.causal.equations.bubble import Bubble
from qttnegf.solvers.causal.equations.open_rows import OpenRows
from qttnegf.solvers.causal.equations.step import Edge, Iterated, Step
from qttnegf.solvers.causal.equations.volterra import Volterra
from qttnegf.solvers.causal.self_energy.times import StripTimes
from qttnegf.solvers.causal.start import Start
from qttnegf.solvers.thermal import matsubara
from qttnegf.solvers.thermal.state import ThermalBoson
from qttnegf.system.species import BOSON


class Screened(Bubble):
    def thermal(
        self, axis: ImaginaryAxis, bubble: np.ndarray, strengths: Mapping[str, np.ndarray]
    ) -> tuple[ThermalBoson, np.ndarray]:
        kernel = matsubara.times_matrix(bubble, self.legs.at(strengths)[:, 0])
        values = matsubara.dyson(axis, kernel, bubble, BOSON)
        return ThermalBoson(values), matsubara.margins(axis, kernel)

    def convolution(self, start: Start, rows: slice) -> np.ndarray | None:
        thermal = start.thermal.bosons.get(self.boson)
        return start.convolution(thermal.values[rows], self.species) if thermal else None

    def step(self, plain: Step, rows: slice, edge: Edge | None, free: np.ndarray | None) -> Step:
        return Volterra(**vars(plain))

    def solve(self, rows: OpenRows, bubble: Iterated, times: StripTimes) -> None:
        rows.solve(bubble, lambda at, strip: self.legs.attach(strip, times, at), source=bubble)
