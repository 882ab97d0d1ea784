"""A crystal as a deck describes it: orbitals in a cell, and the bonds between them."""

from dataclasses import dataclass

import numpy as np

from qttnegf.system.bonds import Bonds
from qttnegf.system.coupling import Coupling


@dataclass(frozen=True, eq=False, kw_only=True)
class Crystal:
    vectors: np.ndarray
    """The lattice vectors, as (vector, Cartesian component)."""
    positions: np.ndarray
    """τ as (orbital, vector), in units of the vectors."""
    hoppings: Bonds
    """t_ab(R), the amplitude of c†(a, 0) c(b, R). The orbital energies are not in it."""
    energies: tuple[Coupling, ...]
    """ε_a(t), one for each orbital."""
    couplings: np.ndarray
    """For each orbital, the factor of U or g."""
    pairs: Bonds
    """The strength with which V acts between two sites."""

    @property
    def orbitals(self) -> int:
        return len(self.positions)

    @property
    def dimension(self) -> int:
        """The number of lattice vectors."""
        return len(self.vectors)

    @property
    def components(self) -> int:
        """The number of Cartesian components, which fields and currents have."""
        return self.vectors.shape[1]

    def distances(self, cells: np.ndarray) -> np.ndarray:
        """R + τ_b − τ_a as (cell, a, b, Cartesian component)."""
        offsets = self.positions - self.positions[:, None]
        return (cells[:, None, None] + offsets) @ self.vectors

    def bands(self, momenta: np.ndarray) -> np.ndarray:
        """The free energies before t = 0 as (…, band), for k in radians per lattice vector."""
        on_site = np.diag([energy.initial for energy in self.energies])
        return np.linalg.eigvalsh(self.hoppings.at(momenta) + on_site)
