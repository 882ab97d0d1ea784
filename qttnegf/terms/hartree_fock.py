"""Hartree-Fock for v = U u + V v(R):

    h_ab(R) = δ_ab δ_R0 · degeneracy · Σ_c,R′ v_ac(R′) δρ_cc(0) − v_ab(R) δρ_ab(R)

With Nambu flavours the second part is the superconducting gap.
"""

import numpy as np

from qttnegf.system import Problem
from qttnegf.terms.base import Vertex
from qttnegf.terms.mean_field import MeanField, State


class HartreeFock(MeanField):
    def __init__(self, problem: Problem) -> None:
        self._flavours = problem.flavours
        between = {"V": problem.flavours.pairs} if problem.nonlocal_coupling else {}
        self._vertex = Vertex.hubbard(problem) + Vertex(between)
        self.strength = self._vertex.largest(problem)

    def potential(self, state: State) -> np.ndarray:
        total = np.zeros_like(state.excess)
        for name in self._vertex.parts.keys() & state.strengths.keys():
            total += state.strengths[name][:, None, None, None] * self._of_unit(name, state.excess)
        return total

    def forces(self, state: State) -> dict[str, np.ndarray]:
        """The energy is quadratic in δρ, and so half of Tr h δρ."""
        return {
            name: (self._of_unit(name, state.excess) * state.excess.conj()).real.sum(axis=(1, 2, 3))
            * (self._flavours.per_site / 2)
            for name in self._vertex.parts
        }

    def _of_unit(self, name: str, excess: np.ndarray) -> np.ndarray:
        """h for one coupling of strength 1."""
        vertex, field = self._vertex.parts[name].values, np.zeros_like(excess)
        field[:, : len(vertex)] = -vertex * excess[:, : len(vertex)]
        charges = self._flavours.degeneracy * np.einsum("taa->ta", excess[:, 0])
        np.einsum("taa->ta", field[:, 0])[...] += charges @ vertex.sum(axis=0).T
        return field
