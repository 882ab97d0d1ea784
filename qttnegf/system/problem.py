"""All the physics of one run, with nothing of how it is solved."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from qttnegf.system.bonds import Bonds
from qttnegf.system.coupling import Coupling, merged
from qttnegf.system.crystal import Crystal
from qttnegf.system.field import Field
from qttnegf.system.flavours import Flavours
from qttnegf.system.hamiltonian import FreeHamiltonian
from qttnegf.system.orders import ORDERS
from qttnegf.system.phonons import Branch, Phonons, springs
from qttnegf.system.species import BOSON, FERMION, Species
from qttnegf.system.symmetry import Invariants, Operation, find_operations
from qttnegf.system.zone import Zone

BosonKind = Literal["density", "pair", "site"]

_SAMPLES_OF_THE_BANDS = 6  # along each axis; a multiple of 2 and 3 meets the usual band edges


@dataclass(frozen=True)
class Bath:
    kind: Literal["electron", "phonon"]
    coupling: float
    energy: float
    """The full width of the band, or the frequency."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Problem:
    kind: Literal["hubbard", "holstein"]
    approximation: str
    crystal: Crystal
    size: tuple[int, ...]
    bethe: bool = False
    """If so, `crystal` is a chain that only lends its bond, and `size` is (1,)."""
    bethe_hopping: Coupling = Coupling(1.0, 1.0)
    """The factor v(t) on that bond, so that Δ = v(t) T G T† v(t′). It lies within ±1."""
    spins: int = 2
    beta: float
    mu: float = 0.0
    density: float | None = None
    """If given, μ is to be found."""
    coupling: Coupling
    """U, or in the Holstein model the g of its first branch."""
    nonlocal_coupling: Coupling | None = None
    """V."""
    branches: tuple[Branch, ...] = ()
    """Of phonons."""
    local: bool = False
    double_counting: bool = False
    """Whether the bands hold the initial mean field already."""
    baths: tuple[Bath, ...] = ()
    order: str | None = None
    order_field: Coupling = Coupling(0.0, 0.0)
    field: Field
    charge: int = 1
    """Of the carriers. `field` is the true one, and the force is `charge` · E."""
    use_symmetry: bool = True
    use_particle_hole_symmetry: bool = True

    @cached_property
    def flavours(self) -> Flavours:
        return (ORDERS[self.order] if self.order else Flavours.of)(self.crystal, self.spins)

    @cached_property
    def hamiltonian(self) -> FreeHamiltonian:
        flavours = self.flavours
        if self.bethe:
            none = Bonds.in_cell(np.zeros((len(flavours),) * 2), 1)
            flavours = replace(flavours, hoppings=none)
        return FreeHamiltonian(self.crystal, flavours, self.field, self.order_field, self.charge)

    @property
    def couplings(self) -> dict[str, Coupling]:
        """The interactions, by their names in a deck."""
        found = {"U": self.coupling} if self.kind == "hubbard" else {}
        found |= {"V": self.nonlocal_coupling} if self.nonlocal_coupling else {}
        named = zip(self.names_of_branches("g"), self.branches, strict=True)
        return found | {name: branch.coupling for name, branch in named}

    @property
    def forces(self) -> dict[str, Coupling]:
        """Those that act on a branch of phonons."""
        named = zip(self.names_of_branches("force"), self.branches, strict=True)
        return {name: branch.force for name, branch in named if branch.force.largest}

    def names_of_branches(self, name: str) -> list[str]:
        """The name itself for one branch, and with their numbers for several."""
        count = len(self.branches)
        return [name] if count == 1 else [f"{name}_{number}" for number in range(count)]

    @cached_property
    def phonons(self) -> Phonons:
        return Phonons(self.branches, self._springs, self.zone)

    @property
    def phonon_frequency(self) -> float:
        """The highest bare one, or zero without phonons."""
        return float(self.phonons.on_zone.max()) if self.branches else 0.0

    @cached_property
    def _springs(self) -> Bonds:
        if any(branch.velocity for branch in self.branches):
            return springs(self.crystal, self.flavours)
        return Bonds.in_cell(np.zeros((self.flavours.sites,) * 2), len(self.size))

    @property
    def sites(self) -> float:
        return math.inf if self.bethe else math.prod(self.size) * self.crystal.orbitals

    @cached_property
    def band_edges(self) -> tuple[float, float]:
        """About the lowest and the highest free energy, at any time and in any field.

        With one orbital they are those at its initial energy, whose changes are only a phase of G.
        """
        crystal, dimension = self.crystal, len(self.size)
        if crystal.orbitals == 1:
            reach, energy = crystal.largest_hoppings.values.sum(), crystal.energies[0].initial
            reach += self.rabi_energy
            return float(energy - reach), float(energy + reach)
        grid = np.indices((_SAMPLES_OF_THE_BANDS,) * dimension).reshape(dimension, -1).T
        hopping = crystal.middle_hoppings.at(2 * np.pi * grid / _SAMPLES_OF_THE_BANDS)
        ends = np.array([(energy.initial, energy.final) for energy in crystal.energies])
        bands = np.array([np.linalg.eigvalsh(hopping + np.diag(levels)) for levels in ends.T])
        # By Weyl's inequality, what is left out moves no level by more than its norm.
        beyond = np.abs([energy.bounds for energy in crystal.energies] - np.sort(ends)).max(axis=1)
        margin = np.linalg.norm(crystal.hopping_spread.sum(axis=0) + np.diag(beyond), 2)
        margin += self.rabi_energy
        return float(bands.min() - margin), float(bands.max() + margin)

    @property
    def rabi_energy(self) -> float:
        """A bound on |E·d|."""
        return sum(p.peak * self.crystal.dipole_along(p.polarization) for p in self.field.pulses)

    @property
    def half_bandwidth(self) -> float:
        return (self.band_edges[1] - self.band_edges[0]) / 2

    @property
    def drives(self) -> list[Coupling]:
        """Every number of the Hamiltonian that may depend on time, apart from the field."""
        hoppings = [self.bethe_hopping] if self.bethe else [v for v, _ in self.crystal.shaken]
        named = self.couplings | self.forces
        return [*named.values(), *self.crystal.energies, self.order_field, *hoppings]

    def breaks(self, start: float, stop: float) -> np.ndarray:
        """Sorted times between which all of the Hamiltonian is featureless; none if it rests."""
        found = (drive.breaks(start, stop) for drive in self.drives)
        return merged([self.hamiltonian.breaks(start, stop), *found])

    @cached_property
    def kinks(self) -> list[float]:
        """The times after 0 where the Hamiltonian is not smooth, in order."""
        return sorted({*(t for drive in self.drives for t in drive.kinks), *self.field.kinks})

    @cached_property
    def operations(self) -> list[Operation]:
        """The symmetries of G, the identity first."""
        if not self.use_symmetry:
            return [Operation.plain(np.eye(len(self.size), dtype=int), len(self.flavours))]
        found = find_operations(self._invariants(), self.use_particle_hole_symmetry)
        if not self.bethe:
            return found
        # A local G obeys those of the chain that lends its bond, whatever they do to momenta.
        return [replace(op, stagger=0 * op.stagger) for op in found]

    @cached_property
    def zone(self) -> Zone:
        """The numbering of k-points, in the solvers and in the store."""
        return Zone(self.size, [op.on_momenta(self.size) for op in self.operations if op.is_plain])

    @property
    def particle_hole_symmetric(self) -> bool:
        """Whether a symmetry reverses the charge, and so holds the filling at one half."""
        return any(self._reverses_charge(op) != op.conjugates for op in self.operations)

    @cached_property
    def electrons(self) -> Species:
        return Species(FERMION, self.zone, self.operations)

    def bosons(self, kind: BosonKind, local: bool = False) -> Species:
        """The symmetry of δn δn and of G G over flavours, or of the phonons' modes."""
        if local:
            sites = self.flavours.sites * max(len(self.branches), 1)
            count = sites if kind == "site" else len(self.flavours)
            return Species.on_one_site(BOSON, count, len(self.size), real=kind != "pair")
        operations = []
        for op in self.operations:
            op = replace(op, stagger=0 * op.stagger)
            if kind == "pair":
                operations += [] if op.conjugates else [replace(op, phases=op.phases**2)]
                continue
            op = replace(op, phases=np.ones(len(op.phases)), conjugates=False)
            operations.append(self._on_sites(op) if kind == "site" else op)
        if kind != "pair" and self.use_symmetry:  # densities are real
            operations += [replace(op, conjugates=True) for op in operations]
        return Species(BOSON, self.zone, operations)

    def _reverses_charge(self, operation: Operation) -> bool:
        charge = self.flavours.charge
        return bool(charge[operation.permutation[0]] != charge[0])

    def _on_sites(self, operation: Operation) -> Operation:
        """Those of each branch of phonons go to the same branch."""
        site, sites = self.flavours.site, self.flavours.sites
        branch, own = np.divmod(np.arange(sites * max(len(self.branches), 1)), sites)
        first = np.searchsorted(site, own)
        return replace(
            operation,
            permutation=branch * sites + site[operation.permutation[first]],
            shifts=operation.shifts[first],
            phases=operation.phases[first],
        )

    def _invariants(self) -> Invariants:
        flavours, dimension = self.flavours, len(self.size)
        acting = self.field.polarizations
        # Half filling needs μ = 0 if the rest is symmetric; any other filling breaks the symmetry.
        on_site = self.hamiltonian.on_site_parts()
        if self.density is None:
            on_site[0] = on_site[0] - np.diag(self.mu * flavours.charge)
        else:
            on_site.append(np.diag((self.density - 0.5) * flavours.charge))
        hoppings = [flavours.hoppings] if self.bethe else self.hamiltonian.hopping_parts()
        scales = self.crystal.couplings[flavours.orbital]
        if self.forces:  # the displacement that they cause is a potential
            on_site.append(np.diag(scales * flavours.charge))
        in_cell = [flavours.hubbard, np.diag(scales), flavours.same_site]
        interactions = [Bonds.in_cell(matrix, dimension) for matrix in in_cell]
        between_sites = self._springs.values[:, flavours.site[:, None], flavours.site]
        interactions.append(Bonds(self._springs.cells, between_sites))
        staggers = [np.zeros(dimension, int)]
        if self.bethe or all(length % 2 == 0 for length in self.size):
            staggers.append(np.ones(dimension, int))
        if flavours.order and flavours.order.stagger is not None:
            staggers.append(flavours.order.stagger)
        return Invariants(
            size=self.size,
            vectors=self.crystal.vectors,
            positions=self.crystal.positions[flavours.orbital],
            charges=flavours.charge,
            polarizations=acting,
            energies=[*hoppings, *(Bonds.in_cell(m, dimension) for m in on_site)],
            currents=[part for field in acting for part in self.hamiltonian.currents_along(field)],
            interactions=interactions + ([flavours.pairs] if self.nonlocal_coupling else []),
            staggers=list({stagger.tobytes(): stagger for stagger in staggers}.values()),
        )
