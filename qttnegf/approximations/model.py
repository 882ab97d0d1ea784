"""A model as a list of terms, and what follows from the list as a whole."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from qttnegf.system import Coupling, Problem
from qttnegf.system.problem import BosonKind
from qttnegf.system.species import Species
from qttnegf.terms.base import Boson, Diagram
from qttnegf.terms.baths import ElectronBath, PhononBath, Reservoir
from qttnegf.terms.bethe import Hybridization
from qttnegf.terms.double_counting import DoubleCounting
from qttnegf.terms.fixed_strength import FixedStrength
from qttnegf.terms.hartree_fock import HartreeFock
from qttnegf.terms.mean_field import MeanField, MeanFields, State
from qttnegf.terms.non_crossing import NonCrossing
from qttnegf.terms.phonons import Displacement

# The hopping sets the scale of a model, unless another energy is so many times larger.
_DOMINANT = 8


class Model:
    """The mean fields, the diagrams of the `interactions`, the hybridization and the baths."""

    def __init__(self, problem: Problem, interactions: Sequence[Diagram]) -> None:
        self.problem, self.interactions = problem, list(interactions)
        self.impurity = next((t for t in interactions if isinstance(t, NonCrossing)), None)
        """The term that expands around the atom, in place of diagrams in U."""
        self.displacement = Displacement(problem) if problem.branches else None
        fields: list[MeanField] = [HartreeFock(problem)] if problem.kind == "hubbard" else []
        fields += [DoubleCounting(problem, fields[0])] if problem.double_counting else []
        fields += [self.displacement] if self.displacement else []
        self.mean_field = MeanFields(fields)
        self.reservoirs: list[Reservoir] = [
            (ElectronBath if bath.kind == "electron" else PhononBath)(problem, bath, f"bath{index}")
            for index, bath in enumerate(problem.baths)
        ]
        self._environment = [*self.reservoirs, *([Hybridization(problem)] if problem.bethe else [])]
        self.diagrams: list[Diagram] = [*interactions, *self._environment]
        steady = {f"bath{index}": bath.coupling for index, bath in enumerate(problem.baths)}
        steady |= {t.couplings[0]: 1.0 for t in interactions if isinstance(t, FixedStrength)}
        self.couplings = problem.couplings | {name: Coupling(x, x) for name, x in steady.items()}
        """λ(t) by name. Diagrams may name more, which have strength zero and only measure."""
        self.couplings |= {"hopping": problem.bethe_hopping} if problem.bethe else {}
        self.couplings |= problem.forces
        self._species: dict[tuple[BosonKind, bool], Species] = {}

    @property
    def bosons(self) -> list[tuple[Diagram, Boson]]:
        """Those that are stored."""
        return [(term, boson) for term in self.diagrams for boson in term.bosons if boson.channel]

    @property
    def phonon(self) -> Boson | None:
        """D of all branches."""
        return next((boson for _, boson in self.bosons if boson.equation == "phonon"), None)

    @property
    def has_phonons(self) -> bool:
        return self.phonon is not None

    @property
    def measured(self) -> list[str]:
        """The names of all left vertices."""
        return list(dict.fromkeys(name for term in self.diagrams for name in term.couplings))

    @property
    def starts_correlated(self) -> bool:
        """Whether there is a self-energy before t = 0, so that imaginary time acts on real time."""
        return any(self.couplings[name].initial for name in self.measured if name in self.couplings)

    @cached_property
    def is_uniform(self) -> bool:
        """Whether the mean field is a number that depends on the conserved density alone."""
        leaks = any(term.exchanges_particles for term in self.diagrams)
        return len(self.problem.flavours) == 1 and len(self.cells) == 1 and not leaks

    @property
    def cells(self) -> np.ndarray:
        """The R at which the mean field needs δρ(R), the first being 0."""
        return self.problem.flavours.pairs.cells[: None if self.problem.nonlocal_coupling else 1]

    @property
    def strength(self) -> float:
        """The size of all terms together, as the Hubbard U that would have as much effect."""
        interaction = max(term.strength for term in [self.mean_field, *self.interactions])
        return math.hypot(interaction, *(term.strength for term in self._environment))

    @property
    def top_frequency(self) -> float:
        """About the highest frequency with much weight in a bubble, without a drive."""
        added = max(term.frequency for term in [self.mean_field, *self.diagrams])
        return 2 * self.problem.half_bandwidth + added + self.strength

    @cached_property
    def energy_unit(self) -> float:
        """What the solvers measure energies and inverse times in, so that no unit matters."""
        problem = self.problem
        others = self.strength, self.mean_field.frequency, problem.half_bandwidth
        hopping = float(problem.crystal.largest_hoppings.values.real.max(initial=0))
        return (
            max(hopping, max(*others, problem.order_field.largest) / _DOMINANT) or 1 / problem.beta
        )

    def species(self, term: Diagram) -> Species:
        """That of a diagram's polarization and bosons."""
        key = term.polarization_kind, term.local
        if key not in self._species:
            self._species[key] = self.problem.bosons(*key)
        return self._species[key]

    def strengths(self, times: np.ndarray) -> dict[str, np.ndarray]:
        return {name: coupling(times) for name, coupling in self.couplings.items()}

    def thermal_strengths(self, share: float = 1.0) -> dict[str, np.ndarray]:
        """Before t = 0, with this share of the interactions."""
        return {
            name: np.array([coupling.initial * (share if name in self.problem.couplings else 1)])
            for name, coupling in self.couplings.items()
        }

    def thermal_state(self, excess: np.ndarray, share: float = 1.0) -> State:
        """For δρ as (cell, a, b)."""
        state = State(self.thermal_strengths(share), excess[None], np.empty((1, 0), complex))
        return State(state.strengths, state.excess, self.mean_field.at_rest(state))

    def forces(self, state: State, correlations: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """⟨∂H/∂λ⟩ per site, from −i Tr[Σ∗G]^<(t,t)/λ per site and spin for each left vertex."""
        found = self.mean_field.forces(state)
        for name, force in self._forces_of(self.diagrams, correlations).items():
            found[name] = found.get(name, 0) + force
        return found

    def interaction_energy(
        self, state: State, correlations: Mapping[str, np.ndarray]
    ) -> np.ndarray:
        """Per site, of the mean fields and the `interactions`."""
        energy = np.zeros(len(state.excess)) + self.mean_field.energy(state)
        for name, force in self._forces_of(self.interactions, correlations).items():
            energy += state.strengths.get(name, 0) * force
        return energy

    def _forces_of(
        self, terms: Sequence[Diagram], correlations: Mapping[str, np.ndarray]
    ) -> dict[str, np.ndarray]:
        spins = self.problem.flavours.degeneracy
        shares = {name: term.energy_share for term in terms for name in term.couplings}
        return {name: spins * share * correlations[name].real for name, share in shares.items()}
