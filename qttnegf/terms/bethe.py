"""Hopping on the Bethe lattice of infinite coordination: Σ = Δ = T G T†.

T is the hopping matrix of a bond, over flavours. Without an order, Δ = hopping² G.
"""

import numpy as np

from qttnegf.model import Problem
from qttnegf.terms.base import Contour, Diagram, TwoTime, Value


class Hybridization(Diagram):
    energy_share = 1.0
    damping = 0.5  # at low frequencies, G → 1/(iω − Δ) reverses a change of G without shrinking it

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.couplings = ("hopping",)
        self._bond = problem.flavours.hoppings.values[1:].real.mean(axis=0)
        self.strength = float(np.abs(self._bond).max())

    def self_energy(self, green: TwoTime, interaction: Value, contour: Contour) -> Value:
        bond = self._bond.astype(green.forward.real.dtype)
        turned = np.einsum("ac,rcd...,bd->rab...", bond, green.forward, bond)
        return turned * (contour.left("hopping") * contour.right("hopping"))
