"""Branches of phonons, and their bare dispersion.

A branch has a mode on each site, and the modes of a cell are counted as (branch, site). Each has

    Ω(q)² = frequency² + velocity² L(q),    L(q) = Σ_δ (1 − exp(iq·δ)),

where δ leads to the nearest neighbours. So all branches share the eigenvectors of the matrix L.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qttnegf.system.bonds import Bonds
from qttnegf.system.coupling import Coupling
from qttnegf.system.crystal import Crystal
from qttnegf.system.flavours import Flavours
from qttnegf.system.neighbours import neighbours
from qttnegf.system.zone import Zone

# An eigenvalue of L below this is a rounded zero. The longest chain has 4e-11 as its next one.
_TRANSLATION = 1e-12


@dataclass(frozen=True)
class Branch:
    coupling: Coupling
    """g. An acoustic branch couples with g √Ω(q)."""
    frequency: float
    """At q = 0. It is zero for an acoustic branch."""
    velocity: float = 0.0
    force: Coupling = Coupling(0.0, 0.0)

    @property
    def kind(self) -> str:
        return "optical" if self.frequency else "acoustic"


def springs(crystal: Crystal, flavours: Flavours) -> Bonds:
    """L over the sites. Copies of a cluster or a layer that no hopping joins stay apart."""
    hoppings = crystal.largest_hoppings
    joined = hoppings.joined_axes if hoppings.values.any() else None
    nearest = neighbours(crystal.vectors, crystal.positions, along=joined)
    bonds = Bonds.of(((*link, -1.0) for link in nearest), *crystal.positions.shape)
    bonds.values[0] -= np.diag(bonds.values.sum(axis=(0, 2)))
    # A charge wave may make two sites of an orbital. Other orders only split a site's electrons.
    return flavours.lift(bonds) if flavours.sites > crystal.orbitals else bonds


@dataclass(frozen=True, eq=False)
class Phonons:
    branches: tuple[Branch, ...]
    springs: Bonds
    """L, which is zero if all branches are flat."""
    zone: Zone

    @property
    def sites(self) -> int:
        return self.springs.values.shape[1]

    @property
    def modes(self) -> int:
        return len(self.branches) * self.sites

    @property
    def flat(self) -> bool:
        return not any(branch.velocity for branch in self.branches)

    @cached_property
    def on_zone(self) -> np.ndarray:
        """Ω as (point of the zone, branch, eigenvector of L)."""
        return self.spectrum(self.zone.momenta)[0]

    def spectrum(self, momenta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Ω as (q, branch, eigenvector), and the eigenvectors as (q, site, eigenvector)."""
        stiffness, states = np.linalg.eigh(self.springs.at(momenta))
        stiffness[stiffness < _TRANSLATION] = 0
        gaps, velocities = np.array([(b.frequency, b.velocity) for b in self.branches]).T[..., None]
        return np.hypot(gaps, velocities * np.sqrt(stiffness[:, None])), states

    def form_factors(self, frequencies: np.ndarray) -> np.ndarray:
        """g(q)/g, for Ω with the axes (…, branch, eigenvector)."""
        acoustic = np.array([branch.kind == "acoustic" for branch in self.branches])
        return np.where(acoustic[:, None], np.sqrt(frequencies), 1.0)

    def matrices(
        self, momenta: np.ndarray, function: Callable[[np.ndarray], np.ndarray] = np.asarray
    ) -> np.ndarray:
        """Ω(q) or a function of it, as (q, mode, mode)."""
        frequencies, states = self.spectrum(momenta)
        blocks = np.einsum("qim,qbm,qjm->qbij", states, function(frequencies), states.conj())
        whole = blocks[:, :, :, None] * np.eye(len(self.branches))[:, None, :, None]
        return whole.reshape(len(momenta), self.modes, self.modes)


def thermal_variance(frequencies: np.ndarray, beta: float) -> np.ndarray:
    """⟨X²⟩ = coth(βΩ/2) of free modes, and zero for a translation, which is left out."""
    turned = np.tanh(beta * frequencies / 2)
    return np.divide(1, turned, out=np.zeros_like(turned), where=turned > 0)
