"""The Dyson equations of a few points, set to their values at t = 0."""

from dataclasses import dataclass

import numpy as np

from qttnegf.contour.imaginary import free_propagator
from qttnegf.model import Problem
from qttnegf.solvers.causal.dyson import ImaginaryBranch, Propagating, Screened, Unscreened
from qttnegf.solvers.causal.history import History
from qttnegf.solvers.causal.settings import Settings
from qttnegf.solvers.causal.species import SPECTRAL, STATISTICAL, Species, folding
from qttnegf.solvers.causal.thermal import ThermalState, fold


@dataclass(frozen=True)
class Start:
    """A free initial state has no `thermal`, and no imaginary columns."""

    problem: Problem
    settings: Settings
    thermal: ThermalState | None = None

    @property
    def offset(self) -> int:
        """The tiles that the folded imaginary nodes fill."""
        return -(-len(self.thermal.axis) // (2 * self.settings.nodes)) if self.thermal else 0

    @property
    def density(self) -> float:
        if self.thermal:
            return self.thermal.density
        zone = self.problem.zone
        return float(zone.weights @ self._fermi(np.arange(len(zone))))

    def history(self) -> History:
        return History(self.settings.nodes, self.offset, self.settings.truncation)

    def electrons(self, species: Species, points: np.ndarray, rows: slice) -> Propagating:
        """`rows` are the places of `points` in the thermal state."""
        corner = np.full((len(points), 2, 1, 1), -1j)
        if self.thermal:
            matsubara = self.thermal.green[rows]
            occupation = -self._at_zero(matsubara[:, ::-1])
            edge, branch = self._edge([matsubara], species), self._branch(matsubara, species)
        else:
            occupation = self._fermi(points)
            edge, branch = np.empty((len(points), 2, 0, 1), complex), None
        corner[:, STATISTICAL, 0, 0] = 1 - 2 * occupation
        return Propagating(self.history(), self.settings, branch, edge, corner)

    def bosons(self, kind: str, species: Species, points: np.ndarray, rows: slice) -> Unscreened:
        if kind == "bubble":
            return Unscreened(self.history(), self.settings)
        branch = self._branch(self.thermal.boson[rows], species) if self.thermal else None
        if kind == "screened":
            return Screened(self.history(), self.settings, branch)
        omega = self.problem.phonon_frequency
        corner = np.zeros((len(points), 2, 2, 2), float if species.real else complex)
        corner[:, SPECTRAL] = [[0, 2], [-2, 0]]
        if self.thermal:
            matsubara, slope = self.thermal.boson[rows], self.thermal.boson_slope[rows]
            # D^⌉ is a function of t + iτ, and dX/dt = ΩP.
            edge = self._edge([matsubara, 1j * slope / omega], species)
            position = -2 * self._at_zero(matsubara)
            momentum = position - 4 / omega * self.thermal.boson_dressing[rows]
        else:
            edge = np.empty((len(points), 2, 0, 2), corner.dtype)
            position = momentum = 2 / np.tanh(self.problem.beta * omega / 2)
        corner[:, STATISTICAL, 0, 0], corner[:, STATISTICAL, 1, 1] = position, momentum
        return Propagating(self.history(), self.settings, branch, edge, corner)

    def _fermi(self, points: np.ndarray) -> np.ndarray:
        problem = self.problem
        energies = problem.lattice.dispersion(problem.momenta[points]) - problem.mu
        return -free_propagator(np.array([problem.beta]), energies, problem.beta)[:, 0]

    def _at_zero(self, matsubara: np.ndarray) -> np.ndarray:
        assert self.thermal
        return matsubara @ self.thermal.axis.interpolation(np.zeros(1))[0]

    def _edge(self, entries: list[np.ndarray], species: Species) -> np.ndarray:
        folded = np.stack([fold(entry, species) for entry in entries], axis=-1)
        padding = self.offset * self.settings.nodes - folded.shape[2]
        return np.pad(folded, [(0, 0), (0, 0), (0, padding), (0, 0)])

    def _branch(self, matsubara: np.ndarray, species: Species) -> ImaginaryBranch:
        assert self.thermal
        nodes, sign = len(self.thermal.axis), species.statistics
        coupling = self.problem.coupling.initial
        to_columns = folding(nodes, sign)
        to_nodes = np.linalg.inv(to_columns)
        # C_F gains 2 ∫ K^⌉(t,τ) λ X^⌈(τ,t′) dτ, and X^⌈(τ,t′) = −ξ conj X^⌉(t′,β−τ).
        bilinear = (
            -2 * sign * coupling * to_nodes @ self.thermal.axis.mass[:, ::-1] @ to_nodes.conj().T
        )
        weights = np.roll(bilinear.T, nodes // 2, axis=0)
        reflected = self.thermal.axis.convolution(sign * matsubara[:, ::-1], sign)
        convolution = coupling * to_columns.T @ reflected @ to_nodes.T
        return ImaginaryBranch(self._padded(weights, species), self._padded(convolution, species))

    def _padded(self, matrices: np.ndarray, species: Species) -> np.ndarray:
        half, columns = matrices.shape[-1] // 2, self.offset * self.settings.nodes
        used = np.concatenate([np.arange(half), columns + np.arange(half)])
        shape = (*matrices.shape[:-2], 2 * columns, 2 * columns)
        padded = np.zeros(shape, self.settings.dtype(species))
        padded[..., used[:, None], used] = matrices.real if species.real else matrices
        return padded
