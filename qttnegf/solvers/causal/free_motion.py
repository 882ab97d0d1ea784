"""Exact free motion across a panel.

Electrons and phonons both obey dy/dt = A(t) y + b C(t), where C is the collision integral, and the
function itself is the first block of y. Each block runs over the flavours.

    electrons   y = (G),        A = −i h(k,t),             b = (−i)
    phonons     y = (X, P),     A = Ω [[0, 1], [−1, 0]],    b = (0, −2)
"""

import numpy as np

from qttnegf.contour.panels import gauss_rule, over_flavours
from qttnegf.solvers.causal.panel import Panel
from qttnegf.system.hamiltonian import FreeHamiltonian
from qttnegf.system.species import Species
from qttnegf.tt.svd import hermitian_eigen

# Gauss collocation with so many stages keeps Φ unitary, and errs by 1e-10 (h Δt)¹¹ in a step.
_STAGES = 5


class FreeMotion:
    """y at the nodes and the end (the axis `time`) from y at the start and C at the nodes."""

    def __init__(
        self, propagator: np.ndarray, drive: np.ndarray, panel: Panel, parity: int
    ) -> None:
        """`propagator` is the unitary Φ(t) as (point, time, entry, entry), and b is (entry, a)."""
        points, times, entries, _ = propagator.shape
        flavours = drive.shape[1]
        self._propagator, self._weights, self._parity = propagator, panel.integrals, parity
        self._kicks = propagator[:, :-1].conj().mT @ drive
        blocks = propagator.reshape(points, times, -1, flavours, entries).transpose(2, 0, 4, 1, 3)
        self.from_start: np.ndarray = blocks.reshape(-1, points, entries, times * flavours)
        """(block, point, entry at the start, (time, a))."""
        kicked = self._kicks.mT.reshape(points, -1, entries) @ self.from_start
        self.from_collision: np.ndarray = kicked * self._weights.T.repeat(flavours, 0).repeat(
            flavours, 1
        )
        """(block, point, (node, c), (time, a))."""

    def equal_time(self, start: np.ndarray, collision: np.ndarray) -> np.ndarray:
        """⟨y y†⟩ as (point, time, entry, entry), from C(t) y†(t) as (point, node, a, entry)."""
        phi = self._propagator
        rate = self._kicks @ collision @ phi[:, :-1]
        gained = np.einsum("tn,knab->ktab", self._weights, rate + self._parity * rate.conj().mT)
        return phi @ (start[:, None] + gained) @ phi.conj().mT


def electron_motion(propagator: np.ndarray, species: Species, panel: Panel) -> FreeMotion:
    drive: np.ndarray = -1j * species.unit * np.eye(species.flavours)
    if species.real:
        propagator, drive = propagator.real, drive.real
    return FreeMotion(propagator, drive, panel, species.parity)


def phonon_motion(frequency: float, sites: int, panel: Panel) -> FreeMotion:
    """The same for all points, so the point axis has length one."""
    angle = frequency * (panel.nodes_and_end - panel.start)
    cos, sin = np.cos(angle), np.sin(angle)
    rotation = over_flavours(np.moveaxis(np.array([[cos, sin], [-sin, cos]]), -1, 0), sites)
    return FreeMotion(rotation[None], over_flavours(np.array([[0.0], [-2.0]]), sites), panel, 1)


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
        # The slopes at the stages solve k_i = A_i (Φ + Σ_j partial_ij k_j), with A = −i h Δt.
        a = -1j * width * (np.tensordot(waves, hoppings, (1, 1)) + steady[:, None])
        coupled = a[:, :, :, None] * rule.partial[:, None, :, None]
        system = np.eye(_STAGES * count) - coupled.reshape(len(a), *[_STAGES * count] * 2)
        slopes = np.linalg.solve(system, a.reshape(len(a), _STAGES * count, count) @ phi)
        phi = phi + np.tensordot(rule.weights, slopes.reshape(a.shape), (0, 1))
        found[:, places[: len(times)] == piece + 1] = phi[:, None]
    return found
