"""A whole deck, and the physical problem that it describes."""

from typing import Any, Self

from pydantic import model_validator

from qttnegf import model as physics
from qttnegf.deck.baths import AnyBath
from qttnegf.deck.crystal import CrystalTable
from qttnegf.deck.geometry import PRESET_KEYS, check_geometry
from qttnegf.deck.model import ModelTable
from qttnegf.deck.order import OrderTable
from qttnegf.deck.pulses import AnyPulse
from qttnegf.deck.solver import SolverTable
from qttnegf.deck.table import Table
from qttnegf.model.crystal import Crystal
from qttnegf.model.presets import preset


class Deck(Table):
    """One validated simulation."""

    model: ModelTable
    crystal: CrystalTable | None = None
    pulse: list[AnyPulse] = []
    bath: list[AnyBath] = []
    order: OrderTable | None = None
    solver: SolverTable

    @model_validator(mode="after")
    def _tables_fit(self) -> Self:
        check_geometry(self.model, self.crystal, self.pulse)
        return self

    def crystal_model(self) -> Crystal:
        """The deck's crystal. The Bethe lattice has no cell, and gives a chain with its bond."""
        model = self.model
        if self.crystal is not None:
            return self.crystal.build()
        if model.size is None:
            return preset("hypercubic", 1, model.hopping)
        return preset(model.lattice, len(model.size), model.hopping, model.next_hopping)

    def problem(self) -> physics.Problem:
        """The physics of this deck."""
        model = self.model
        return physics.Problem(
            kind=model.kind,
            approximation=model.approximation,
            lattice=physics.Lattice(tuple(model.size), model.hopping, model.next_hopping),
            beta=model.beta,
            mu=model.mu,
            coupling=model.coupling(),
            phonon_frequency=model.phonon_frequency or 0.0,
            field=physics.Field(len(model.size), tuple(pulse.build() for pulse in self.pulse)),
            use_symmetry=self.solver.symmetry,
        )

    def resolved(self) -> dict[str, Any]:
        """The deck as plain tables, with its defaults and the data of its files written out."""
        # A default that the deck may not give would be refused when the tables are read back.
        unused = set(PRESET_KEYS if self.crystal is not None else ())
        unused |= {"mu"} if self.model.density is not None else set()
        unused |= {"next_hopping"} if self.model.lattice == "bethe" else set()
        return self.model_dump(by_alias=True, exclude_none=True, exclude={"model": unused})
