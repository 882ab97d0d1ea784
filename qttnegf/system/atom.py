"""The many-body states of one site, and the operators that lead between them.

A state is a list of occupied spin-orbitals. The interaction is density-density, so every such state
is an eigenstate of the isolated site, with the energy

    E_m = U Σ_i<j δn_i δn_j + Σ_i h_i δn_i,        δn = n − ½,

where h_i is the level of a spin-orbital, counted from μ. These energies add up to zero.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from qttnegf.system.problem import Problem


@dataclass(frozen=True)
class Transition:
    """c† of a spin-orbital of this `flavour` takes the state `fewer` to the state `more`."""

    flavour: int
    fewer: int
    more: int
    count: int
    """How many such transitions the site has, which symmetry makes alike."""


class Atom:
    """Of states that symmetry makes alike, only one is listed, with their `multiplicity`."""

    def __init__(self, problem: Problem) -> None:
        flavours = problem.flavours
        self.flavours, self.degeneracy = len(flavours), flavours.degeneracy
        flavour_of = np.repeat(np.arange(self.flavours), self.degeneracy)
        states = list(itertools.product((0, 1), repeat=len(flavour_of)))
        keys = [_key(np.array(s), flavour_of, problem.particle_hole_symmetric) for s in states]
        listed = {state: sorted(set(keys)).index(k) for state, k in zip(states, keys, strict=True)}
        self.multiplicity: np.ndarray = np.bincount(list(listed.values()))

        # Each listed state has the mean of the states that it stands for.
        means = np.eye(len(self))[list(listed.values())].T / self.multiplicity[:, None]
        excess = np.array(states) - 0.5
        self.excess: np.ndarray = means @ excess @ np.eye(self.flavours)[flavour_of]
        """Σ δn over the spin-orbitals of each flavour, as (state, flavour)."""
        self.pairs: np.ndarray = means @ _pair_sum(excess.T)
        """Σ_i<j δn_i δn_j."""

        found = [
            (int(flavour), listed[state], listed[(*state[:i], 1, *state[i + 1 :])])
            for state in states
            for i, flavour in enumerate(flavour_of)
            if not state[i]
        ]
        self.transitions = [Transition(*ends, found.count(ends)) for ends in dict.fromkeys(found)]

    def __len__(self) -> int:
        return len(self.multiplicity)

    def energies(self, interaction: np.ndarray | float, levels: np.ndarray) -> np.ndarray:
        """E as (…, state), from U as (…) and the levels as (…, flavour)."""
        return np.multiply.outer(interaction, self.pairs) + levels @ self.excess.T

    def mean_excess(self, weights: np.ndarray) -> np.ndarray:
        """⟨δn⟩ of one spin-orbital as (flavour, …), from the states' weights as (state, …)."""
        return self.excess.T * self.multiplicity / self.degeneracy @ weights

    def correlation(self, weights: np.ndarray) -> np.ndarray:
        """Σ_i<j (⟨δn_i δn_j⟩ − ⟨δn_i⟩⟨δn_j⟩)."""
        means = self.mean_excess(weights).repeat(self.degeneracy, axis=0)
        return self.pairs * self.multiplicity @ weights - _pair_sum(means)


def _pair_sum(values: np.ndarray) -> np.ndarray:
    """Σ_i<j x_i x_j over the first axis."""
    return (values.sum(axis=0) ** 2 - (values**2).sum(axis=0)) / 2


def _key(state: np.ndarray, flavour_of: np.ndarray, particle_hole: bool) -> tuple[int, ...]:
    """The same for states that are alike. Particles and holes change places with a flip of spin."""
    images = [state, 1 - state[::-1]] if particle_hole else [state]
    return min(tuple(np.bincount(flavour_of, image).astype(int).tolist()) for image in images)
