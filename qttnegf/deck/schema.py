"""The tables of a deck, and the physical problem that they describe."""

import math
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Discriminator, Field, Tag, model_validator

from qttnegf import model as physics
from qttnegf.deck.causal_options import CausalOptions
from qttnegf.deck.global_options import GlobalOptions
from qttnegf.deck.table import Table, mistake, nearest, plain_choice
from qttnegf.diagrams import approximations

MOST_SITES = 2**20
_Energy = Annotated[float, Field(ge=-1e4, le=1e4)]
_Time = Annotated[float, Field(ge=-1e6, le=1e6)]
_Duration = Annotated[float, Field(gt=0, le=1e6)]
_MODEL_KEYS = {"hubbard": ("U",), "holstein": ("g", "phonon_frequency")}


def _shape(value: Any) -> str | None:
    """The tag of a union's member; angle brackets tell it from a key in an error's location."""
    if isinstance(value, dict):
        return f"<{plain_choice(value.get('shape'))}>"
    return f"<{getattr(value, 'shape', 'number')}>"


def _by_shape(remedy: str) -> Discriminator:
    return Discriminator(_shape, custom_error_type="shape", custom_error_message=remedy)


class Quench(Table):
    """A coupling that jumps at t = 0."""

    shape: Literal["quench"] = Field(description="The coupling jumps at t = 0.")
    initial: _Energy = Field(description="Value in the thermal state before t = 0.")
    final: _Energy = Field(description="Value from t = 0 on.")


class Ramp(Table):
    """A coupling that changes smoothly."""

    shape: Literal["ramp"] = Field(description="The coupling follows sin²(πt / 2 duration).")
    initial: _Energy = Field(description="Value up to t = 0.")
    final: _Energy = Field(description="Value after the ramp.")
    duration: _Duration = Field(description="Length of the ramp.")


_Coupling = Annotated[
    Annotated[_Energy, Tag("<number>")]
    | Annotated[Quench, Tag("<quench>")]
    | Annotated[Ramp, Tag("<ramp>")],
    _by_shape('give a number, or a table with shape = "quench" or "ramp"'),
]


class ModelTable(Table):
    """The lattice, its thermal state and the interaction."""

    kind: Literal["hubbard", "holstein"] = Field(description="The interaction.")
    approximation: str = Field(
        description='The self-energy: "gw" or "second-born" (Hubbard), "migdal" (Holstein).'
    )
    size: list[Annotated[int, Field(ge=1)]] = Field(
        min_length=1,
        max_length=3,
        description=f"Lengths of the chain, square or cubic lattice; {MOST_SITES} sites at most.",
    )
    beta: _Duration = Field(description="Inverse temperature of the initial state.")
    hopping: _Energy = Field(1.0, description="Nearest-neighbour hopping.")
    next_hopping: _Energy = Field(0.0, description="Second-neighbour hopping.")
    mu: _Energy = Field(0.0, description="Chemical potential.")
    U: _Coupling | None = Field(
        None, description="Hubbard only, required: a number, a quench or a ramp."
    )
    g: _Coupling | None = Field(
        None, description="Holstein only, required: a number, a quench or a ramp."
    )
    phonon_frequency: Annotated[float, Field(gt=0, le=1e4)] | None = Field(
        None, description="Holstein only, required: the bare frequency Ω."
    )

    @model_validator(mode="before")
    @classmethod
    def _plain_approximation(cls, entries: Any) -> Any:
        if isinstance(entries, dict) and "approximation" in entries:
            return entries | {"approximation": plain_choice(entries["approximation"])}
        return entries

    @model_validator(mode="after")
    def _suits_kind(self) -> Self:
        own = _MODEL_KEYS[self.kind]
        for kind, keys in _MODEL_KEYS.items():
            for key in keys:
                if kind != self.kind and getattr(self, key) is not None:
                    remedy = f"remove it (a {self.kind} model takes {' and '.join(own)})"
                    raise mistake(key, f"this is a key of the {kind} model; {remedy}")
        for key in own:
            if getattr(self, key) is None:
                raise mistake(key, f"a {self.kind} model needs it")
        names = [name for name, found in approximations().items() if found.kind == self.kind]
        if self.approximation not in names:
            guess = nearest(self.approximation, names)
            choices = " or ".join(f'"{name}"' for name in ([guess] if guess else names))
            raise mistake("approximation", f"not one of the {self.kind} model's; use {choices}")
        if (sites := math.prod(self.size)) > MOST_SITES:
            raise mistake(
                "size",
                f"{sites:,} sites need too much memory (the limit is {MOST_SITES:,} sites); "
                "use a smaller lattice",
            )
        return self

    def coupling(self) -> physics.Coupling:
        given = self.U if self.kind == "hubbard" else self.g
        if isinstance(given, Quench | Ramp):
            return physics.Coupling(**given.model_dump(exclude={"shape"}))
        assert given is not None
        return physics.Coupling(given, given)


class _Pulse(Table):
    polarization: list[_Energy] = Field(
        description="One number per lattice axis; multiplies E(t) as given, not normalized."
    )


class AnalyticPulse(_Pulse):
    """A pulse given by a formula."""

    shape: Literal["gaussian", "box"] = Field(description="The envelope.")
    amplitude: _Energy = Field(description="Peak of the envelope.")
    frequency: _Energy = Field(description="Angular frequency of the carrier.")
    center: _Time = Field(description="Time of the envelope's middle.")
    width: _Duration = Field(description="Gaussian: the 1/e half width. Box: the full length.")

    def build(self) -> physics.Pulse:
        form = physics.GaussianPulse if self.shape == "gaussian" else physics.BoxPulse
        numbers = self.model_dump(exclude={"shape", "polarization"})
        return form(polarization=tuple(self.polarization), **numbers)


class TabulatedPulse(_Pulse):
    """A pulse given by samples. Loading a deck replaces `file` by the samples in it."""

    shape: Literal["table"] = Field(description="The field is interpolated between samples.")
    file: str | None = Field(None, description="Table of t and E, relative to the deck.")
    times: list[_Time] = Field([], description="Increasing sample times, in place of `file`.")
    values: list[_Energy] = Field([], description="E at those times, in place of `file`.")

    @model_validator(mode="after")
    def _has_samples(self) -> Self:
        if self.file is not None:
            raise mistake("file", "give either a file or times and values, not both")
        if not self.times:
            raise mistake("file", "a tabulated pulse needs the file with its columns t and E")
        if len(self.times) < 2 or any(b <= a for a, b in pairwise(self.times)):
            raise mistake("times", "give two or more times, in increasing order")
        if len(self.values) != len(self.times):
            raise mistake("values", f"give one value for each of the {len(self.times)} times")
        return self

    def build(self) -> physics.Pulse:
        times, values = np.array(self.times), np.array(self.values)
        return physics.TablePulse(polarization=tuple(self.polarization), times=times, values=values)


_AnyPulse = Annotated[
    Annotated[AnalyticPulse, Tag("<gaussian>")]
    | Annotated[AnalyticPulse, Tag("<box>")]
    | Annotated[TabulatedPulse, Tag("<table>")],
    _by_shape('a pulse is a table with shape = "gaussian", "box" or "table"'),
]


class SolverTable(Table):
    """How far and how accurately to solve."""

    method: Literal["causal", "global"] = Field("causal", description="The solver.")
    t_max: float = Field(gt=0, le=1e5, description="End of the simulated time.")
    tolerance: float = Field(
        1e-4, ge=1e-10, le=0.1, description="Bound on the absolute error of every tabulated value."
    )
    symmetry: bool = Field(
        True, description="Solve only for k-points that no symmetry of lattice and field relates."
    )
    causal: CausalOptions = Field(default_factory=CausalOptions.model_construct)
    global_: GlobalOptions = Field(default_factory=GlobalOptions.model_construct, alias="global")


class Deck(Table):
    """One validated simulation."""

    model: ModelTable
    pulse: list[_AnyPulse] = []
    solver: SolverTable

    @model_validator(mode="after")
    def _polarizations_fit(self) -> Self:
        axes = len(self.model.size)
        for index, pulse in enumerate(self.pulse):
            if len(pulse.polarization) != axes:
                raise mistake(
                    f"pulse.{index}.polarization",
                    f"size = {self.model.size} needs {axes} of these numbers, one per axis, "
                    f"as in {[1.0] * axes}",
                )
        return self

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
        """The deck as plain tables, with its defaults and the samples of its pulses written out."""
        return self.model_dump(by_alias=True, exclude_none=True)
