"""Nonequilibrium Green's functions of lattice models, in quantics tensor trains.

    deck = qttnegf.load_deck("quench.toml")
    result = qttnegf.run(deck, "quench.run")
    result.observables([0.0, 1.0])["e_kin"]

The names in `__all__` are the public interface, with those of `diagrams` and `terms` for adding a
self-energy. They load on first use, so that the command line starts without NumPy.
"""

from qttnegf.errors import InputError, NotConverged, QttnegfError

TYPE_CHECKING = False  # as in `typing`, which is slow to import
if TYPE_CHECKING:
    from qttnegf.api import Deck, Run, Sweep, deck_from_dict, load_deck, open_run, open_sweep, run

__all__ = [
    "Deck",
    "InputError",
    "NotConverged",
    "QttnegfError",
    "Run",
    "Sweep",
    "deck_from_dict",
    "load_deck",
    "open_run",
    "open_sweep",
    "run",
]


def __getattr__(name: str) -> object:
    if name == "__version__":
        from importlib.metadata import version

        return version("qttnegf")
    if name in __all__:
        from importlib import import_module

        return getattr(import_module("qttnegf.api"), name)
    raise AttributeError(f"module 'qttnegf' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
