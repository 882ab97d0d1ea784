"""A mean field h[ρ(t)], and the sum of any number of them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from qttnegf.terms.base import Term


@dataclass(frozen=True)
class State:
    """What is known at equal times. Every array has time as its first axis."""

    strengths: Mapping[str, np.ndarray]
    """λ, by the names of the couplings."""
    excess: np.ndarray
    """δρ_ab(R) = ⟨c†(b,R) c(a,0)⟩ − ½ δ_ab δ_R0, as (time, cell, a, b)."""
    amplitudes: np.ndarray
    """⟨b⟩ of the phonons, as (time, mode)."""
    before: "State | None" = None
    """The thermal state, which itself has None here."""


Integrand = Callable[[np.ndarray, State], np.ndarray]
"""A function of the time since some start, and of the state then."""
Integral = Callable[[Integrand], np.ndarray]
"""It runs from that start to each of some times."""


class MeanField(Term, ABC):
    modes: int = 0
    """The number of its own `amplitudes`, which move with it."""

    @abstractmethod
    def potential(self, state: State) -> np.ndarray:
        """h_ab(R), with the shape of `state.excess`."""

    @abstractmethod
    def forces(self, state: State) -> dict[str, np.ndarray]:
        """Its part of ⟨∂H/∂λ⟩ per site, by the names of the couplings."""

    def energy(self, state: State) -> np.ndarray | float:
        """Its part of `e_int`. This default holds for a term that is linear in its couplings."""
        forces = self.forces(state)
        return sum(state.strengths[name] * forces[name] for name in forces.keys() & state.strengths)

    def at_rest(self, state: State) -> np.ndarray:
        """Its amplitudes in equilibrium, as (time, mode)."""
        return np.empty((len(state.excess), 0), complex)

    def evolved(self, start: np.ndarray, elapsed: np.ndarray, integral: Integral) -> np.ndarray:
        """Its amplitudes at these times after a start, as (time, mode)."""
        return np.empty((len(elapsed), 0), complex)


class MeanFields(MeanField):
    """Their amplitudes stand one after the other, and each sees only its own."""

    def __init__(self, terms: Sequence[MeanField]) -> None:
        ends = np.cumsum([term.modes for term in terms]).tolist()
        self._terms = [(t, slice(end - t.modes, end)) for t, end in zip(terms, ends, strict=True)]
        self.modes = ends[-1]
        self.strength = math.hypot(*(term.strength for term in terms))
        self.frequency = max(term.frequency for term in terms)

    def potential(self, state: State) -> np.ndarray:
        first, *others = (term.potential(own) for term, own in self._each(state))
        return sum(others, first)

    def forces(self, state: State) -> dict[str, np.ndarray]:
        total: dict[str, np.ndarray] = {}
        for term, own in self._each(state):
            total |= {name: total.get(name, 0) + x for name, x in term.forces(own).items()}
        return total

    def energy(self, state: State) -> np.ndarray | float:
        return sum(term.energy(own) for term, own in self._each(state))

    def at_rest(self, state: State) -> np.ndarray:
        return np.hstack([term.at_rest(own) for term, own in self._each(state)])

    def evolved(self, start: np.ndarray, elapsed: np.ndarray, integral: Integral) -> np.ndarray:
        return np.hstack([t.evolved(start[own], elapsed, integral) for t, own in self._terms])

    def _each(self, state: State) -> Iterator[tuple[MeanField, State]]:
        for term, own in self._terms:
            yield term, replace(state, amplitudes=state.amplitudes[:, own])
