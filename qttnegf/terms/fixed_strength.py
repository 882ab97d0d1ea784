"""A user's diagram that has neither a boson nor a coupling, such as Σ = G/4.

It gets a coupling of its own, which is always 1. Its energy can then be told from that of the other
terms, and it acts in the thermal state too.
"""

from qttnegf.system import Problem
from qttnegf.terms.base import Contour, Diagram, TwoTime, Value


class FixedStrength(Diagram):
    def __init__(
        self, problem: Problem, formula: Diagram, name: str, lines: int, strength: float
    ) -> None:
        """Σ has so many `lines` of G, and so a vertex with one leg more."""
        super().__init__(problem)
        self._formula, self.couplings, self.strength = formula, (name,), strength
        self.energy_share = 2 / (lines + 1)

    def self_energy(self, green: TwoTime, interaction: Value, contour: Contour) -> Value:
        return self._formula.self_energy(green, None, contour) * contour.left(self.couplings[0])
