"""The grid of decks that a [sweep] table spans."""

import copy
import math
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qttnegf.deck.load import assign, deck_from_dict, parse_setting, read_tables
from qttnegf.deck.mistakes import shown
from qttnegf.deck.schema import Deck
from qttnegf.errors import InputError

MOST_POINTS = 10_000


def dotted(tables: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested tables as one table of dotted keys."""
    flat: dict[str, Any] = {}
    for key, value in tables.items():
        flat |= (
            dotted(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
        )
    return flat


def keys_of(axis: str) -> list[str]:
    """An axis names one key, or several that move together, with commas between them."""
    return [key.strip() for key in axis.split(",")]


def values_by_key(axes: dict[str, list[Any]]) -> dict[str, list[Any]]:
    return {
        key: [_values_at(axis, entry)[key] for entry in entries]
        for axis, entries in axes.items()
        for key in keys_of(axis)
    }


def _values_at(axis: str, entry: Any) -> dict[str, Any]:
    keys = keys_of(axis)
    return dict(zip(keys, entry if len(keys) > 1 else [entry], strict=True))


def grid_point(axes: dict[str, list[Any]], index: int) -> dict[str, Any]:
    """The values at one point of a grid whose last axis varies fastest."""
    point: dict[str, Any] = {}
    for axis in reversed(axes):
        index, place = divmod(index, len(axes[axis]))
        point = _values_at(axis, axes[axis][place]) | point
    return point


def grid_size(axes: dict[str, list[Any]]) -> int:
    return math.prod(len(values) for values in axes.values())


@dataclass(frozen=True)
class Sweep:
    """A deck file as a grid of decks. With no [sweep] it has no axes and one point."""

    tables: dict[str, Any]
    axes: dict[str, list[Any]]
    folder: Path

    def __len__(self) -> int:
        return grid_size(self.axes)

    def label(self, index: int) -> str:
        values = (f"{key} = {shown(value)}" for key, value in grid_point(self.axes, index).items())
        return f"point {index} ({', '.join(values)})"

    def decks(self, index: int | None = None) -> dict[int, Deck]:
        """The validated decks of all points, or of one."""
        if index is not None and not self.axes:
            raise InputError(f"--index {index}: the deck has no [sweep]; leave the option out")
        indices = range(len(self)) if index is None else [index]
        return {point: self._deck(point) for point in indices}

    def _deck(self, index: int) -> Deck:
        if not 0 <= index < len(self):
            raise InputError(f"there is no point {index}: the sweep has 0 to {len(self) - 1}")
        tables = copy.deepcopy(self.tables)
        try:
            for key, value in grid_point(self.axes, index).items():
                assign(tables, key, copy.deepcopy(value))
            return deck_from_dict(tables, self.folder)
        except InputError as error:
            if not self.axes:
                raise
            raise InputError(f"sweep {self.label(index)}: {error}") from None


def load_sweep(path: str | Path, settings: Iterable[str] = ()) -> Sweep:
    """Read a deck file that may have a [sweep]; its points are validated when asked for."""
    tables = read_tables(Path(path))
    table = tables.pop("sweep", {})
    if not isinstance(table, dict):
        raise InputError(f'sweep = {shown(table)}: write [sweep], then "model.U" = [1.0, 2.0]')
    axes = {_spaced(axis): entries for axis, entries in dotted(table).items()}
    for key, value in map(parse_setting, settings):
        if key.startswith("sweep."):
            axes[_spaced(key.removeprefix("sweep."))] = value
        elif varying := [axis for axis in axes if _varies(axis, key)]:
            raise InputError(
                f"--set {key}: the [sweep] varies this key; pick a point with --index, "
                f"or change its values with --set 'sweep.{varying[0]}=[...]'"
            )
        else:
            assign(tables, key, value)
    _check_axes(axes)
    return Sweep(tables, axes, Path(path).parent)


def _spaced(axis: str) -> str:
    return ", ".join(keys_of(axis))


def _varies(axis: str, key: str) -> bool:
    return any(f"{key}.".startswith(f"{swept}.") for swept in keys_of(axis))


def _check_axes(axes: dict[str, Any]) -> None:
    seen = set()
    for axis, entries in axes.items():
        keys, name = keys_of(axis), f"sweep.{shown(axis)}"
        if not isinstance(entries, list) or not entries:
            raise InputError(f"{name} = {shown(entries)}: give a list of one or more values")
        for key in keys:
            if not key:
                raise InputError(f"{name} has an empty key")
            if key in seen:
                raise InputError(f"the [sweep] has {key} twice; keep one")
            seen.add(key)
        for entry in entries if len(keys) > 1 else ():
            if not isinstance(entry, list) or len(entry) != len(keys):
                raise InputError(
                    f"{name} has the entry {shown(entry)}; these keys move together, so each entry "
                    f"is a list of {len(keys)} values"
                )
    if (points := grid_size(axes)) > MOST_POINTS:
        raise InputError(f"the sweep has {points:,} points; the limit is {MOST_POINTS:,}: split it")
