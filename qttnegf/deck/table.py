"""The base of every table in a deck: strict, but forgiving where the meaning is plain."""

import difflib
import math
from collections.abc import Iterable, Iterator
from functools import cache
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel, ConfigDict, Discriminator, Field, ValidationInfo, model_validator
from pydantic_core import PydanticCustomError

from qttnegf.deck import units
from qttnegf.deck.units import Kind, Units
from qttnegf.errors import InputError

# The bounds lie far beyond any model that can be solved, and catch numbers in other units. A key
# whose type has a `Kind` also takes a text with a unit of that kind.
LARGEST_NUMBER, LONGEST_TIME = 1e4, 1e6
Number = Annotated[float, Field(ge=-LARGEST_NUMBER, le=LARGEST_NUMBER)]
PositiveNumber = Annotated[float, Field(gt=0, le=LARGEST_NUMBER)]
Energy = Annotated[Number, units.ENERGY]
PositiveEnergy = Annotated[PositiveNumber, units.ENERGY]
Frequency = Annotated[Number, units.FREQUENCY]
PositiveFrequency = Annotated[PositiveNumber, units.FREQUENCY]
Length = Annotated[Number, units.LENGTH]
ElectricField = Annotated[Number, units.FIELD]
Angle = Annotated[Number, units.ANGLE]
Time = Annotated[float, Field(ge=-LONGEST_TIME, le=LONGEST_TIME), units.TIME]
Duration = Annotated[float, Field(gt=0, le=LONGEST_TIME), units.TIME]

NO_UNIT = "this is a pure number; give it without a unit or quotes"


def mistake(key: str, remedy: str) -> PydanticCustomError:
    """The error that a table's validator raises about one of the table's keys."""
    return PydanticCustomError("mistake", "{remedy}", {"key": key, "remedy": remedy})


def nearest(word: str, choices: Iterable[str]) -> str | None:
    """The choice that a misspelt word most likely stands for."""
    folded = {choice.lower(): choice for choice in choices}
    matches = difflib.get_close_matches(word.lower(), folded, n=1)
    return folded[matches[0]] if matches else None


def plain_choice(value: Any) -> Any:
    """A choice as the schema spells it: "Second_Born" is "second-born"."""
    return value.strip().lower().replace("_", "-") if isinstance(value, str) else value


def chosen_by(key: str, remedy: str) -> Discriminator:
    """Pick the member of a union that is tagged with the value of `key`, or else "<number>".

    The angle brackets of a tag tell it from a key in an error's location.
    """

    def tag(value: Any) -> str:
        if isinstance(value, dict):
            return f"<{plain_choice(value.get(key))}>"
        return f"<{getattr(value, key, 'number')}>"

    return Discriminator(tag, custom_error_type="choice", custom_error_message=remedy)


def stand_in(entries: dict[str, Any], key: str, *replaced: str) -> float | None:
    """Take a key out of `entries` that is given in place of others. It must be positive."""
    if (value := entries.pop(key, None)) is None:
        return None
    for other in replaced:
        if entries.get(other) is not None:
            raise mistake(key, f"this stands in place of {other}; give only one")
    if type(value) not in (int, float) or not 0 < value < math.inf:
        raise mistake(
            key, "give a finite number above 0" + ", without quotes" * (type(value) is str)
        )
    return float(value)


def _tidy(value: Any, annotation: Any, known: Units | None) -> Any:
    """Respell a choice, a whole number such as 8.0, or a value with a unit, for a given type."""
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin is Literal:
        return next((c for c in parts if plain_choice(c) == plain_choice(value)), value)
    if origin is list and isinstance(value, list):
        if _holds_floats(annotation) and not _has_text(value):
            return value  # There is nothing to respell, and a table has millions of entries.
        return [_tidy(item, parts[0], known) for item in value]
    with_unit = isinstance(value, str) and units.has_unit(value)
    if origin is Annotated:
        kinds = [part for part in parts if isinstance(part, Kind)]
        if with_unit and kinds:
            return units.number(value, kinds[0], known)
        return _tidy(value, parts[0], known)
    if origin in (Union, type(int | None)):
        for part in parts:
            value = _tidy(value, part, known)
    if annotation is float and with_unit:
        raise InputError(NO_UNIT)
    if annotation is int and isinstance(value, float) and value.is_integer():
        return int(value)
    return value


def _holds_floats(annotation: Any) -> bool:
    while get_origin(annotation) in (list, Annotated):
        annotation = get_args(annotation)[0]
    return annotation is float


def _has_text(values: list[Any]) -> bool:
    types = set(map(type, values))
    rows = (row for row in values if isinstance(row, list)) if list in types else ()
    return str in types or any(map(_has_text, rows))


@cache
def _key_types(table: type[BaseModel]) -> dict[str, Any]:
    fields = table.model_fields.items()
    return {field.alias or name: field.rebuild_annotation() for name, field in fields}


class Table(BaseModel):
    """A table that refuses unknown keys, wrong types and numbers that are not finite."""

    model_config = ConfigDict(
        strict=True, extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, entries: Any, info: ValidationInfo) -> Any:
        if not isinstance(entries, dict):
            return entries
        types, tidy, known = _key_types(cls), {}, (info.context or {}).get("units")
        for key, value in entries.items():
            if key not in types:
                guess = nearest(str(key), types)
                remedy = f"did you mean {guess}?" if guess else f"use one of {', '.join(types)}"
                raise mistake(key, f"unknown key; {remedy}")
            try:
                tidy[key] = _tidy(value, types[key], known)
            except InputError as error:
                raise mistake(key, str(error)) from None
        cls._replace_stand_ins(tidy, known)
        return tidy

    @classmethod
    def _replace_stand_ins(cls, entries: dict[str, Any], known: Units | None) -> None:
        """Turn keys such as `temperature` into those that they stand for, which a run stores."""


def inner_tables(table: Table, prefix: str = "") -> Iterator[tuple[str, Table]]:
    """Every table within this one, at any depth, with its dotted key."""
    for name, field in type(table).model_fields.items():
        key, value = prefix + (field.alias or name), getattr(table, name)
        found = {key: value}
        if isinstance(value, list) and value and isinstance(value[0], Table):
            alone = len(value) == 1 and not prefix  # as [pulse] is
            found = {key if alone else f"{key}.{i}": item for i, item in enumerate(value)}
        for place, item in found.items():
            if isinstance(item, Table):
                yield place, item
                yield from inner_tables(item, f"{place}.")
