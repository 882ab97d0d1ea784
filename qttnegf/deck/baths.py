"""The [bath] tables of a deck. Each site has its own bath, at the deck's β and μ."""

from typing import Annotated, Literal

from pydantic import Field, Tag

from qttnegf.deck.table import Energy, PositiveEnergy, PositiveFrequency, Table, chosen_by
from qttnegf.system import Bath


class ElectronBath(Table):
    """A reservoir of energy and particles."""

    kind: Literal["electron"] = Field(description="Σ = coupling² g, for a semi-elliptic band.")
    coupling: Energy = Field(description="Hopping between a site and its bath.")
    bandwidth: PositiveEnergy = Field(description="Full width of the band, which is centred on μ.")

    def build(self) -> Bath:
        return Bath(self.kind, self.coupling, self.bandwidth)


class PhononBath(Table):
    """A reservoir of energy alone."""

    kind: Literal["phonon"] = Field(description="Σ = i coupling² G D0, with no Hartree term.")
    coupling: Energy = Field(description="Coupling of a site's charge to its phonon.")
    frequency: PositiveFrequency = Field(description="Frequency of the phonon.")

    def build(self) -> Bath:
        return Bath(self.kind, self.coupling, self.frequency)


AnyBath = Annotated[
    Annotated[ElectronBath, Tag("<electron>")] | Annotated[PhononBath, Tag("<phonon>")],
    chosen_by("kind", 'a bath is a table with kind = "electron" or "phonon"'),
]
