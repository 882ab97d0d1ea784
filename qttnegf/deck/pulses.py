"""The [pulse] tables of a deck."""

from itertools import pairwise
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, Tag, model_validator

from qttnegf.deck.table import Duration, Energy, Table, Time, chosen_by, mistake
from qttnegf.system.pulses import BoxPulse, GaussianPulse, LinearPulse, Pulse, TablePulse


class _Pulse(Table):
    polarization: list[Energy] = Field(
        description="Cartesian components; they multiply E(t) as given, not normalized."
    )


class AnalyticPulse(_Pulse):
    """A pulse given by a formula."""

    shape: Literal["gaussian", "box"] = Field(description="The envelope.")
    amplitude: Energy = Field(description="Peak of the envelope.")
    frequency: Energy = Field(description="Angular frequency of the carrier.")
    center: Time = Field(description="Time of the envelope's middle.")
    width: Duration = Field(description="Gaussian: the 1/e half width. Box: the full length.")
    phase: Energy = Field(0.0, description="Added to the carrier's argument, in radians.")

    def build(self) -> Pulse:
        form = GaussianPulse if self.shape == "gaussian" else BoxPulse
        numbers = self.model_dump(exclude={"shape", "polarization"})
        return form(polarization=tuple(self.polarization), **numbers)


class TabulatedPulse(_Pulse):
    """A pulse given by samples. Loading a deck replaces `file` by the samples in it."""

    shape: Literal["table"] = Field(description="The field is interpolated between samples.")
    file: str | None = Field(None, description="Table of t and E, relative to the deck.")
    times: list[Time] = Field([], description="Increasing sample times, in place of `file`.")
    values: list[Energy] = Field([], description="E at those times, in place of `file`.")
    interpolation: Literal["spline", "linear"] = Field(
        "spline", description="A cubic spline for a smooth field, or straight segments."
    )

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

    def build(self) -> TablePulse:
        form = TablePulse if self.interpolation == "spline" else LinearPulse
        times, values = np.array(self.times), np.array(self.values)
        return form(polarization=tuple(self.polarization), times=times, values=values)


AnyPulse = Annotated[
    Annotated[AnalyticPulse, Tag("<gaussian>")]
    | Annotated[AnalyticPulse, Tag("<box>")]
    | Annotated[TabulatedPulse, Tag("<table>")],
    chosen_by("shape", 'a pulse is a table with shape = "gaussian", "box" or "table"'),
]
