"""Flavours: the matrix indices of G.

Without an order they are the orbitals, each of which stands for both spins. An order changes
them, so that its state is again uniform, and its operator O is a matrix within one cell. In any
flavours, with δn = n − ½,

    H = Σ t_ab(R) c†_a c_b + ½ Σ [U u_ab + V v_ab(R)] δn_a δn_b − field · O.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qttnegf.system.bonds import Bonds
from qttnegf.system.crystal import Crystal


@dataclass(frozen=True, eq=False, kw_only=True)
class Order:
    operator: np.ndarray
    """O in one cell, as (a, b)."""
    measure: np.ndarray
    """The order parameter is the trace of this times ρ, or with `has_phase` its modulus."""
    anomalous: tuple[np.ndarray, np.ndarray]
    """Two matrices (orbital, flavour), between which G gives the part that the order creates."""
    has_phase: bool = False
    stagger: np.ndarray | None = None
    """For each lattice vector, 1 if it leads to the other sublattice, and else 0."""

    def value(self, excess: np.ndarray) -> np.ndarray:
        """The order parameter, from ρ − ½ within a cell as (…, a, b)."""
        trace = np.einsum("ab,...ba->...", self.measure, excess) + np.trace(self.measure) / 2
        return np.abs(trace) if self.has_phase else trace.real


@dataclass(frozen=True, eq=False, kw_only=True)
class Flavours:
    orbital: np.ndarray
    """For each flavour, the orbital of the crystal that it belongs to."""
    site: np.ndarray
    """Flavours with the same number here share an atom, and so a phonon and a local Σ."""
    charge: np.ndarray
    """+1 for an electron, and −1 for a hole."""
    degeneracy: int
    """The number of spins that each flavour stands for."""
    hoppings: Bonds
    """Before t = 0."""
    lift: Callable[[Bonds], Bonds]
    """From any term Σ X_ab(R) c†_a c_b over orbitals, the same for both spins, to flavours."""
    pairs: Bonds
    """v_ab(R)."""
    hubbard: np.ndarray
    """u_ab, before the orbitals' own factors."""
    normal: np.ndarray
    """B as (orbital, flavour): B G Bᵀ is the electrons' G, averaged over spins and sublattices."""
    order: Order | None = None

    @classmethod
    def of(cls, crystal: Crystal, spins: int) -> "Flavours":
        orbitals = np.arange(crystal.orbitals)
        identity = np.eye(crystal.orbitals)
        return cls(
            orbital=orbitals,
            site=orbitals,
            charge=np.ones(crystal.orbitals),
            degeneracy=spins,
            hoppings=crystal.hoppings,
            lift=lambda bonds: bonds,
            pairs=crystal.pairs,
            # Within one spin, the direct and the exchange part of this cancel.
            hubbard=identity,
            normal=identity,
        )

    def __len__(self) -> int:
        return len(self.orbital)

    @property
    def sites(self) -> int:
        return int(self.site.max()) + 1

    @property
    def orbital_of_site(self) -> np.ndarray:
        return self.orbital[np.searchsorted(self.site, np.arange(self.sites))]

    @property
    def per_site(self) -> float:
        """The factor from a sum over flavours to a quantity per site, summed over spins."""
        return self.degeneracy / self.sites

    @property
    def same_site(self) -> np.ndarray:
        return self.site[:, None] == self.site

    @property
    def site_charge(self) -> np.ndarray:
        """M as (site, flavour), where the charge of a site is degeneracy · M δn."""
        return (np.arange(self.sites)[:, None] == self.site) * self.charge


def doubled(values: np.ndarray, inner: np.ndarray) -> np.ndarray:
    """values ⊗ inner over the last two axes: each orbital becomes two neighbouring flavours."""
    product = values[..., :, None, :, None] * inner[:, None, :]
    return product.reshape(*values.shape[:-2], len(inner) * values.shape[-2], -1)
