"""The base of every table in a deck: strict, but forgiving where the meaning is plain."""

import difflib
from collections.abc import Iterable
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel, ConfigDict, model_validator
from pydantic_core import PydanticCustomError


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


def _tidy(value: Any, annotation: Any) -> Any:
    """Respell a choice or a whole number such as 8.0 for a field of the given type."""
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
