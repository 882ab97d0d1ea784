"""The base of every table in a deck: strict, but forgiving where the meaning is plain."""

import difflib
from collections.abc import Iterable, Iterator
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel, ConfigDict, Discriminator, Field, model_validator
from pydantic_core import PydanticCustomError

# The bounds lie far beyond any model that can be solved, and catch numbers in other units.
Energy = Annotated[float, Field(ge=-1e4, le=1e4)]
PositiveEnergy = Annotated[float, Field(gt=0, le=1e4)]
Time = Annotated[float, Field(ge=-1e6, le=1e6)]
Duration = Annotated[float, Field(gt=0, le=1e6)]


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


def _tidy(value: Any, annotation: Any) -> Any:
    """Respell a choice or a whole number such as 8.0 for a field of the given type."""
    if annotation == list[list[Energy]]:
        return value  # There is nothing to respell in a matrix, and a Wannier model has many.
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin is Literal:
        return next((c for c in parts if plain_choice(c) == plain_choice(value)), value)
    if origin is list and isinstance(value, list):
        return [_tidy(item, parts[0]) for item in value]
    if origin is Annotated:
        return _tidy(value, parts[0])
    if origin in (Union, type(int | None)):
        for part in parts:
            value = _tidy(value, part)
    if annotation is int and isinstance(value, float) and value.is_integer():
        return int(value)
    return value


class Table(BaseModel):
    """A table that refuses unknown keys, wrong types and numbers that are not finite."""

    model_config = ConfigDict(
        strict=True, extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, entries: Any) -> Any:
        if not isinstance(entries, dict):
            return entries
        types = {field.alias or name: field.annotation for name, field in cls.model_fields.items()}
        for key in entries:
            if key not in types:
                guess = nearest(str(key), types)
                remedy = f"did you mean {guess}?" if guess else f"use one of {', '.join(types)}"
                raise mistake(key, f"unknown key; {remedy}")
        return {key: _tidy(value, types[key]) for key, value in entries.items()}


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
