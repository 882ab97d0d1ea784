"""Self-consistent Migdal: Π = −2i g GG g, D = D0 + D0∗Π∗D, Σ = i g GD g."""

from qttnegf.diagrams.approximation import Approximation, Value


class Migdal(Approximation):
    name = "migdal"
    kind = "holstein"
    boson = "phonon"

    def polarization(self, green: Value, returning: Value) -> Value:
        return -2j * (green * returning)

    def self_energy(self, green: Value, boson: Value) -> Value:
        return 1j * (green * boson)
