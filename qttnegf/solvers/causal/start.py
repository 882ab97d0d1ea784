"""The Dyson equations of a few points, set to their values at t = 0."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qttnegf.approximations.model import Model
from qttnegf.contour.panels import over_flavours
from qttnegf.solvers.causal.distribution import Distribution
from qttnegf.solvers.causal.dyson import Equation, Propagating, Screened
from qttnegf.solvers.causal.history import History
from qttnegf.solvers.causal.panel import Panel, Quadrature
from qttnegf.solvers.causal.settings import Settings
from qttnegf.solvers.causal.strips import SPECTRAL, STATISTICAL, as_held, fold, folding
from qttnegf.solvers.causal.thermal_state import ThermalState
from qttnegf.solvers.causal.times import StripTimes
from qttnegf.system.species import Species
from qttnegf.terms.base import Boson


@dataclass(frozen=True)
class Start:
    """Without a self-energy before t = 0 there is no imaginary axis, and no imaginary columns.

    `rows` are places among this rank's points.
    """

    model: Model
    settings: Settings
    thermal: ThermalState

    @property
    def offset(self) -> int:
        """The tiles that the folded imaginary nodes fill."""
        axis = self.thermal.axis
        return -(-len(axis) // (2 * self.settings.nodes)) if axis else 0

    def quadrature(self, panel: Panel, species: Species) -> Quadrature:
        weights = self._imaginary_weights[species.statistics] if panel.imaginary else np.empty(0)
        return Quadrature(panel, species, self.settings.real, weights)

    def times(self, panel: Panel) -> StripTimes:
        """Those of a strip on this panel."""
        tau = np.zeros(self.offset * self.settings.nodes * panel.imaginary)
        if panel.imaginary and (axis := self.thermal.axis):
            tau[: len(axis) // 2] = axis.nodes[: len(axis) // 2]
        real = np.append(panel.rule.on(panel.edges)[0], panel.times)
        at_columns = {
            name: np.append(np.full(len(tau), coupling.initial), coupling(real))
            for name, coupling in self.model.couplings.items()
        }
        at_nodes, columns = self.model.strengths(panel.times), np.append(-1j * tau, real)
        beta = self.model.problem.beta
        return StripTimes(panel.times, columns, at_nodes, at_columns, beta, self.settings.real)

    def electrons(self, distribution: Distribution, rows: slice) -> Propagating:
        species, statistical = distribution.species, self.thermal.statistical[rows]
        jump = np.broadcast_to(-1j * np.eye(species.flavours), statistical.shape)
        corner = as_held(np.stack([jump, statistical], axis=1), species).copy()
        entries = [self.thermal.green[rows]] if self.thermal.axis else []
        return self._propagating(species, entries, corner)

    def bosons(self, boson: Boson, distribution: Distribution, rows: slice) -> Equation:
        species = distribution.species
        if boson.equation == "bubble":
            return Equation(self._history(species), self.settings)
        thermal = self.thermal.bosons.get(boson)
        if boson.equation == "screened":
            convolution = self._convolution(thermal.values[rows], species) if thermal else None
            return Screened(self._history(species), self.settings, convolution)

        problem, sites, points = self.model.problem, species.flavours, len(distribution.rows[rows])
        omega, entries = problem.phonon_frequency, []
        corner = np.zeros((points, 2, 2 * sites, 2 * sites), complex)
        corner[:, SPECTRAL] = over_flavours(np.array([[0.0, 2.0], [-2.0, 0.0]]), sites)
        corner[:, STATISTICAL] = 2 / np.tanh(problem.beta * omega / 2) * np.eye(2 * sites)
        if thermal and self.thermal.axis:
            # D^⌉ is a function of t + iτ, dX/dt = ΩP, and d²D/dτ² = Ω²D + 2Ω Π∗D.
            entries = [thermal.values[rows], 1j * thermal.slope[rows] / omega]
            ends = -self.thermal.axis.interpolation(np.array([0, problem.beta])).sum(axis=0)
            xx, px = (entry @ ends for entry in entries)
            pp = xx + 2 / omega * thermal.dressing[rows] @ ends
            corner[:, STATISTICAL] = np.block([[xx, -px], [px, pp]])
        return self._propagating(species, entries, as_held(corner, species).copy())

    def _history(self, species: Species) -> History:
        nodes, truncation = self.settings.nodes, self.settings.truncation
        return History(nodes, self.offset, truncation, species.flavours, species.parity)

    def _propagating(
        self, species: Species, matsubara: list[np.ndarray], corner: np.ndarray
    ) -> Propagating:
        """`matsubara` holds the blocks of y against the function on the imaginary axis."""
        columns = self.offset * self.settings.nodes * species.flavours
        edge = np.zeros((len(corner), 2, columns, corner.shape[3]), corner.dtype)
        convolution = None
        if matsubara:
            folded = np.concatenate([fold(block, species) for block in matsubara], axis=-1)
            edge[:, :, : folded.shape[2]] = folded
            convolution = self._convolution(matsubara[0], species)
        return Propagating(self._history(species), self.settings, convolution, edge, corner)

    @cached_property
    def _imaginary_weights(self) -> dict[int, np.ndarray]:
        """C_F gains 2 ∫ K^⌉(t,τ) X^⌈(τ,t′) dτ, and X^⌈(τ,t′) = −ξ X^⌉(t′,β−τ)†."""
        found, axis = {sign: np.zeros((0, 0)) for sign in (-1, 1)}, self.thermal.axis
        for sign in found if axis else ():
            assert axis
            to_nodes = np.linalg.inv(folding(len(axis), sign))
            bilinear = -2 * sign * to_nodes @ axis.mass[:, ::-1] @ to_nodes.conj().T
            found[sign] = self._padded(np.roll(bilinear.T, len(axis) // 2, axis=0)).real
        return found

    def _convolution(self, matsubara: np.ndarray, species: Species) -> np.ndarray:
        """Matrices from K^⌉ to ∫ K^⌉(t,τ′) X^M(τ′ − τ) dτ′, on (component, column, flavour)."""
        axis, sign = self.thermal.axis, species.statistics
        assert axis
        to_columns = folding(len(axis), sign)
        reflected = axis.convolution(sign * matsubara[..., ::-1], sign)
        elements = self._padded(to_columns.T @ reflected @ np.linalg.inv(to_columns).T)
        matrices = as_held(elements, species).transpose(0, 3, 2, 4, 1)
        size = elements.shape[-1] * species.flavours
        dtype = self.settings.real if species.real else self.settings.complex
        return matrices.astype(dtype, order="C").reshape(len(matrices), size, size)

    def _padded(self, matrices: np.ndarray) -> np.ndarray:
        half, columns = matrices.shape[-1] // 2, self.offset * self.settings.nodes
        used = np.concatenate([np.arange(half), columns + np.arange(half)])
        padded = np.zeros((*matrices.shape[:-2], 2 * columns, 2 * columns), complex)
        padded[..., used[:, None], used] = matrices
        return padded
