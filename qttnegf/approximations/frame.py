"""The phase that solvers leave out of G: they hold exp(iθ(t)) G(t,t′) exp(−iθ(t′)).

No diagram that conserves particles feels a phase that is the same on all sites. For one band
without V the whole mean field is such a phase, θ = ∫(ε + V − μ), and it is known in advance because
the density is conserved. Otherwise θ = energy · t only moves the bands' centre to zero frequency,
where panels resolve them best.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from qttnegf.approximations.model import Model
from qttnegf.contour.quadrature import antiderivative
from qttnegf.terms.mean_field import Integrand, State


@dataclass(frozen=True, eq=False)
class Frame:
    model: Model
    density: float
    """n per spin in the initial state."""
    mu: float
    energy: float = 0.0
    excess: np.ndarray | None = None
    """δρ before t = 0, as (cell, a, b). Only double counting needs more than its `density`."""

    @cached_property
    def thermal(self) -> State:
        shape = len(self.model.cells), *(len(self.model.problem.flavours),) * 2
        uniform = np.full(shape, self.density - 0.5, complex)
        return self.model.thermal_state(uniform if self.excess is None else self.excess)

    def rate(self, times: ArrayLike) -> np.ndarray:
        """dθ/dt."""
        times = np.asarray(times, float)
        if not self.model.is_uniform:
            return np.full(times.shape, self.energy)
        potential = self.model.mean_field.potential(self.uniform_state(times.ravel()))
        levels = self.model.problem.hamiltonian.on_site(times.ravel()) + potential[:, 0]
        return levels.real.reshape(times.shape) - self.mu

    def phase(self, times: ArrayLike) -> np.ndarray:
        """θ(t)."""
        return antiderivative(self.rate, times, self._breaks(times))

    @property
    def thermal_level(self) -> float:
        """ε + V − μ of a uniform model before t = 0."""
        potential = self.model.mean_field.potential(self.thermal)
        return (
            float((self.model.problem.hamiltonian.thermal_on_site + potential).real.item())
            - self.mu
        )

    def uniform_state(self, times: np.ndarray) -> State:
        """That of a uniform model."""

        def without_amplitudes(at: np.ndarray) -> State:
            excess = np.broadcast_to(self.thermal.excess, (len(at), 1, 1, 1))
            return State(self.model.strengths(at), excess, self.thermal.amplitudes, self.thermal)

        def integral(integrand: Integrand) -> np.ndarray:
            modes = self.model.mean_field.modes

            def values(at: np.ndarray) -> np.ndarray:
                return integrand(at.ravel(), without_amplitudes(at.ravel())).reshape(
                    *at.shape, modes
                )

            return antiderivative(values, times, self._breaks(times))

        state = without_amplitudes(times)
        amplitudes = self.model.mean_field.evolved(self.thermal.amplitudes[0], times, integral)
        return State(state.strengths, state.excess, amplitudes, self.thermal)

    def _breaks(self, times: ArrayLike) -> np.ndarray:
        stop = float(np.max(times, initial=0.0))
        oscillation = np.linspace(0, stop, int(stop * self.model.mean_field.frequency) + 2)
        return np.concatenate([oscillation, self.model.problem.breaks(0.0, stop)])
