"""Sums of the density matrix over the zone: all that energies and currents need of it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike

from qttnegf.analysis.progress import track
from qttnegf.analysis.results import Results, slices
from qttnegf.approximations.model import Model
from qttnegf.solvers.base import EqualTime
from qttnegf.terms.base import State

_VALUES_AT_ONCE = 2**21


@dataclass(frozen=True)
class Moments:
    """At some times, which are the first axis of every array. Results are per site."""

    model: Model
    times: np.ndarray
    known: EqualTime

    @cached_property
    def state(self) -> State:
        """As the mean field sees it."""
        excess = self._in_real_space(_waves(self.model)[0], 0.5)
        return State(self.model.strengths(self.times), excess, self.known.amplitudes)

    @cached_property
    def forces(self) -> dict[str, np.ndarray]:
        """⟨∂H/∂λ⟩, by the names of the couplings."""
        return self.model.forces(self.state, self.known.correlations)

    @property
    def orbital_occupations(self) -> np.ndarray:
        """Per spin, as (time, orbital)."""
        normal = self.model.problem.flavours.normal
        return 0.5 + np.einsum("oa,tab,ob->to", normal, self.state.excess[:, 0], normal).real

    @property
    def kinetic_energy(self) -> np.ndarray:
        """Of the hopping, the orbital energies and the field of an order."""
        problem = self.model.problem
        hopping = self._on_bonds.real.sum(axis=(1, 2, 3))
        hopping += problem.bethe_hopping(self.times) * self.forces.get("hopping", 0)
        return hopping + self.on_site(problem.hamiltonian.on_site(self.times))

    @property
    def current(self) -> np.ndarray:
        """j = −⟨∂H/∂A⟩, as (time, Cartesian component)."""
        return -np.tensordot(self._on_bonds.imag, self.model.problem.hamiltonian.lengths, 3)

    def on_site(self, matrices: np.ndarray) -> np.ndarray:
        """⟨Σ M_ab c†_a c_b⟩ for M as (time, a, b)."""
        return (matrices * self._electrons[:, 0].conj()).real.sum(axis=(1, 2))

    def on_bonds(self, values: np.ndarray) -> np.ndarray:
        """⟨Σ X_ab(R) c†_a(0) c_b(R)⟩ for X as (time, cell of the hoppings, a, b)."""
        return (values * self._electrons.conj()).real.sum(axis=(1, 2, 3))

    @cached_property
    def _on_bonds(self) -> np.ndarray:
        """The energy of each hopping, as (time, cell, a, b)."""
        return self.model.problem.hamiltonian.amplitudes(self.times) * self._electrons.conj()

    @cached_property
    def _electrons(self) -> np.ndarray:
        """ρ(R) on the hoppings' cells, less the 1 that the operators of a hole add."""
        flavours = self.model.problem.flavours
        return flavours.per_site * self._in_real_space(_waves(self.model)[1], flavours.charge < 0)

    def _in_real_space(self, waves: np.ndarray, diagonal: np.ndarray | float) -> np.ndarray:
        rho = self.known.density_matrix
        shifted = (rho - np.eye(rho.shape[-1]) * diagonal).swapaxes(0, 1)
        return np.tensordot(waves, shifted, 1).swapaxes(0, 1)


def moments(results: Results, times: ArrayLike) -> Iterator[Moments]:
    """A few times at once."""
    times, problem = results.within(times), results.problem
    matrices = max(len(problem.zone), len(problem.hamiltonian.hoppings.cells))
    size = max(1, _VALUES_AT_ONCE // (matrices * len(problem.flavours) ** 2))
    for part in track(slices(len(times), size), "observables"):
        yield Moments(results.model, times[part], results.solution.equal_time(times[part]))


@lru_cache(maxsize=2)
def _waves(model: Model) -> tuple[np.ndarray, np.ndarray]:
    """To the cells of the mean field, and to those of the hoppings."""
    zone = model.problem.zone
    return zone.waves(model.cells), zone.waves(model.problem.hamiltonian.hoppings.cells)
