"""Phonons: D = D0 + D0∗Π∗D with Π = vPv, for H = (XΩX + PΩP)/4.

Ω(q) is a Hermitian matrix over the modes of a cell. The vector y = (X, P) obeys

    dX/dt = ΩP,    dP/dt = −ΩX − 2 Π∗X.

A mode without a frequency, such as a uniform translation, is left out.
"""

from collections.abc import Mapping

import numpy as np

from qttnegf.contour.imaginary import ImaginaryAxis
from qttnegf.contour.panels import PanelRule, over_flavours
from qttnegf.solvers.causal.equations.free_motion import FreeMotion
from qttnegf.solvers.causal.equations.open_rows import OpenRows
from qttnegf.solvers.causal.equations.propagating import Propagating
from qttnegf.solvers.causal.equations.screened import Screened
from qttnegf.solvers.causal.equations.step import Edge, Iterated, Step
from qttnegf.solvers.causal.outcome import aliased
from qttnegf.solvers.causal.self_energy.real_space import Diagrams
from qttnegf.solvers.causal.self_energy.times import StripTimes
from qttnegf.solvers.causal.start import Start
from qttnegf.solvers.causal.strips import as_held
from qttnegf.solvers.thermal import matsubara
from qttnegf.solvers.thermal.state import ThermalBoson
from qttnegf.system.species import BOSON
from qttnegf.terms.base import Boson, Diagram
from qttnegf.tt.svd import hermitian_eigen


class Phonon(Screened):
    blocks = 2

    def __init__(self, diagrams: Diagrams, term: Diagram, boson: Boson) -> None:
        super().__init__(diagrams, term, boson)
        problem, where = diagrams.model.problem, self.where
        shape = len(where.points), *(self.species.flavours,) * 2
        matrices = np.broadcast_to(problem.phonon_frequency * np.eye(shape[1]), shape)
        matrices = as_held(self.species.in_basis(matrices, where.rows), self.species)
        frequencies, states = hermitian_eigen(matrices)
        self._states = states * (frequencies > 0)[:, None]
        self._frequencies = np.where(frequencies > 0, frequencies, 1 / problem.beta)
        """As (point, mode). Any number does for a mode that is left out."""

    def thermal(
        self, axis: ImaginaryAxis, bubble: np.ndarray, strengths: Mapping[str, np.ndarray]
    ) -> tuple[ThermalBoson, np.ndarray]:
        """D0(τ) = −[exp(−Ωτ) + exp(−Ω(β − τ))] / (1 − exp(−βΩ))."""
        vertex, omega = self.legs.at(strengths)[:, 0], self._frequencies[:, None]
        dressed = matsubara.matrix_times(vertex, matsubara.times_matrix(bubble, vertex))
        decay = np.exp(-omega * axis.nodes[:, None]) / np.expm1(-omega * axis.beta)
        free, free_slope = (
            np.moveaxis(self._of_modes(values), 1, 3)
            for values in (decay + decay[:, ::-1], omega * (decay[:, ::-1] - decay))
        )
        kernel = matsubara.convolve(axis, free, dressed, BOSON)
        values = matsubara.dyson(axis, kernel, free, BOSON)
        dressing = matsubara.convolve(axis, dressed, values, BOSON)
        slope = free_slope + matsubara.convolve(axis, free_slope, dressing, BOSON)
        return ThermalBoson(values, slope, dressing), matsubara.margins(axis, kernel)

    def first_edge(self, start: Start, rows: slice) -> Edge:
        omega, thermal = self._frequencies[rows, None], start.thermal.bosons.get(self.boson)
        one, bare, forth, back = (
            self._of_modes(values, rows)[:, 0]
            for values in (omega**0, 2 / np.tanh(start.beta * omega / 2), omega, 1 / omega)
        )
        blocks, statistical = [], np.block([[bare, 0 * one], [0 * one, bare]])
        if thermal and thermal.slope is not None and thermal.dressing is not None:
            # D^⌉ is a function of t + iτ, dX/dt = ΩP, and d²D/dτ² = Ω²D + 2Ω Π∗D.
            blocks = [thermal.values[rows], 1j * matsubara.matrix_times(back, thermal.slope[rows])]
            xx, px, pushed = (start.at_both_ends(x) for x in (*blocks, thermal.dressing[rows]))
            pp = (forth @ xx + 2 * pushed) @ back
            statistical = np.block([[xx, px.conj().mT], [px, (pp + pp.conj().mT) / 2]])
        commutator = np.block([[0 * one, 2 * one], [-2 * one, 0 * one]])
        corner = as_held(np.stack([commutator, statistical], axis=1) + 0j, self.species)
        return start.edge(self.species, blocks, corner.copy())

    def step(self, plain: Step, rows: slice, edge: Edge | None, free: np.ndarray | None) -> Step:
        assert edge
        panel = plain.quadrature.panel
        angles = self._frequencies[rows, None] * (panel.nodes_and_end - panel.start)[:, None]
        cos, sin = (self._of_modes(wave(angles), rows) for wave in (np.cos, np.sin))
        rotation = np.block([[cos, sin], [-sin, cos]]).astype(edge.corner.dtype)
        drive = over_flavours(np.array([[0.0], [-2.0]]), self.species.flavours)
        return Propagating(**vars(plain), edge=edge, motion=FreeMotion(rotation, drive, panel, 1))

    def solve(self, rows: OpenRows, bubble: Iterated, times: StripTimes) -> None:
        rows.solve(bubble, lambda at, strip: self.legs.attach(strip, times, at, weight=1.0))

    def error(self, rule: PanelRule, strip: np.ndarray) -> float:
        """Slow itself, a phonon follows the fast P faintly."""
        return super().error(rule, strip) + aliased(rule, strip, self.species.flavours)

    def observed(self, moments: np.ndarray) -> dict[str, np.ndarray]:
        """⟨δX²⟩ and ⟨δP²⟩ as the mean over the modes, with the axes (2, time)."""
        variances = np.einsum("k,ktaa->at", self.where.weights, moments.real) / 2
        by_mode = self.where.ranks.sum(variances).reshape(2, self.species.flavours, -1)
        return {"variances": by_mode.mean(axis=1)}

    def _of_modes(self, values: np.ndarray, rows: slice = slice(None)) -> np.ndarray:
        """The matrices f(Ω) as (point, time, a, b), from f as (point, time, mode)."""
        states = self._states[rows, None]
        return states * values[:, :, None] @ states.conj().mT
