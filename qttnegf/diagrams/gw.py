"""GW: P = −iGG, χ = P + P∗U∗χ, Σ = iG UχU. The bubble has no spin factor."""

from typing import ClassVar

from qttnegf.diagrams.approximation import Approximation, Boson, Value


class GW(Approximation):
    name = "gw"
    kind = "hubbard"
    boson: ClassVar[Boson] = "screened"

    def polarization(self, green: Value, returning: Value) -> Value:
        return -1j * (green * returning)

    def self_energy(self, green: Value, boson: Value) -> Value:
        return 1j * (green * boson)
