"""A whole deck, and the physical problem that it describes."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from qttnegf import system
from qttnegf.approximations import Theory, approximations
from qttnegf.deck.baths import AnyBath
from qttnegf.deck.combinations import check_combinations
from qttnegf.deck.couplings import as_coupling
from qttnegf.deck.crystal import CrystalTable
from qttnegf.deck.geometry import PRESET_KEYS, check_geometry
from qttnegf.deck.model import ModelTable, with_density
from qttnegf.deck.order import OrderTable
from qttnegf.deck.phonons import PhononTable
from qttnegf.deck.pulses import AnyPulse
from qttnegf.deck.solver import SolverTable
from qttnegf.deck.table import Table, plain_choice
from qttnegf.deck.units import Units, known_units
from qttnegf.system.crystal import Crystal
from qttnegf.system.phonons import Branch
from qttnegf.system.presets import PLANAR_POSITIONS, preset

_last_problem: dict[tuple[str, Theory], system.Problem] = {}
"""Many parts of a run ask for its problem, whose symmetries should be searched for only once."""


class Deck(Table):
    """One validated simulation, as `load_deck` or `deck_from_dict` gives it.

    Attributes
    ----------
    model, crystal, order, solver
        The tables of the deck, with their keys as attributes. A table that it lacks is None.
    pulse, bath, phonon
        Lists of tables.

    Examples
    --------
    >>> model = {"kind": "hubbard", "approximation": "gw", "size": [4], "beta": 5.0, "U": 1.0}
    >>> deck = qttnegf.deck_from_dict({"model": model, "solver": {"t_max": 8.0}})
    >>> deck.model.beta, deck.solver.tolerance, deck.pulse
    (5.0, 0.0001, [])
    """

    model: ModelTable
    crystal: CrystalTable | None = None
    pulse: list[AnyPulse] = []
    bath: list[AnyBath] = []
    phonon: list[PhononTable] = []
    order: OrderTable | None = None
    solver: SolverTable

    @classmethod
    def _replace_stand_ins(cls, entries: dict[str, Any], known: Units | None) -> None:
        """`model.electrons` needs the size of the cell. A broken one is about to be refused."""
        model, crystal = entries.get("model"), entries.get("crystal")
        if not isinstance(model, dict) or model.get("electrons") is None:
            return
        cell: Any = PLANAR_POSITIONS.get(str(plain_choice(model.get("lattice"))), [None])
        if crystal is not None:
            cell = crystal.get("orbitals") if isinstance(crystal, dict) else None
        if isinstance(cell, list) and cell and (spins := model.get("spins", 2)) in (1, 2):
            entries["model"] = with_density(model, spins * len(cell))

    @model_validator(mode="after")
    def _tables_fit(self) -> Self:
        check_geometry(self.model, self.crystal, self.pulse)
        check_combinations(self)
        return self

    @property
    def units(self) -> Units | None:
        """What one unit of the model is, if that is known. The deck's numbers are in these units.

        Returns
        -------
        Units or None
            With `electron_volts`, `femtoseconds`, `kelvins`, and `angstroms`, which may be None.

        Examples
        --------
        >>> tables = {"model": model | {"energy_unit": "0.5 eV"}, "solver": {"t_max": "12 fs"}}
        >>> timed = qttnegf.deck_from_dict(tables)
        >>> round(timed.solver.t_max, 3), round(timed.units.femtoseconds, 3)
        (9.116, 1.316)
        """
        keys = {"energy_unit": self.model.energy_unit, "length_unit": self.model.length_unit}
        return known_units(keys, self.material is not None)

    @property
    def material(self) -> str | None:
        """The name of a Wannier90 model's files.

        Returns
        -------
        str or None

        Examples
        --------
        >>> deck.material is None
        True
        """
        return self.crystal.files.name if self.crystal and self.crystal.files else None

    def crystal_model(self) -> Crystal:
        """The deck's crystal. The Bethe lattice has no cell, and gives a chain with its bond."""
        model = self.model
        if self.crystal is not None:
            return self.crystal.build()
        if model.size is None:
            return preset("hypercubic", 1, as_coupling(model.bethe_bond()[0]))
        hoppings = as_coupling(model.hopping), as_coupling(model.next_hopping)
        return preset(model.lattice, len(model.size), *hoppings)

    def problem(self) -> system.Problem:
        """The physics of this deck."""
        theory = approximations()[self.model.approximation]
        key = self.model_dump_json(), theory
        if key not in _last_problem:
            _last_problem.clear()
            _last_problem[key] = self._problem(theory.particle_hole_symmetric)
        return _last_problem[key]

    def _problem(self, particle_hole_symmetric: bool) -> system.Problem:
        model, crystal, factor = self.model, self.crystal_model(), 1.0
        if crystal.orbitals == 1:  # its factor is then simply a part of U or g
            factor, crystal = float(crystal.couplings[0]), replace(crystal, couplings=np.ones(1))
        coupling, branches = factor * model.coupling(), [b.build(factor) for b in self.phonon]
        if model.phonon_frequency:
            branches = [Branch(coupling, model.phonon_frequency)]
        return system.Problem(
            kind=model.kind,
            approximation=model.approximation,
            crystal=crystal,
            size=tuple(model.size or [1]),
            bethe=model.lattice == "bethe",
            bethe_hopping=model.bethe_bond()[1] if model.size is None else as_coupling(1.0),
            spins=model.spins,
            beta=model.beta,
            mu=model.mu,
            density=model.density,
            coupling=coupling if model.kind == "hubbard" else branches[0].coupling,
            nonlocal_coupling=model.nonlocal_coupling(),
            branches=tuple(branches),
            local=model.local,
            double_counting=model.double_counting,
            baths=tuple(bath.build() for bath in self.bath),
            order=self.order.kind if self.order else None,
            order_field=self.order.coupling() if self.order else system.Coupling(0.0, 0.0),
            field=system.Field(crystal.components, tuple(pulse.build() for pulse in self.pulse)),
            charge=model.charge,
            use_symmetry=self.solver.symmetry,
            use_particle_hole_symmetry=particle_hole_symmetric,
        )

    def resolved(self) -> dict[str, Any]:
        """The deck as plain tables, with its defaults and the data of its files written out.

        Returns
        -------
        dict
            A copy, to change and pass to `deck_from_dict`.

        Examples
        --------
        >>> tables = deck.resolved()
        >>> tables["model"]["beta"] = 10.0
        >>> qttnegf.deck_from_dict(tables).model.beta, deck.model.beta
        (10.0, 5.0)
        """
        # A default that the deck may not give would be refused when the tables are read back.
        unused = set(PRESET_KEYS if self.crystal is not None else ())
        unused |= {"mu"} if self.model.density is not None else set()
        unused |= {"next_hopping"} if self.model.lattice == "bethe" else set()
        return self.model_dump(by_alias=True, exclude_none=True, exclude={"model": unused})


def units_of(tables: dict[str, Any]) -> Units | None:
    """The units of tables that are yet to be validated."""
    model, crystal = tables.get("model"), tables.get("crystal")
    from_wannier90 = isinstance(crystal, dict) and crystal.get("files") is not None
    return known_units(model if isinstance(model, dict) else {}, from_wannier90)
