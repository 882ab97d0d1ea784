"""The observables of a sweep at one time, as functions of the swept keys."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from qttnegf.analysis.observables import observables
from qttnegf.analysis.results import Results
from qttnegf.analysis.sweeps import Combined, cell, combine
from qttnegf.analysis.table import Table
from qttnegf.deck import units
from qttnegf.deck.sweep import keys_of, values_by_key
from qttnegf.errors import InputError

_NUMBER_AND_UNIT = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*")


def _at_one_time(results: Results, time: float | str | None) -> Table:
    """One row of observables, by default the last, and the μ of the thermal state."""
    if isinstance(time, str):
        time = units.number(time, units.TIME, results.deck.units)
    table = observables(results, [results.t_end if time is None else time])
    return table | {"mu": np.array([results.solution.frame.mu])}


def across(path: Path, time: float | str | None) -> Combined:
    return combine(path, lambda results: _at_one_time(results, time))


@dataclass(frozen=True)
class Scale:
    """Where the values of a swept key lie on the axis of a figure."""

    key: str
    places: dict[str, float]
    """By the value, as a table shows it."""
    unit: str | None
    """That of all values, "" for bare numbers, and None if the values are merely counted off."""

    @classmethod
    def of(cls, key: str, values: Sequence[Any]) -> "Scale":
        found = {text: _NUMBER_AND_UNIT.fullmatch(text) for text in map(cell, values)}
        numbers = {text: float(match[1]) for text, match in found.items() if match}
        units = {match[2] if match else None for match in found.values()}
        if len(units) == 1 and len(set(numbers.values())) == len(found):
            return cls(key, numbers, units.pop())
        return cls(key, {text: float(place) for place, text in enumerate(found)}, None)

    def place(self, values: dict[str, Any]) -> float:
        """That of the point with these values."""
        return self.places[cell(values[self.key])]


def scales(axes: dict[str, list[Any]], keys: Sequence[str]) -> list[Scale]:
    """Those of the chosen keys; without a choice, that of the number with the most values."""
    every = {key: Scale.of(key, values) for key, values in values_by_key(axes).items()}
    if not keys:
        return [max(every.values(), key=_fitness)]
    if len(keys) > 2:
        raise InputError("give --against once for lines, or twice for a map")
    for key in keys:
        if key not in every:
            raise InputError(f"--against {key}: the sweep varies {', '.join(every)}")
    if keys[1:] and keys[1] not in other_keys(axes, keys[:1]):
        raise InputError(f"--against: {' and '.join(keys)} move together, so they span no map")
    return [every[key] for key in keys]


def other_keys(axes: dict[str, list[Any]], keys: Sequence[str]) -> list[str]:
    """Those that are needed beside `keys` to tell the points apart."""
    values, others = values_by_key(axes), []
    for axis, entries in axes.items():
        chosen = [map(cell, values[key]) for key in keys_of(axis) if key in keys]
        if len(set(zip(*chosen, strict=True))) < len(entries):
            others += [key for key in keys_of(axis) if key not in keys]
    return others


def _fitness(scale: Scale) -> tuple[bool, bool, int]:
    return len(scale.places) > 1, scale.unit is not None, len(scale.places)
