"""What real time takes over from the thermal state: the folded imaginary columns."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qttnegf.approximations.model import Model
from qttnegf.solvers.causal.control.settings import Settings
from qttnegf.solvers.causal.equations.step import Edge
from qttnegf.solvers.causal.panel import Panel
from qttnegf.solvers.causal.self_energy.times import StripTimes
from qttnegf.solvers.causal.strips import as_held, fold, folding
from qttnegf.solvers.thermal.state import ThermalState
from qttnegf.system.species import Species


@dataclass(frozen=True)
class Start:
    """Without a self-energy before t = 0 there is no imaginary axis, and no imaginary columns."""

    model: Model
    settings: Settings
    thermal: ThermalState

    @property
    def offset(self) -> int:
        """The tiles that the folded imaginary nodes fill."""
        axis = self.thermal.axis
        return -(-len(axis) // (2 * self.settings.nodes)) if axis else 0

    @property
    def beta(self) -> float:
        return self.model.problem.beta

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
        return StripTimes(panel.times, columns, at_nodes, at_columns, self.beta, panel.budget.real)

    def edge(self, species: Species, matsubara: list[np.ndarray], corner: np.ndarray) -> Edge:
        """At t = 0. `matsubara` holds the blocks of y against the function, as (point, a, b, τ)."""
        columns = self.offset * self.settings.nodes * species.flavours
        values = np.zeros((len(corner), 2, columns, corner.shape[3]), corner.dtype)
        if matsubara:
            folded = np.concatenate([fold(block, species) for block in matsubara], axis=-1)
            values[:, :, : folded.shape[2]] = folded
        return Edge(values, corner)

    def at_both_ends(self, matsubara: np.ndarray) -> np.ndarray:
        """−X^M(0) − X^M(β), which for a boson is its statistical component at t = t′ = 0."""
        assert self.thermal.axis
        return -matsubara @ self.thermal.axis.interpolation(np.array([0, self.beta])).sum(axis=0)

    @cached_property
    def imaginary_weights(self) -> dict[int, np.ndarray]:
        """C_F gains 2 ∫ K^⌉(t,τ) X^⌈(τ,t′) dτ, and X^⌈(τ,t′) = −ξ X^⌉(t′,β−τ)†."""
        found, axis = {sign: np.zeros((0, 0)) for sign in (-1, 1)}, self.thermal.axis
        for sign in found if axis else ():
            assert axis
            to_nodes = np.linalg.inv(folding(len(axis), sign))
            bilinear = -2 * sign * to_nodes @ axis.mass[:, ::-1] @ to_nodes.conj().T
            found[sign] = self.padded(np.roll(bilinear.T, len(axis) // 2, axis=0)).real
        return found

    def convolution(self, matsubara: np.ndarray, species: Species) -> np.ndarray:
        """Matrices from K^⌉ to ∫ K^⌉(t,τ′) X^M(τ′ − τ) dτ′, on (component, column, flavour)."""
        axis, sign = self.thermal.axis, species.statistics
        assert axis
        to_columns = folding(len(axis), sign)
        reflected = axis.convolution(sign * matsubara[..., ::-1], sign)
        elements = self.padded(to_columns.T @ reflected @ np.linalg.inv(to_columns).T)
        matrices = as_held(elements, species).transpose(0, 3, 2, 4, 1)
        size = elements.shape[-1] * species.flavours
        dtype = self.settings.precision(species)
        return matrices.astype(dtype, order="C").reshape(len(matrices), size, size)

    def padded(self, matrices: np.ndarray) -> np.ndarray:
        """Matrices on (component, folded node), with each component filled up to whole tiles."""
        half, columns = matrices.shape[-1] // 2, self.offset * self.settings.nodes
        used = np.concatenate([np.arange(half), columns + np.arange(half)])
        padded = np.zeros((*matrices.shape[:-2], 2 * columns, 2 * columns), complex)
        padded[..., used[:, None], used] = matrices
        return padded
