"""Exact free motion across a panel.

Electrons and phonons both obey dy/dt = A(t) y + b λ(t) C(t), where C is the collision integral
without its left coupling and the function itself is the first entry of y:

    electrons   y = (G),        A = −i ε(k − A(t)),      b = (−i)
    phonons     y = (X, P),     A = Ω [[0, 1], [−1, 0]],  b = (0, −2)
"""

import numpy as np

from qttnegf.model import Problem
from qttnegf.solvers.causal.panel import Panel


class FreeMotion:
    """y at the nodes and the end (the axis `time`) from y at the start and C at the nodes."""

    def __init__(self, propagator: np.ndarray, drive: np.ndarray, panel: Panel) -> None:
        """`propagator` is the unitary Φ(t) from the start, as (point, time, entry, entry)."""
        self._propagator = propagator
        rule = panel.rule
        self._weights = panel.width * np.vstack([rule.partial, rule.weights])
        self._kicks = (drive @ propagator[:, :-1].conj()) * panel.coupling[:, None]
        self.from_start: np.ndarray = propagator.transpose(2, 0, 3, 1)
        """(entry, point, entry at the start, time)."""
        kicked = self._kicks @ self.from_start
        self.from_collision: np.ndarray = kicked * self._weights.T
        """(entry, point, node, time)."""

    def equal_time(self, start: np.ndarray, collision: np.ndarray) -> np.ndarray:
        """⟨y y†⟩ as (point, time, entry, entry), from C(t) y†(t) as (point, node, entry)."""
        phi = self._propagator
        rotated = (collision[:, :, None, :] @ phi[:, :-1])[:, :, 0]
        rate = self._kicks[..., :, None] * rotated[..., None, :]
        gained = np.einsum("tn,knab->ktab", self._weights, rate + rate.conj().swapaxes(2, 3))
        return phi @ (start[:, None] + gained) @ phi.conj().swapaxes(2, 3)


def electron_motion(phases: np.ndarray, panel: Panel) -> FreeMotion:
    """`phases` is ∫ε from the start, as (point, time)."""
    return FreeMotion(np.exp(-1j * phases)[..., None, None], np.array([-1j]), panel)


def phonon_motion(problem: Problem, panel: Panel) -> FreeMotion:
    """The same for all points, so the point axis has length one."""
    angle = problem.phonon_frequency * (panel.nodes_and_end - panel.start)
    cos, sin = np.cos(angle), np.sin(angle)
    rotation = np.moveaxis(np.array([[cos, sin], [-sin, cos]]), -1, 0)
    return FreeMotion(rotation[None], np.array([0.0, -2.0]), panel)
