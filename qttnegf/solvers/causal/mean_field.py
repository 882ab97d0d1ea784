"""The mean field on the open panel.

The free motion Φ is exact for the field at the panel's start. What the field adds to that, δh(t),
is found with F(t) = i(G^> + G^<)(t,t) = 1 − 2ρ(t), from

    dF/dt = −i [h(t) F + C_F(t,t)] + h.c.

For a given collision term this needs no history, so it is solved in full in each iteration of G.
Matrices are complex, in the basis of the species, with the axes (point, time, a, b).
"""

import numpy as np

from qttnegf.approximations.frame import Frame
from qttnegf.solvers.causal.distribution import Distribution
from qttnegf.solvers.causal.free_motion import free_evolution
from qttnegf.solvers.causal.panel import Panel
from qttnegf.system.species import ZoneSum
from qttnegf.terms.mean_field import State

_MOST_ROUNDS = 40


class PanelMeanField:
    def __init__(self, frame: Frame, electrons: Distribution, amplitudes: np.ndarray) -> None:
        self._frame, self._model, self._electrons = frame, frame.model, electrons
        self._sum = ZoneSum(electrons.species, electrons.rows, self._model.cells)
        self._waves = np.exp(1j * (electrons.momenta @ self._model.cells.T))
        self.amplitudes = amplitudes[None]
        """⟨b⟩ as (time, site), at the start, the nodes and the end of the last accepted panel."""
        self.potential: np.ndarray | None = None
        """δh at the nodes. A uniform model has none, since its frame holds all of the field."""
        self.lag = 0.0
        """The last change of δρ, if the last solution did not converge."""

    def open(self, panel: Panel, start: np.ndarray) -> np.ndarray:
        """Take F at the panel's start, and give Φ at its nodes and end."""
        model, electrons, problem = self._model, self._electrons, self._model.problem
        self._panel, self._start = panel, _flavours_first(start[:, None])
        steady = np.zeros_like(start)
        if not model.is_uniform:
            self._strengths = model.strengths(panel.times)
            self._on_site = problem.hamiltonian.on_site(panel.times)
            self._on_site = self._on_site - np.diag(
                self._frame.mu * problem.flavours.charge + self._frame.energy
            )
            self._excess = np.repeat(self._moments(start[:, None]), panel.rule.order, axis=0)
            self._predicted = np.tensordot(panel.rule.weights, self._field(), 1)
            steady = np.tensordot(self._waves, self._predicted, 1)
        times = panel.nodes_and_end
        phi = free_evolution(problem.hamiltonian, electrons.momenta, steady, panel.start, times)
        phi = electrons.species.in_basis(phi, electrons.rows)
        self._phi, self._back = _flavours_first(phi), _flavours_first(phi.conj().mT)
        self.statistical = _product(_product(self._phi, self._start), self._back)
        """F at the nodes and the end."""
        if not model.is_uniform:
            self._excess = self._moments(self.statistical[:, :-1])
        return phi

    def solve(self, collision: np.ndarray | float, accuracy: float) -> None:
        """Iterate δh and F until δρ changes by less than `accuracy`. All ranks call this."""
        nodes, weights = slice(-1), self._panel.integrals
        if isinstance(collision, np.ndarray):
            collision = _flavours_first(collision)
        for _ in range(_MOST_ROUNDS):
            force = _product(self._deviation(), self.statistical[:, nodes]) + collision
            rate = -1j * _product(_product(self._back[:, nodes], force), self._phi[:, nodes])
            rate = (rate + rate.conj().mT).transpose(2, 3, 0, 1)
            turned = self._start + (rate @ weights.T).transpose(2, 3, 0, 1)
            new = _product(_product(self._phi, turned), self._back)
            change = np.abs(new - self.statistical).max(initial=0) / 2
            self.statistical, self._excess = new, self._moments(new[:, nodes])
            self.lag = float(self._electrons.ranks.max(change))
            if self.lag < accuracy or not np.isfinite(self.lag):
                break
        self.potential = self._deviation()
        self.lag = 0.0 if self.lag < accuracy else self.lag

    def close(self) -> None:
        if not self._model.is_uniform:
            self.amplitudes = np.concatenate([self.amplitudes[-1:], self._phonons()])

    def _moments(self, statistical: np.ndarray) -> np.ndarray:
        """δρ(R) = −F(R)/2, as (time, cell, a, b)."""
        species = self._electrons.species
        own = self._sum(np.moveaxis(statistical, 1, 3) / species.unit)
        return -0.5 * np.moveaxis(self._electrons.ranks.sum(own), 3, 0)

    def _phonons(self) -> np.ndarray:
        panel = self._panel
        state = State(self._strengths, self._excess, self.amplitudes[-1:])
        elapsed = panel.nodes_and_end - panel.start
        return self._model.mean_field.evolved(
            self.amplitudes[-1], elapsed, lambda push: panel.integrals @ push(elapsed[:-1], state)
        )

    def _field(self) -> np.ndarray:
        """All of h but the hopping, as (node, cell, a, b)."""
        state = State(self._strengths, self._excess, self._phonons()[:-1], self._frame.thermal)
        field = self._model.mean_field.potential(state)
        field[:, 0] += self._on_site
        return field

    def _deviation(self) -> np.ndarray:
        electrons, deviation = self._electrons, self._field() - self._predicted
        values = (self._waves @ deviation.transpose(2, 3, 1, 0)).transpose(2, 3, 0, 1)
        if electrons.species.basis is None:
            return values
        basis = _flavours_first(electrons.species.basis[electrons.rows, None])
        return _product(_product(basis.conj().mT, values), basis)


def _flavours_first(matrices: np.ndarray) -> np.ndarray:
    """The same array, laid out so that each element of the matrices lies in one piece."""
    return np.ascontiguousarray(matrices.transpose(2, 3, 0, 1)).transpose(2, 3, 0, 1)


def _product(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """first @ second. For many tiny matrices, whole-array steps beat a BLAS call for each."""
    total = first[..., :1] * second[..., :1, :]
    for inner in range(1, first.shape[-1]):
        total += first[..., inner, None] * second[..., inner, None, :]
    return total
