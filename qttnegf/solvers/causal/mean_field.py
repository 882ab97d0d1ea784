"""The mean field on the open panel.

The free motion Φ is exact for the field at the panel's start. What the field adds to that, δh(t),
is found with F(t) = i(G^> + G^<)(t,t) = 1 − 2ρ(t), from

    dF/dt = −i [h(t) F + C_F(t,t)] + h.c.

For a given collision term this needs no history, so it is solved in full in each iteration of G.
Matrices are complex, in the basis of the species, with the axes (point, time, a, b).
"""

import numpy as np

from qttnegf.approximations.frame import Frame
from qttnegf.parallel.points import Cells, Points
from qttnegf.solvers.causal.control.settings import Settings
from qttnegf.solvers.causal.equations.free_motion import free_evolution
from qttnegf.solvers.causal.outcome import unresolved
from qttnegf.solvers.causal.panel import Panel
from qttnegf.solvers.thermal.state import ThermalState
from qttnegf.terms.mean_field import State

_MOST_ROUNDS = 40


class MovingField:
    """What the mean field carries from panel to panel."""

    def __init__(self, thermal: ThermalState, electrons: Points) -> None:
        self.frame: Frame = thermal.frame
        self.electrons, self.cells = electrons, Cells(electrons, self.frame.model.cells)
        self.amplitudes = thermal.amplitudes
        """⟨b⟩ at the start of the open panel, unless the model is uniform."""

    def open(self, panel: Panel, start: np.ndarray) -> "PanelField":
        """From F at the panel's start, as (point, a, b)."""
        return PanelField(self, panel, start)

    def advance(self, field: "PanelField") -> dict[str, np.ndarray]:
        """Move to the panel's end, and give what is to be stored."""
        if not self.amplitudes.size:
            return {}
        series = np.concatenate([self.amplitudes[None], field.amplitudes()])
        self.amplitudes = series[-1]
        return {"amplitudes": series}


class PanelField:
    """A uniform model has no δh, since its frame holds all of the field."""

    def __init__(self, moving: MovingField, panel: Panel, start: np.ndarray) -> None:
        self._moving, self._panel, self._model = moving, panel, moving.frame.model
        electrons, frame, problem = moving.electrons, moving.frame, self._model.problem
        self._start = _flavours_first(start[:, None])
        self._strengths = self._model.strengths(panel.times)
        level = np.diag(frame.mu * problem.flavours.charge + frame.energy)
        self._on_site = problem.hamiltonian.on_site(panel.times) - level
        self._excess = np.zeros((panel.rule.order, len(self._model.cells), *start.shape[1:]))
        self._predicted = self._excess[0]
        """The mean of the field over the panel, for the δρ of its start."""
        if not self._model.is_uniform:
            self._excess = self._excess + self._moments(start[:, None])
            self._predicted = np.tensordot(panel.rule.weights, self._field(), 1)
        steady, times = np.tensordot(moving.cells.waves, self._predicted, 1), panel.nodes_and_end
        phi = free_evolution(problem.hamiltonian, electrons.momenta, steady, panel.start, times)
        self.free = electrons.species.in_basis(phi, electrons.rows)
        """Φ at the nodes and the end."""
        self._phi, self._back = _flavours_first(self.free), _flavours_first(self.free.conj().mT)
        self.statistical = _product(_product(self._phi, self._start), self._back)
        """F at the nodes and the end."""
        self.potential = np.zeros_like(self.statistical[:, :-1])
        """δh at the nodes."""
        self.lag = 0.0
        """The last change of δρ, if the last solution did not converge."""
        if not self._model.is_uniform:
            self._excess = self._moments(self.statistical[:, :-1])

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
            lag = float(self._moving.electrons.ranks.max(change))
            if lag < accuracy or not np.isfinite(lag):
                break
        self.potential, self.lag = self._deviation(), 0.0 if lag < accuracy else lag

    def unresolved(self, settings: Settings) -> float:
        """The error of interpolating F at this rank's points, or of the current of its dipoles.

        That is a slope, which multiplies the error by about the nodes per unit time. It acts back
        on nothing, and so need only meet the tolerance itself.
        """
        rule, crystal = self._panel.rule, self._model.problem.crystal
        dipole = max((np.abs(part.values).max() for part in crystal.dipoles), default=0)
        error = unresolved(rule, np.moveaxis(self.statistical[:, :-1], 1, 3).copy())
        gain = dipole * rule.order / self._panel.width
        return error * max(1, gain * settings.target / settings.tolerance)

    def amplitudes(self) -> np.ndarray:
        """⟨b⟩ at the nodes and the end, as (time, mode)."""
        panel, start = self._panel, self._moving.amplitudes
        state, elapsed = State(self._strengths, self._excess, start[None]), panel.nodes_and_end
        elapsed = elapsed - panel.start
        return self._model.mean_field.evolved(
            start, elapsed, lambda push: panel.integrals @ push(elapsed[:-1], state)
        )

    def _moments(self, statistical: np.ndarray) -> np.ndarray:
        """δρ(R) as (time, cell, a, b)."""
        return np.moveaxis(self._moving.cells.excess(np.moveaxis(statistical, 1, 3)), 3, 0)

    def _field(self) -> np.ndarray:
        """All of h but the hopping, as (node, cell, a, b)."""
        amplitudes, thermal = self.amplitudes()[:-1], self._moving.frame.thermal
        state = State(self._strengths, self._excess, amplitudes, thermal)
        field = self._model.mean_field.potential(state)
        field[:, 0] += self._on_site
        return field

    def _deviation(self) -> np.ndarray:
        electrons, deviation = self._moving.electrons, self._field() - self._predicted
        values = (self._moving.cells.waves @ deviation.transpose(2, 3, 1, 0)).transpose(2, 3, 0, 1)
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
