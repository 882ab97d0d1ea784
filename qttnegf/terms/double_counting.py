"""Bands from a first-principles calculation hold the initial mean field already.

So that field, h₀ = h[ρ, U and V before t = 0], is taken off again: H gains −Σ h₀_ab(R) δρ_ba(−R).
"""

import numpy as np

from qttnegf.system import Problem
from qttnegf.terms.mean_field import MeanField, State


class DoubleCounting(MeanField):
    def __init__(self, problem: Problem, counted: MeanField) -> None:
        self._counted, self._per_site = counted, problem.flavours.per_site

    def potential(self, state: State) -> np.ndarray:
        return np.broadcast_to(-self._counted.potential(state.before or state), state.excess.shape)

    def forces(self, state: State) -> dict[str, np.ndarray]:
        """No coupling changes it after t = 0."""
        return {}

    def energy(self, state: State) -> np.ndarray:
        products = (self.potential(state) * state.excess.conj()).real
        return self._per_site * products.sum(axis=(1, 2, 3))
