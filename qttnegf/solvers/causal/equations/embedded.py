"""Fermions that follow from an impurity's G, and so have no equation of motion of their own."""

import numpy as np

from qttnegf.solvers.causal.equations.base import Equation
from qttnegf.solvers.causal.equations.step import Edge, Step
from qttnegf.solvers.causal.equations.volterra import Volterra
from qttnegf.solvers.causal.self_energy.distribution import Distribution
from qttnegf.solvers.causal.start import Start


class Recorded(Equation):
    """The G of the Bethe lattice, which is the impurity's own."""

    def step(self, plain: Step, rows: slice, edge: Edge | None, free: np.ndarray | None) -> Step:
        return plain


class Embedded(Equation):
    """X = P + K∗X, as the lattice equations have it."""

    def __init__(self, where: Distribution, matsubara: np.ndarray) -> None:
        """`matsubara` is X^M as (my point, a, b, τ)."""
        super().__init__(where)
        self._matsubara = matsubara

    def convolution(self, start: Start, rows: slice) -> np.ndarray:
        return start.convolution(self._matsubara[rows], self.species)

    def step(self, plain: Step, rows: slice, edge: Edge | None, free: np.ndarray | None) -> Step:
        return Volterra(**vars(plain))
