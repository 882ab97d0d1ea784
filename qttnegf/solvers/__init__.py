"""The two solvers, behind the interface of `base`."""

import importlib
from typing import TYPE_CHECKING, Protocol, cast

if TYPE_CHECKING:
    from qttnegf.deck import Deck
    from qttnegf.parallel.ranks import Ranks
    from qttnegf.solvers.base import Estimate, Solution, Solver
    from qttnegf.store.snapshot import Stored

_PACKAGES = {"causal": "causal", "global": "global_update"}


class Method(Protocol):
    """What the package of a solver offers."""

    def create(self, deck: "Deck", ranks: "Ranks") -> "Solver": ...
    def estimate(self, deck: "Deck", ranks: int) -> "Estimate": ...
    def open_solution(self, deck: "Deck", stored: "Stored") -> "Solution": ...


def method(name: str) -> Method:
    """The package for a deck's `solver.method`, imported only now."""
    return cast(Method, importlib.import_module(f"{__name__}.{_PACKAGES[name]}"))
