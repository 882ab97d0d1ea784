"""A function of time that a deck gives by samples: a field, or a parameter of the Hamiltonian."""

from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from qttnegf.deck.table import Energy, Table, Time, mistake
from qttnegf.deck.units import ENERGY, TIME, Kind, Units, number
from qttnegf.errors import InputError
from qttnegf.system.pulses import LinearPulse, TablePulse

_SHORTEST_STEP = 1e-50  # A spline divides by the cube of a step, which must not overflow.
_UNIT_KEYS = {"times": "time_unit", "values": "value_unit"}


class Samples(Table):
    """Loading a deck replaces `file` by the samples in it."""

    measures: ClassVar[Kind] = ENERGY

    shape: Literal["table"] = Field(description="It is interpolated between samples.")
    file: str | None = Field(None, description="Table of times and values, relative to the deck.")
    times: list[Time] = Field([], description="Increasing sample times, in place of `file`.")
    values: list[Energy] = Field([], description="The values at those times, in place of `file`.")
    time_unit: str | None = Field(None, description='That of all the times, such as `"fs"`.')
    value_unit: str | None = Field(None, description="That of all the values.")
    interpolation: Literal["spline", "linear"] = Field(
        "spline", description="A cubic spline for a smooth function, or straight segments."
    )

    @model_validator(mode="before")
    @classmethod
    def _one_unit_each(cls, entries: Any) -> Any:
        for key, unit in _UNIT_KEYS.items() if isinstance(entries, dict) else ():
            samples = entries.get(key)
            if unit in entries and isinstance(samples, list) and str in map(type, samples):
                raise mistake(key, f"beside {unit}, give bare numbers")
        return entries

    @classmethod
    def _replace_stand_ins(cls, entries: dict[str, Any], known: Units | None) -> None:
        for (key, unit), kind in zip(_UNIT_KEYS.items(), (TIME, cls.measures), strict=True):
            if not isinstance(entries.get(unit), str):
                continue
            try:
                factor = number(entries.pop(unit), kind, known)
            except InputError as error:
                raise mistake(unit, str(error)) from None
            if isinstance(samples := entries.get(key), list):
                entries[key] = [x * factor if type(x) in (int, float) else x for x in samples]

    @model_validator(mode="after")
    def _has_samples(self) -> Self:
        if self.file is not None:
            raise mistake("file", "give either a file or times and values, not both")
        if not self.times:
            raise mistake(
                "file", "a table needs the file with its two columns, or times and values"
            )
        if len(self.times) < 2 or (np.diff(self.times) < _SHORTEST_STEP).any():
            raise mistake("times", "give two or more times, in increasing order")
        if len(self.values) != len(self.times):
            raise mistake("values", f"give one value for each of the {len(self.times)} times")
        return self

    def curve(self, polarization: tuple[float, ...] = ()) -> TablePulse:
        form = TablePulse if self.interpolation == "spline" else LinearPulse
        times, values = np.array(self.times), np.array(self.values)
        return form(polarization=polarization, times=times, values=values)
