"""Sums of the density matrix over the zone: all that energies and currents need of it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import ArrayLike

from qttnegf.analysis.progress import track
from qttnegf.analysis.results import Results, slices
from qttnegf.approximations.model import Model
from qttnegf.solvers.base import EqualTime, Solution
from qttnegf.terms.mean_field import State

_VALUES_AT_ONCE = 2**21
# ⟨d⟩ is differentiated through five points, so far apart in shares of a panel. It turns by twenty
# radians in a panel at most, so the rule and its rounding both err by less than 1e-7 of the slope.
_STENCIL, _STENCIL_STEP = np.arange(-2, 3), 1e-3


@dataclass(frozen=True)
class Moments:
    """At some times, which are the first axis of every array. Results are per site."""

    model: Model
    solution: Solution
    times: np.ndarray

    @cached_property
    def known(self) -> EqualTime:
        return self.solution.equal_time(self.times)

    @cached_property
    def state(self) -> State:
        """As the mean field sees it."""
        excess = self._in_real_space(_waves(self.model)[0], 0.5)
        strengths, thermal = self.model.strengths(self.times), self.solution.frame.thermal
        return State(strengths, excess, self.known.amplitudes, thermal)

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
        """Of the hopping, the orbital energies and the field of an order, but without −E·d."""
        problem = self.model.problem
        hopping = self._on_bonds.real.sum(axis=(1, 2, 3))
        hopping += problem.bethe_hopping(self.times) * self.forces.get("hopping", 0)
        if problem.crystal.dipoles:
            hopping += (problem.hamiltonian.field_on_dipoles(self.times) * self.dipole).sum(axis=1)
        return hopping + self.on_site(problem.hamiltonian.on_site(self.times))

    @property
    def current(self) -> np.ndarray:
        """j = −⟨∂H/∂A⟩ + d⟨d⟩/dt, as (time, Cartesian component)."""
        problem = self.model.problem
        hopping = -np.tensordot(self._on_bonds.imag, problem.hamiltonian.lengths, 3)
        return hopping + self._dipole_rate() if problem.crystal.dipoles else hopping

    @property
    def dipole(self) -> np.ndarray:
        """⟨d⟩ with the carriers' charge, as (time, Cartesian component)."""
        parts = self.model.problem.hamiltonian.dipoles(self.times)
        return np.transpose([self.on_bonds(part) for part in parts])

    def _dipole_rate(self) -> np.ndarray:
        """The solution is smooth only between two edges, so the stencil stays within them."""
        edges = self.solution.edges
        panels = np.searchsorted(edges, self.times).clip(1, len(edges) - 1)
        first, last = edges[panels - 1], edges[panels]
        step = _STENCIL_STEP * (last - first)
        margin = (_STENCIL[-1] + 1) * step
        middle = self.times.clip(first + margin, last - margin)
        samples = [replace(self, times=middle + place * step).dipole for place in _STENCIL]
        powers = polynomial.polyder(np.linalg.inv(np.vander(_STENCIL, increasing=True)))
        weights = polynomial.polyval((self.times - middle) / step, powers) / step
        return np.asarray(np.einsum("st,stc->tc", weights, samples))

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
        yield Moments(results.model, results.solution, times[part])


@lru_cache(maxsize=2)
def _waves(model: Model) -> tuple[np.ndarray, np.ndarray]:
    """To the cells of the mean field, and to those of the hoppings."""
    zone = model.problem.zone
    return zone.waves(model.cells), zone.waves(model.problem.hamiltonian.hoppings.cells)
