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


def grid_point(axes: dict[str, list[Any]], index: int) -> dict[str, Any]:
    """The values at one point of a grid whose last axis varies fastest."""
    point = {}
    for key in reversed(axes):
        index, place = divmod(index, len(axes[key]))
        point[key] = axes[key][place]
    return dict(reversed(point.items()))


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
    axes = dotted(table)
    for key, value in map(parse_setting, settings):
        if key.startswith("sweep."):
            axes[key.removeprefix("sweep.")] = value
        elif any(f"{key}.".startswith(f"{axis}.") for axis in axes):
            raise InputError(
                f"--set {key}: the [sweep] varies this key; pick a point with --index, "
                f"or change its values with --set sweep.{key}=[...]"
            )
        else:
            assign(tables, key, value)
    for key, values in axes.items():
        if not isinstance(values, list) or not values:
            raise InputError(f'sweep."{key}" = {shown(values)}: give a list of one or more values')
    if (points := grid_size(axes)) > MOST_POINTS:
        raise InputError(f"the sweep has {points:,} points; the limit is {MOST_POINTS:,}: split it")
    return Sweep(tables, axes, Path(path).parent)
