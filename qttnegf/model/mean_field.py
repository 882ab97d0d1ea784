"""The Hartree term, which is known in advance because the density is conserved.

Hubbard: V(t) = U(t)(n − ½). Holstein: V(t) = g(t)⟨X⟩, where i d⟨b⟩/dt = Ω⟨b⟩ + g(t)(2n − 1).
V − μ is the same on all sites, so on the real axis it only gives G the factor
exp(−i[θ(t) − θ(t′)]) with θ = ∫(V − μ). A solver may leave it out and multiply afterwards.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qttnegf.contour.quadrature import antiderivative
from qttnegf.model.problem import Problem


@dataclass(frozen=True)
class MeanField:
    problem: Problem
    density: float
    """n, per spin."""

    @property
    def thermal_potential(self) -> float:
        """V in the initial state."""
        coupling = self.problem.coupling.initial
        if self.problem.kind == "hubbard":
            return coupling * self._charge / 2
        return coupling * 2 * self._thermal_amplitude

    def potential(self, times: ArrayLike) -> np.ndarray:
        """V(t)."""
        if self.problem.kind == "hubbard":
            return self.problem.coupling(times) * self._charge / 2
        return self.problem.coupling(times) * 2 * self.phonon_amplitude(times).real

    def phase(self, times: ArrayLike) -> np.ndarray:
        """θ(t)."""
        hartree = antiderivative(self.potential, times, self._breaks(times))
        return hartree - self.problem.mu * np.asarray(times)

    def phonon_amplitude(self, times: ArrayLike) -> np.ndarray:
        """⟨b⟩(t) = (⟨X⟩ + i⟨P⟩)/2."""
        omega = self.problem.phonon_frequency

        def force(s: np.ndarray) -> np.ndarray:
            return self._charge * self.problem.coupling(s) * np.exp(1j * omega * s)

        kick = antiderivative(force, times, self._breaks(times))
        return np.exp(-1j * omega * np.asarray(times)) * (self._thermal_amplitude - 1j * kick)

    @property
    def _charge(self) -> float:
        return 2 * self.density - 1

    @property
    def _thermal_amplitude(self) -> float:
        return -self.problem.coupling.initial * self._charge / self.problem.phonon_frequency

    def _breaks(self, times: ArrayLike) -> np.ndarray:
        stop = float(np.max(times, initial=0.0))
        oscillation = np.linspace(0, stop, int(stop * self.problem.phonon_frequency) + 2)
        return np.concatenate([oscillation, np.linspace(0, self.problem.coupling.duration, 4)])
