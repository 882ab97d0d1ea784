"""The [model] table of a deck."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from qttnegf.approximations import approximations, why_no_plug_in
from qttnegf.deck.couplings import AnyCoupling, as_coupling
from qttnegf.deck.table import (
    LONGEST_TIME,
    Energy,
    PositiveFrequency,
    Table,
    mistake,
    nearest,
    plain_choice,
    stand_in,
)
from qttnegf.deck.units import INVERSE_ENERGY, TEMPERATURE, Units, spelt_unit
from qttnegf.system.coupling import Coupling

MOST_SITES = 2**20
_MODEL_KEYS = {"hubbard": ("U", "V"), "holstein": ("g", "phonon_frequency")}


class ModelTable(Table):
    """The lattice, its thermal state and the interaction."""

    kind: Literal["hubbard", "holstein"] = Field(description="The interaction.")
    approximation: str = Field(
        description='The self-energy. Hubbard: "hartree-fock", "second-born", "gw", "rpa", '
        '"t-matrix", "flex" or "nca". Holstein: "migdal".'
    )
    lattice: Literal["hypercubic", "triangular", "honeycomb", "kagome", "bethe"] = Field(
        "hypercubic", description="A preset lattice; `[crystal]` describes any other."
    )
    size: Annotated[list[Annotated[int, Field(ge=1)]], Field(min_length=1, max_length=3)] | None = (
        Field(
            None,
            description="Cells along each lattice vector; required, except on the Bethe lattice. "
            f"{MOST_SITES} sites at most.",
        )
    )
    energy_unit: str | None = Field(
        None, description='What an energy of 1 is, such as `"0.4 eV"`; see [units](#units).'
    )
    length_unit: str | None = Field(
        None, description='What a length of 1 is, such as `"3.8 angstrom"`.'
    )
    beta: Annotated[float, INVERSE_ENERGY] = Field(
        gt=0, le=LONGEST_TIME, description="Inverse temperature of the initial state."
    )
    temperature: Annotated[float, Field(gt=0), TEMPERATURE] | None = Field(
        None, description="In place of `beta`; a bare number is 1/β."
    )
    hopping: AnyCoupling = Field(1.0, description="Nearest-neighbour hopping of a preset.")
    next_hopping: AnyCoupling = Field(0.0, description="Second-neighbour hopping of a preset.")
    mu: Energy = Field(0.0, description="Chemical potential.")
    density: Annotated[float, Field(gt=0, lt=1)] | None = Field(
        None, description="Initial occupation per site and spin, in place of `mu`."
    )
    electrons: Annotated[float, Field(gt=0)] | None = Field(
        None, description="Electrons in a cell, of both spins, in place of `mu` or `density`."
    )
    spins: int = Field(2, ge=1, le=2, description="2, or 1 for spinless fermions.")
    charge: int = Field(
        1,
        ge=-1,
        le=1,
        description="Of the carriers: 1, or −1 for electrons. The force is charge · E.",
    )
    U: AnyCoupling | None = Field(
        None, description="Hubbard only, required with two spins: the on-site interaction."
    )
    V: AnyCoupling | None = Field(
        None, description="Hubbard only, required with one spin: the interaction of pairs of sites."
    )
    g: AnyCoupling | None = Field(
        None, description="Holstein only, in place of `[phonon]`: the coupling of one flat branch."
    )
    phonon_frequency: PositiveFrequency | None = Field(
        None, description="With `g`: the bare frequency Ω of that branch."
    )
    double_counting: bool = Field(
        False, description="Hubbard only: the deck's bands hold the initial mean field already."
    )
    local: bool = Field(
        False, description="Build all diagrams from the on-site G; Hartree-Fock stays nonlocal."
    )

    @model_validator(mode="before")
    @classmethod
    def _plain_approximation(cls, entries: Any) -> Any:
        if isinstance(entries, dict) and "approximation" in entries:
            return entries | {"approximation": plain_choice(entries["approximation"])}
        return entries

    @classmethod
    def _replace_stand_ins(cls, entries: dict[str, Any], known: Units | None) -> None:
        if temperature := stand_in(entries, "temperature", "beta"):
            if temperature < 1 / LONGEST_TIME:
                raise mistake("temperature", f"the lowest is {1 / LONGEST_TIME:g} units of energy")
            entries["beta"] = 1 / temperature
        for key in ("energy_unit", "length_unit"):
            if entries.get(key) is not None:
                entries[key] = spelt_unit(key, entries[key])

    @model_validator(mode="after")
    def _suits_kind(self) -> Self:
        own = _MODEL_KEYS[self.kind]
        for kind, keys in _MODEL_KEYS.items():
            for key in keys:
                if kind != self.kind and getattr(self, key) is not None:
                    remedy = f"remove it (a {self.kind} model takes {' and '.join(own)})"
                    remedy += ", or for phonons beside U write a [phonon]" * (kind == "holstein")
                    raise mistake(key, f"this is a key of the {kind} model; {remedy}")
        if self.kind == "hubbard" and self.spins == 1:
            if self.U is not None:
                raise mistake("U", "spinless fermions never share a site; give V in its place")
            if self.V is None:
                raise mistake("V", "a hubbard model with spins = 1 needs it; 0.0 is a free one")
        elif self.kind == "hubbard" and self.U is None:
            raise mistake("U", "a hubbard model needs it")
        names = [name for name, found in approximations().items() if found.kind == self.kind]
        if self.approximation not in names:
            guess = nearest(self.approximation, names)
            choices = " or ".join(f'"{name}"' for name in ([guess] if guess else names))
            reason = f"not one of the {self.kind} model's; use {choices}"
            if self.approximation not in approximations():
                reason += f" ({why_no_plug_in(self.approximation)})"
            raise mistake("approximation", reason)
        return self

    @model_validator(mode="after")
    def _has_one_filling(self) -> Self:
        if self.density is not None and "mu" in self.model_fields_set:
            raise mistake("density", f"mu = {self.mu:g} fixes the filling too; give only one")
        return self

    @model_validator(mode="after")
    def _is_charged(self) -> Self:
        if not self.charge:
            raise mistake("charge", "use 1, or -1 for electrons")
        return self

    def coupling(self) -> Coupling:
        """U(t), or the short form's g(t); zero where the table has neither."""
        given = self.U if self.kind == "hubbard" else self.g
        return as_coupling(0.0 if given is None else given)

    def nonlocal_coupling(self) -> Coupling | None:
        """V(t), if the deck gives it."""
        return None if self.V is None else as_coupling(self.V)

    def bethe_bond(self) -> tuple[float, Coupling]:
        """The hopping as a number times a factor v(t), which is 1 if the hopping is constant."""
        hopping = as_coupling(self.hopping)
        if hopping.constant:
            return hopping.initial, as_coupling(1.0)
        return hopping.largest, hopping * (1 / hopping.largest)


def with_density(model: dict[str, Any], states: float) -> dict[str, Any]:
    """The keys of [model] with `density` for `electrons`, for a cell of so many states."""
    # The mistakes are those of the whole deck, so their keys start at the top.
    entries = {f"model.{key}": value for key, value in model.items()}
    electrons = stand_in(entries, "model.electrons", "model.mu", "model.density")
    if not electrons or electrons >= states:
        raise mistake("model.electrons", f"a full cell holds {states:g}; give fewer")
    return model | {"electrons": None, "density": electrons / states}
