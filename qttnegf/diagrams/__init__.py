"""The approximations that a deck can name.

Files are found, not listed: those of this package, and those in the folder that the environment
variable QTTNEGF_DIAGRAMS names. `Theory` and `Approximation` are public; see docs/extending.md.
"""

import importlib
import inspect
import os
import pkgutil
import runpy
from collections.abc import Iterator
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from qttnegf.diagrams.approximation import Approximation, as_theory
from qttnegf.diagrams.theory import Theory
from qttnegf.model import Problem
from qttnegf.terms.model import Model

__all__ = ["Approximation", "Theory"]


def approximations() -> dict[str, Theory]:
    """Every theory, by its name in a deck."""
    return {name: theory for name, (theory, _) in _discover(_folder()).items()}


def plug_in_source(name: str) -> Path | None:
    """The file of this approximation, if it is a user's own."""
    return _discover(_folder())[name][1]


@lru_cache(maxsize=4)
def model_of(problem: Problem) -> Model:
    return Model(problem, approximations()[problem.approximation].diagrams(problem))


def _folder() -> str:
    return os.environ.get("QTTNEGF_DIAGRAMS", "")


@cache
def _discover(folder: str) -> dict[str, tuple[Theory, Path | None]]:
    own = (f"{__name__}.{module.name}" for module in pkgutil.iter_modules(__path__))
    found: dict[str, tuple[Theory, Path | None]] = {
        theory.name: (theory, None)
        for name in own
        for theory in _theories(vars(importlib.import_module(name)), name)
    }
    for file in sorted(Path(folder).glob("*.py")) if folder else ():
        found |= {theory.name: (theory, file) for theory in _theories(runpy.run_path(str(file)))}
    return found


def _theories(namespace: dict[str, Any], module: str = "") -> Iterator[Theory]:
    for found in namespace.values():
        if inspect.isclass(found) and not inspect.isabstract(found):
            if issubclass(found, Approximation):
                yield as_theory(found())
            elif issubclass(found, Theory) and (
                module or not found.__module__.startswith(__name__)
            ):
                yield found()
