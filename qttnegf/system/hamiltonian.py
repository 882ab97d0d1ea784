"""The one-body Hamiltonian over flavours, without μ:

    h_ab(k,t) = Σ_R t_ab(R) exp(ik·R − i q_a A(t)·(R + τ_b − τ_a)) + q_a ε_a(t) δ_ab − field(t) O_ab

Momenta are in radians per lattice vector, and q is the charge of a flavour.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from qttnegf.contour.quadrature import antiderivative
from qttnegf.system.bonds import Bonds
from qttnegf.system.coupling import Coupling
from qttnegf.system.crystal import Crystal
from qttnegf.system.field import Field
from qttnegf.system.flavours import Flavours


class FreeHamiltonian:
    def __init__(
        self, crystal: Crystal, flavours: Flavours, field: Field, order_field: Coupling
    ) -> None:
        self.hoppings, self.field, self._order = flavours.hoppings, field, flavours.order
        distances = crystal.distances(self.hoppings.cells)
        distances = distances[:, flavours.orbital[:, None], flavours.orbital]
        self.lengths = flavours.charge[:, None, None] * distances
        """q_a (R + τ_b − τ_a) as (cell, a, b, Cartesian component)."""
        self._on_site = [
            (energy, np.diag(flavours.charge * (flavours.orbital == orbital)))
            for orbital, energy in enumerate(crystal.energies)
        ]
        if flavours.order:
            self._on_site.append((order_field, -flavours.order.operator))

    def breaks(self, start: float, stop: float) -> np.ndarray:
        """Sorted times between which `amplitudes` is featureless; none if it is constant."""
        return self.field.breaks(start, stop)

    def amplitudes(self, times: ArrayLike) -> np.ndarray:
        """t_ab(R) with its Peierls phase, as (…time, cell, a, b)."""
        angles = np.tensordot(self.field.potential(times), self.lengths, (-1, -1))
        return self.hoppings.values * np.exp(-1j * angles)

    def hopping(self, momenta: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The first term of h, as (k, …time, a, b)."""
        waves = np.exp(1j * (momenta @ self.hoppings.cells.T))
        return np.tensordot(waves, self.amplitudes(times), (1, -3))

    def hopping_integral(
        self, momenta: np.ndarray, times: ArrayLike, start: float = 0.0
    ) -> np.ndarray:
        """∫ of `hopping` from `start` to `times`. For one flavour, the phase of free motion."""
        breaks = self.breaks(start, float(np.max(times, initial=start)))
        waves = np.exp(1j * (momenta @ self.hoppings.cells.T))
        return np.tensordot(waves, antiderivative(self.amplitudes, times, breaks, start), (1, -3))

    def on_site(self, times: np.ndarray) -> np.ndarray:
        """The other terms of h, as (time, a, b)."""
        return np.sum([value(times)[:, None, None] * m for value, m in self._on_site], axis=0)

    def on_site_rate(self, times: np.ndarray) -> np.ndarray:
        """Their derivative in time."""
        return np.sum([value.rate(times)[:, None, None] * m for value, m in self._on_site], axis=0)

    @property
    def thermal_on_site(self) -> np.ndarray:
        return np.sum([value.initial * matrix for value, matrix in self._on_site], axis=0)

    def on_site_parts(self) -> list[np.ndarray]:
        """What a symmetry must keep: the initial value, its change on each time scale, and O."""
        changes: dict[float, np.ndarray] = {}
        for value, matrix in self._on_site:
            step = (value.final - value.initial) * matrix
            changes[value.duration] = changes.get(value.duration, 0) + step
        order = [self._order.operator] if self._order else []
        return [self.thermal_on_site, *changes.values(), *order]

    def current_along(self, direction: Sequence[float]) -> Bonds:
        """The hoppings times their length along a Cartesian direction."""
        return Bonds(self.hoppings.cells, self.hoppings.values * (self.lengths @ direction))
