"""Exact free motion across a panel.

Electrons and phonons both obey dy/dt = A(t) y + b C(t), where C is the collision integral, and the
function itself is the first block of y. Each block runs over the flavours.

    electrons   y = (G),        A = −i h(k,t),             b = (−i)
    phonons     y = (X, P),     A = Ω [[0, 1], [−1, 0]],    b = (0, −2)
"""

import numpy as np

from qttnegf.contour.panels import gauss_rule
from qttnegf.solvers.causal.panel import Panel
from qttnegf.system.hamiltonian import FreeHamiltonian
from qttnegf.tt.svd import hermitian_eigen

# Gauss collocation with so many stages keeps Φ unitary, and errs by 1e-10 (h Δt)¹¹ in a step.
_STAGES = 5


class FreeMotion:
    """y(t) = Φ(t) [y(t₀) + ∫ Φ†(s) b C(s) ds], as matrices that multiply strips from the right.

    The `unseen` values are those that no strip holds: y at the panel's end, and then its further
    blocks at the nodes.
    """

    def __init__(
        self, propagator: np.ndarray, drive: np.ndarray, panel: Panel, parity: int
    ) -> None:
        """`propagator` is the unitary Φ(t) as (point, time, entry, entry), and b is (entry, a)."""
        (points, times, entries, _), flavours = propagator.shape, drive.shape[1]
        dtype = panel.budget.complex if np.iscomplexobj(propagator) else panel.budget.real
        self._propagator, self._weights, self._parity = propagator, panel.integrals, parity
        self._kicks = propagator[:, :-1].conj().mT @ drive
        kicks, size = self._kicks.mT.reshape(points, -1, entries), (times - 1) * flavours
        weights = self._weights.T.repeat(flavours, 0).repeat(flavours, 1)
        blocks = propagator.reshape(points, times, -1, flavours, entries).transpose(2, 0, 4, 1, 3)
        from_start = blocks.reshape(-1, points, entries, times * flavours)
        from_collision = kicks @ from_start * weights

        def unseen(parts: np.ndarray) -> np.ndarray:
            return np.concatenate([*parts[..., size:], *parts[1:, ..., :size]], axis=-1)

        self.from_start: np.ndarray = from_start[0, ..., :size].astype(dtype)
        """(point, entry at the start, (node, a))."""
        self.from_collision: np.ndarray = from_collision[0, ..., :size].astype(dtype)
        """(point, (node, c), (node, a))."""
        self.unseen_from_start = unseen(from_start)
        self.unseen_from_collision = unseen(from_collision).astype(dtype)
        self._to_column = weights[:, :size].T.astype(panel.budget.real), kicks.astype(dtype)

    def up_to_column(self, collision: np.ndarray) -> np.ndarray:
        """∫ Φ†(s) b C(s,t′) ds from t₀ to t′, as (point, column, entry), for a diagonal tile."""
        weights, kicks = self._to_column
        return (collision * weights) @ kicks

    def equal_time(self, start: np.ndarray, collision: np.ndarray) -> np.ndarray:
        """⟨y y†⟩ as (point, time, entry, entry), from C(t) y†(t) as (point, node, a, entry)."""
        phi = self._propagator
        rate = self._kicks @ collision @ phi[:, :-1]
        gained = np.einsum("tn,knab->ktab", self._weights, rate + self._parity * rate.conj().mT)
        return phi @ (start[:, None] + gained) @ phi.conj().mT


def free_evolution(
    hamiltonian: FreeHamiltonian,
    momenta: np.ndarray,
    steady: np.ndarray,
    start: float,
    times: np.ndarray,
) -> np.ndarray:
    """Φ as (k, time, a, b), where i dΦ/dt = [hopping(k,t) + steady(k)] Φ and Φ(start) = 1."""
    elapsed = times - start
    if steady.shape[-1] == 1:
        phase = hamiltonian.hopping_integral(momenta, times, start).real
        return np.exp(-1j * (phase + steady.real[:, None] * elapsed[:, None, None]))
    breaks = hamiltonian.breaks(start, float(times.max()))
    if not len(breaks):
        matrices = hamiltonian.hopping(momenta, np.array([start]))[:, 0] + steady
        energies, states = hermitian_eigen(matrices)
        waves = np.exp(-1j * energies[:, None] * elapsed[:, None])
        return (states[:, None] * waves[:, :, None]) @ states.conj().mT[:, None]

    cuts, places = np.unique(np.concatenate([times, [start], breaks]), return_inverse=True)
    rule, count = gauss_rule(_STAGES), steady.shape[-1]
    amplitudes = hamiltonian.amplitudes(rule.on(cuts)[0].reshape(-1, _STAGES))
    waves = np.exp(1j * (momenta @ hamiltonian.hoppings.cells.T))
    phi = np.broadcast_to(np.eye(count, dtype=complex), (len(momenta), count, count))
    found = np.empty((len(momenta), len(times), count, count), complex)
    found[:, places[: len(times)] == 0] = phi[:, None]
    for piece, (width, hoppings) in enumerate(zip(np.diff(cuts), amplitudes, strict=True)):
        rates = -1j * width * (np.tensordot(waves, hoppings, (1, 1)) + steady[:, None])
        phi = collocated(rates, np.vstack([rule.partial, rule.weights]))[:, -1] @ phi
        found[:, places[: len(times)] == piece + 1] = phi[:, None]
    return found


def collocated(rates: np.ndarray, integrals: np.ndarray) -> np.ndarray:
    """u at the nodes and the end, where du/dt = A u from u = 1, for A as (point, node, a, b).

    `integrals` has the weights (time, node) up to each of those times. The slopes at the nodes
    solve k_i = A_i (1 + Σ_j integrals_ij k_j).
    """
    points, nodes, count, _ = rates.shape
    coupled = rates[:, :, :, None] * integrals[:-1, None, :, None]
    system = np.eye(nodes * count) - coupled.reshape(points, nodes * count, nodes * count)
    slopes = np.linalg.solve(system, rates.reshape(points, nodes * count, count))
    gained = integrals @ slopes.reshape(points, nodes, count * count)
    return np.eye(count) + gained.reshape(points, nodes + 1, count, count)
