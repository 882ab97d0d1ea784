"""A crystal as a deck describes it: orbitals in a cell, and the bonds between them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from qttnegf.system.bonds import Bond, Bonds
from qttnegf.system.coupling import Coupling


@dataclass(frozen=True, eq=False, kw_only=True)
class Crystal:
    vectors: np.ndarray
    """The lattice vectors, as (vector, Cartesian component)."""
    positions: np.ndarray
    """τ as (orbital, vector), in units of the vectors."""
    hoppings: Bonds
    """t_ab(R) before t = 0, the amplitude of c†(a, 0) c(b, R). The energies are not in it."""
    shaken: tuple[tuple[Coupling, Bonds], ...] = ()
    """Each (λ, X) adds (λ(t) − λ before t = 0) X_ab(R) to them, on the same cells."""
    dipoles: tuple[Bonds, ...] = ()
    """d_ab(R), the position operator less τ, on the same cells: one for each component, or none."""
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

    @property
    def middle_hoppings(self) -> Bonds:
        """t_ab(R) with each λ in the middle of its range."""
        shifts = ((np.mean(value.bounds) - value.initial) * x.values for value, x in self.shaken)
        return Bonds(self.hoppings.cells, sum(shifts, self.hoppings.values))

    @property
    def hopping_spread(self) -> np.ndarray:
        """How far t_ab(R) may lie from `middle_hoppings`, as (cell, a, b)."""
        spreads = (np.ptp(value.bounds) / 2 * np.abs(x.values) for value, x in self.shaken)
        return sum(spreads, np.zeros(self.hoppings.values.shape))

    @property
    def largest_hoppings(self) -> Bonds:
        """A bound on |t_ab(R)| at all times, which tells what bonds there are."""
        return Bonds(self.hoppings.cells, np.abs(self.middle_hoppings.values) + self.hopping_spread)

    def with_dipoles(self, dipoles: Sequence[Bonds]) -> "Crystal":
        """The hoppings gain zeros in the cells that only dipoles reach."""
        if not any(part.values.any() for part in dipoles):
            return self
        listed = (cell for part in (self.hoppings, *dipoles) for cell in part.cells.tolist())
        rows = {cell: row for row, cell in enumerate(dict.fromkeys(map(tuple, listed)))}

        def padded(bonds: Bonds) -> Bonds:
            values = np.zeros((len(rows), self.orbitals, self.orbitals), complex)
            values[[rows[tuple(cell)] for cell in bonds.cells.tolist()]] = bonds.values
            return Bonds(np.array(list(rows)), values)

        return replace(
            self,
            hoppings=padded(self.hoppings),
            shaken=tuple((value, padded(bonds)) for value, bonds in self.shaken),
            dipoles=tuple(map(padded, dipoles)),
        )

    def dipole_along(self, direction: Sequence[float]) -> float:
        """A bound on the eigenvalues of direction · d(k), at any k."""
        if not self.dipoles:
            return 0.0
        along = np.tensordot(direction, [part.values for part in self.dipoles], 1)
        return float(np.linalg.norm(np.abs(along).sum(axis=0), 2))

    def distances(self, cells: np.ndarray) -> np.ndarray:
        """R + τ_b − τ_a as (cell, a, b, Cartesian component)."""
        offsets = self.positions - self.positions[:, None]
        return (cells[:, None, None] + offsets) @ self.vectors

    def bands(self, momenta: np.ndarray) -> np.ndarray:
        """The free energies before t = 0 as (…, band), for k in radians per lattice vector."""
        on_site = np.diag([energy.initial for energy in self.energies])
        return np.linalg.eigvalsh(self.hoppings.at(momenta) + on_site)


def scaled_hoppings(
    hoppings: Iterable[tuple[Coupling, Bond]], orbitals: int, dimension: int
) -> tuple[Bonds, tuple[tuple[Coupling, Bonds], ...]]:
    """A crystal's `hoppings` and `shaken`, from bonds that each come with a factor λ(t)."""
    listed = list(hoppings)

    def weighted(weights: Iterable[float]) -> Bonds:
        pairs = zip(weights, listed, strict=True)
        return Bonds.of(((a, b, r, w * x) for w, (_, (a, b, r, x)) in pairs), orbitals, dimension)

    factors = [factor for factor, _ in listed]
    changing = dict.fromkeys(factor for factor in factors if not factor.constant)
    shaken = tuple((one, weighted(factor == one for factor in factors)) for one in changing)
    return weighted(factor.initial for factor in factors), shaken
