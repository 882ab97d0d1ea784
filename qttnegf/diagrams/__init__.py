"""Self-energies, one approximation a file.

Files are found, not listed: those of this package, and those in the folder that the environment
variable QTTNEGF_DIAGRAMS names.
"""

import importlib
import inspect
import os
import pkgutil
import runpy
from functools import cache
from pathlib import Path

from qttnegf.diagrams.approximation import Approximation

__all__ = ["Approximation", "approximations"]


def approximations() -> dict[str, Approximation]:
    """Every approximation, by its name in a deck."""
    return _discover(os.environ.get("QTTNEGF_DIAGRAMS", ""))


@cache
def _discover(folder: str) -> dict[str, Approximation]:
    own = (f"{__name__}.{module.name}" for module in pkgutil.iter_modules(__path__))
    namespaces = [vars(importlib.import_module(name)) for name in own]
    if folder:
        namespaces += [runpy.run_path(str(file)) for file in sorted(Path(folder).glob("*.py"))]
    return {
        found.name: found()
        for namespace in namespaces
        for found in namespace.values()
        if inspect.isclass(found)
        and issubclass(found, Approximation)
        and not inspect.isabstract(found)
    }


def plug_in_source(name: str) -> Path | None:
    """The file of this approximation, if it is a user's own."""
    return _plug_in_files(os.environ.get("QTTNEGF_DIAGRAMS", "")).get(name)


@cache
def _plug_in_files(folder: str) -> dict[str, Path]:
    return {
        found.name: file
        for file in (sorted(Path(folder).glob("*.py")) if folder else ())
        for found in runpy.run_path(str(file)).values()
        if inspect.isclass(found)
        and issubclass(found, Approximation)
        and not inspect.isabstract(found)
    }
