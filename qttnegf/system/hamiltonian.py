"""The one-body Hamiltonian over flavours, without μ:

    h_ab(k,t) = Σ_R [t_ab(R,t) − e E·d_ab(R)] exp(ik·R − i e q_a A·(R + τ_b − τ_a))
                + q_a ε_a(t) δ_ab − field(t) O_ab

Momenta are in radians per lattice vector, e is the charge of the carriers, and q is −1 for a
flavour that is a hole.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from qttnegf.contour.quadrature import antiderivative
from qttnegf.system.bonds import Bonds
from qttnegf.system.coupling import Coupling, independent_changes, merged
from qttnegf.system.crystal import Crystal
from qttnegf.system.field import Field
from qttnegf.system.flavours import Flavours


class FreeHamiltonian:
    def __init__(
        self, crystal: Crystal, flavours: Flavours, field: Field, order_field: Coupling, charge: int
    ) -> None:
        self.hoppings, self.field, self._order = flavours.hoppings, field, flavours.order
        self._shaken = [(value, flavours.lift(bonds).values) for value, bonds in crystal.shaken]
        distances = crystal.distances(self.hoppings.cells)
        distances = distances[:, flavours.orbital[:, None], flavours.orbital]
        self.lengths = charge * flavours.charge[:, None, None] * distances
        """e q_a (R + τ_b − τ_a) as (cell, a, b, Cartesian component)."""
        self._dipoles = charge * np.array([flavours.lift(d).values for d in crystal.dipoles])
        """e d as (Cartesian component, cell, a, b), or empty."""
        self._longest = max(1.0, *map(crystal.dipole_along, np.eye(crystal.components).tolist()))
        self._on_site = [
            (energy, np.diag(flavours.charge * (flavours.orbital == orbital)))
            for orbital, energy in enumerate(crystal.energies)
        ]
        if flavours.order:
            self._on_site.append((order_field, -flavours.order.operator))

    def breaks(self, start: float, stop: float) -> np.ndarray:
        """Sorted times between which `amplitudes` is featureless; none if it is constant."""
        shaken = (value.breaks(start, stop) for value, _ in self._shaken)
        return merged([self.field.breaks(start, stop, self._longest), *shaken])

    def amplitudes(self, times: ArrayLike) -> np.ndarray:
        """t_ab(R,t) − e E·d_ab(R) with its Peierls phase, as (…time, cell, a, b)."""
        changes = [np.multiply.outer(value(times) - value.initial, x) for value, x in self._shaken]
        if len(self._dipoles):
            changes.append(-np.tensordot(self.field_on_dipoles(times), self._dipoles, 1))
        return sum(changes, self.hoppings.values) * self._peierls_phases(times)

    def field_on_dipoles(self, times: ArrayLike) -> np.ndarray:
        """E just after each time, so that h rests from the very end of a table on."""
        return self.field.electric(np.nextafter(times, np.inf))

    def dipoles(self, times: np.ndarray) -> np.ndarray:
        """e d_ab(R) with its Peierls phase, as (Cartesian component, time, cell, a, b)."""
        return np.asarray(self._dipoles[:, None] * self._peierls_phases(times))

    def shaking_rate(self, times: ArrayLike) -> np.ndarray:
        """The derivative of `amplitudes` in time, at a fixed field."""
        rates = (np.multiply.outer(value.rate(times), x) for value, x in self._shaken)
        return sum(rates) * self._peierls_phases(times)

    def _peierls_phases(self, times: ArrayLike) -> np.ndarray:
        return np.exp(-1j * np.tensordot(self.field.potential(times), self.lengths, (-1, -1)))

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
        """What a symmetry must keep: the initial value, each of its changes, and O."""
        order = [self._order.operator] if self._order else []
        return [self.thermal_on_site, *independent_changes(self._on_site), *order]

    def hopping_parts(self) -> list[Bonds]:
        """Likewise for t_ab(R,t), and for the dipoles along each pulse."""
        changes = list(independent_changes(self._shaken))
        if len(self._dipoles):
            changes += [np.tensordot(along, self._dipoles, 1) for along in self.field.polarizations]
        return [self.hoppings, *(Bonds(self.hoppings.cells, values) for values in changes)]

    def currents_along(self, direction: Sequence[float]) -> list[Bonds]:
        """Those parts times their length along a Cartesian direction."""
        lengths = self.lengths @ direction
        return [Bonds(part.cells, part.values * lengths) for part in self.hopping_parts()]
