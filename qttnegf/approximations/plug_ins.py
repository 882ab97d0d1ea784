"""Finds the theories in a module or in a user's file, and names the mistakes in their classes."""

import inspect
import runpy
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qttnegf.approximations.approximation import Approximation, as_theory
from qttnegf.approximations.theory import Theory
from qttnegf.errors import InputError

_CHOICES = {
    "kind": ("hubbard", "holstein"),
    "takes_v": ("no", "in a cell", "yes"),
    "boson": ("bubble", "screened", "phonon"),
}


@dataclass(frozen=True)
class Definition:
    """A class that a deck can name."""

    source: type[Theory] | type[Approximation]
    file: Path | None
    theory: Theory | None
    """None if the class lacks a method."""

    def __str__(self) -> str:
        return f"{self.source.__name__} in {self.file}" if self.file else "the built-in one"


def in_file(file: Path) -> list[Definition]:
    with blamed_on(file):
        namespace = runpy.run_path(str(file))
        # A file may import the program's own theories, to build on them.
        classes = [c for c in _classes(namespace) if not c.__module__.startswith("qttnegf.")]
        return [_definition(source, file) for source in classes]


def in_module(namespace: Mapping[str, Any]) -> list[Definition]:
    own = [c for c in _classes(namespace) if c.__module__ == namespace["__name__"]]
    return [_definition(source, None) for source in own]


@contextmanager
def blamed_on(file: Path) -> Iterator[None]:
    """Turn a failure into one message, with the last line of `file` that was reached."""
    try:
        yield
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(file)]
        reason = str(error)
        if isinstance(error, SyntaxError) and error.filename == str(file):
            lines, reason = [error.lineno], error.msg
        if not isinstance(error, InputError):
            reason = f"{type(error).__name__}: {reason}"
        place = f"{file}, line {lines[-1]}" if lines and lines[-1] else file
        raise InputError(f"{place}: {reason}") from error


def _classes(namespace: Mapping[str, Any]) -> list[Any]:
    """Each once. An abstract class without a name is only a base for others."""
    classes = dict.fromkeys(filter(inspect.isclass, namespace.values()))
    return [
        found
        for found in classes
        if issubclass(found, Theory | Approximation)
        and (hasattr(found, "name") or not inspect.isabstract(found))
    ]


def _definition(source: Any, file: Path | None) -> Definition:
    if inspect.isabstract(source):
        return Definition(source, file, None)
    if not isinstance(getattr(source, "name", None), str):
        raise InputError(f'{source.__name__} needs name = "…", for the deck\'s approximation')
    for key in ("kind", "takes_v" if issubclass(source, Theory) else "boson"):
        if (value := getattr(source, key, None)) not in _CHOICES[key]:
            choices = " or ".join(f'"{choice}"' for choice in _CHOICES[key])
            given = "" if value is None else f", not {value!r}"
            raise InputError(f"{source.__name__} needs {key} = {choices}{given}")
    return Definition(source, file, source() if issubclass(source, Theory) else as_theory(source()))
