"""Phonons: D = D0 + D0∗Π∗D with Π = vPv, for H = (XΩX + PΩP)/4.

Ω(q) is a Hermitian matrix over the modes of a cell. The vector y = (X, P) obeys

    dX/dt = ΩP,    dP/dt = −ΩX − 2 Π∗X.

A mode without a frequency, such as a uniform translation, is left out.
"""

from collections.abc import Iterator, Mapping
from itertools import pairwise

import numpy as np

from qttnegf.contour.imaginary import ImaginaryAxis
from qttnegf.contour.panels import PanelRule, over_flavours
from qttnegf.solvers.causal.equations.free_motion import FreeMotion
from qttnegf.solvers.causal.equations.open_rows import OpenRows
from qttnegf.solvers.causal.equations.propagating import Propagating
from qttnegf.solvers.causal.equations.screened import Screened
from qttnegf.solvers.causal.equations.step import Edge, Iterated, Step
from qttnegf.solvers.causal.outcome import aliased, unresolved
from qttnegf.solvers.causal.self_energy.real_space import Diagrams
from qttnegf.solvers.causal.self_energy.times import StripTimes
from qttnegf.solvers.causal.start import Start
from qttnegf.solvers.causal.strips import as_held, largest
from qttnegf.solvers.thermal import matsubara
from qttnegf.solvers.thermal.state import ThermalBoson
from qttnegf.system.phonons import thermal_variance
from qttnegf.system.species import BOSON
from qttnegf.terms.base import Boson, Diagram
from qttnegf.tt.svd import hermitian_eigen

_ROUNDED_ZERO = 1e-14  # of the highest frequency
# D(q) of a soft mode is as large as 2T/Ω(q), but Σ feels only the mean over the zone. So where D is
# this many times its mean, errors count relative to it. The mean error then grows by half at most.
_SOFT = 2.0


class Phonon(Screened):
    blocks, keeps_moments = 2, True

    def __init__(self, diagrams: Diagrams, term: Diagram, boson: Boson) -> None:
        super().__init__(diagrams, term, boson)
        problem, where = diagrams.model.problem, self.where
        self._phonons = phonons = problem.phonons
        matrices = self.species.in_basis(phonons.matrices(where.momenta), where.rows)
        self._matrices = as_held(matrices, self.species)
        frequencies, states = hermitian_eigen(self._matrices)
        kept = frequencies > _ROUNDED_ZERO * problem.phonon_frequency
        self._states = states * kept[:, None]
        self._frequencies = np.where(kept, frequencies, 1 / problem.beta)
        """As (point, mode). Any number does for a mode that is left out."""
        sizes = np.maximum(thermal_variance(phonons.on_zone, problem.beta).max(axis=(1, 2)), 1)
        scales = np.minimum(1, _SOFT * (phonons.zone.weights @ sizes) / sizes)
        self._scales = scales[where.points]
        """For each point, the factor on its values and their errors."""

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
        flavours = self.species.flavours
        errors = [
            scale * (unresolved(rule, part, flavours) + aliased(rule, part, flavours))
            for scale, part in self._by_scale(strip, slice(None))
        ]
        return float(np.max(errors, initial=0))

    def size(self, strip: np.ndarray, rows: slice = slice(None)) -> float:
        sizes = [scale * largest(part) for scale, part in self._by_scale(strip, rows)]
        return float(np.max(sizes, initial=0))

    def observed(self, moments: np.ndarray) -> dict[str, np.ndarray]:
        """⟨X²⟩ of each branch, and its energy if it is dispersive, as (branch, time)."""

        def by_branch(values: np.ndarray) -> np.ndarray:
            """The mean of the diagonal over the zone and the sites."""
            summed = self.where.ranks.sum(np.einsum("k,ktaa->at", self.where.weights, values.real))
            return summed.reshape(-1, self._phonons.sites, values.shape[1]).mean(axis=1)

        found, modes = {"variances": by_branch(moments) / 2}, self.species.flavours
        if not self._phonons.flat:
            both = moments[..., :modes, :modes] + moments[..., modes:, modes:]
            found["variances.energy"] = by_branch(self._matrices[:, None] @ both) / 8
        return found

    def _by_scale(self, strip: np.ndarray, rows: slice) -> Iterator[tuple[float, np.ndarray]]:
        """Views of neighbouring points that have one scale, as all but the soft ones do."""
        scales, strip = self._scales[rows], strip[rows]
        for first, last in pairwise(np.flatnonzero(np.diff(scales, prepend=0, append=0))):
            yield scales[first], strip[first:last]

    def _of_modes(self, values: np.ndarray, rows: slice = slice(None)) -> np.ndarray:
        """The matrices f(Ω) as (point, time, a, b), from f as (point, time, mode)."""
        states = self._states[rows, None]
        return states * values[:, :, None] @ states.conj().mT
