"""Hopping on the Bethe lattice of infinite coordination: Σ = Δ = T G T†.

T is the hopping matrix of a bond, over flavours. Without an order, Δ = hopping² G.
"""

import numpy as np

from qttnegf.system import Problem
from qttnegf.terms.base import Contour, Diagram, TwoTime, Value


class Hybridization(Diagram):
    energy_share = 1.0
    damping = 0.5  # at low frequencies, G → 1/(iω − Δ) reverses a change of G without shrinking it

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.couplings = ("hopping",)
        bond = problem.flavours.hoppings.values[1:].real.mean(axis=0)
        self._both_ends, self.strength = np.kron(bond, bond), float(np.abs(bond).max())

    def self_energy(self, green: TwoTime, interaction: Value, contour: Contour) -> Value:
        values = np.ascontiguousarray(green.forward)
        parts = values.reshape(len(self._both_ends), -1).view(values.real.dtype)
        turned = self._both_ends.astype(parts.dtype).dot(parts).view(values.dtype)
        return turned.reshape(values.shape) * (contour.left("hopping") * contour.right("hopping"))
