"""The approximations that a deck can name.

Files are found, not listed: those of this package, and those in the folder that the environment
variable QTTNEGF_DIAGRAMS names. `qttnegf.diagrams` has the public names.
"""

import importlib
import os
import pkgutil
from functools import cache, lru_cache
from pathlib import Path

from qttnegf.approximations.model import Model
from qttnegf.approximations.plug_ins import Definition, blamed_on, in_file, in_module
from qttnegf.approximations.theory import Theory
from qttnegf.approximations.trial import tried_out
from qttnegf.system import Problem
from qttnegf.terms.phonons import Migdal

__all__ = ["Model", "Theory"]


def approximations() -> dict[str, Theory]:
    """Every theory, by its name in a deck."""
    return {found.source.name: found.theory for found in _discover(_folder()) if found.theory}


def definitions_of(name: str) -> list[Definition]:
    """All theories of this name. The last one is used."""
    return [found for found in _discover(_folder()) if found.source.name == name and found.theory]


def plug_in_source(name: str) -> Path | None:
    """The file of this approximation, if it is a user's own."""
    return definitions_of(name)[-1].file


def why_no_plug_in(name: str) -> str:
    """What keeps a user's theory of this name from being found."""
    folder = _folder()
    for found in _discover(folder):
        if found.source.name == name and not found.theory:
            lacking = " and ".join(
                f"{method}()" for method in sorted(found.source.__abstractmethods__)
            )
            return f"{found} lacks {lacking}"
    if not folder:
        return "for a theory of your own, set QTTNEGF_DIAGRAMS to the folder of its file"
    if not Path(folder).is_dir():
        return f"QTTNEGF_DIAGRAMS = {folder} is not a folder"
    return f"no .py file in QTTNEGF_DIAGRAMS = {folder} has a theory of that name"


@lru_cache(maxsize=4)
def model_of(problem: Problem) -> Model:
    theory = approximations()[problem.approximation]
    if (file := plug_in_source(problem.approximation)) is None:
        diagrams = theory.diagrams(problem)
    else:
        with blamed_on(file):
            diagrams = tried_out(theory.diagrams(problem), problem)
    # The theory of a Holstein model has its own diagram for the phonons.
    beside = [Migdal(problem)] if problem.branches and theory.kind == "hubbard" else []
    return Model(problem, [*diagrams, *beside])


def _folder() -> str:
    return os.environ.get("QTTNEGF_DIAGRAMS", "")


@cache
def _discover(folder: str) -> list[Definition]:
    own = (f"{__name__}.{module.name}" for module in pkgutil.iter_modules(__path__))
    files = sorted(Path(folder).glob("*.py")) if folder else []
    built_in = [found for name in own for found in in_module(vars(importlib.import_module(name)))]
    return built_in + [found for file in files for found in in_file(file)]
