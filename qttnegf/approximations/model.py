"""A model as a list of terms, and what follows from the list as a whole."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np

from qttnegf.system import Coupling, Problem
from qttnegf.system.problem import BosonKind
from qttnegf.system.species import Species
from qttnegf.terms.base import Boson, Diagram, MeanField, State
from qttnegf.terms.baths import ElectronBath, PhononBath, Reservoir
from qttnegf.terms.bethe import Hybridization
from qttnegf.terms.hartree_fock import HartreeFock
from qttnegf.terms.phonons import Displacement, Integrand


class Model:
    """The interaction's mean field and `diagrams`, the lattice's hybridization, and the baths."""

    def __init__(self, problem: Problem, diagrams: Sequence[Diagram]) -> None:
        self.problem = problem
        self.displacement = Displacement(problem) if problem.kind == "holstein" else None
        self.mean_field: MeanField = self.displacement or HartreeFock(problem)
        self.reservoirs: list[Reservoir] = [
            (ElectronBath if bath.kind == "electron" else PhononBath)(problem, bath, f"bath{index}")
            for index, bath in enumerate(problem.baths)
        ]
        self._environment = [*self.reservoirs, *([Hybridization(problem)] if problem.bethe else [])]
        self._interactions = list(diagrams)
        self.diagrams: list[Diagram] = [*diagrams, *self._environment]
        steady = {f"bath{index}": bath.coupling for index, bath in enumerate(problem.baths)}
        steady |= {"hopping": 1.0} if problem.bethe else {}
        self.couplings = problem.couplings | {name: Coupling(x, x) for name, x in steady.items()}
        """λ(t) by name. Diagrams may name more, which have strength zero and only measure."""
        self._species: dict[tuple[BosonKind, bool], Species] = {}

    @property
    def bosons(self) -> list[tuple[Diagram, Boson]]:
        """Those that are stored."""
        return [(term, boson) for term in self.diagrams for boson in term.bosons if boson.channel]

    @property
    def has_phonons(self) -> bool:
        return any(boson.equation == "phonon" for _, boson in self.bosons)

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
        interaction = max(term.strength for term in [self.mean_field, *self._interactions])
        return math.hypot(interaction, *(term.strength for term in self._environment))

    @property
    def top_frequency(self) -> float:
        """About the highest frequency with much weight in a bubble, without a drive."""
        added = max(term.frequency for term in [self.mean_field, *self.diagrams])
        return 2 * self.problem.half_bandwidth + added + self.strength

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
        if self.displacement is None:
            return state
        return State(state.strengths, state.excess, self.displacement.at_rest(state))

    def amplitudes(
        self, start: np.ndarray, elapsed: np.ndarray, integral: Callable[[Integrand], np.ndarray]
    ) -> np.ndarray:
        """As `Displacement.evolved`, and without phonons an empty array."""
        if self.displacement is None:
            return np.empty((len(elapsed), 0), complex)
        return self.displacement.evolved(start, elapsed, integral)

    def forces(self, state: State, correlations: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """⟨∂H/∂λ⟩ per site, from −i Tr[Σ∗G]^<(t,t)/λ per site and spin for each left vertex."""
        found = self.mean_field.forces(state)
        shares = {name: term.energy_share for term in self.diagrams for name in term.couplings}
        for name, share in shares.items():
            correlated = self.problem.flavours.degeneracy * share * correlations[name].real
            found[name] = found.get(name, 0) + correlated
        return found
