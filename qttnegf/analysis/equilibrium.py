"""Thermal states of the Hamiltonian that a run ends with, each from a very short run of its own."""

import math
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from qttnegf.analysis.observables import observables
from qttnegf.analysis.results import Results, open_results
from qttnegf.deck import deck_from_dict
from qttnegf.errors import NotConverged

Tables = dict[str, Any]
State = dict[str, float]
"""`beta`, `mu` and the observables."""

CLOSE_ENOUGH = 0.02
"""A search ends within this many tolerances of its target, so it adds little to the error."""

# Only t = 0 is read, but a deck needs some real time.
_SHORTEST_RUN = 1e-3
# A first step in μ assumes dn/dμ = 1/4 in the cold, as for a band four hoppings wide.
_BAND_WIDTH = 4.0
# Steps in μ triple, so this many of them reach across any gap from the smallest first step.
_MOST_STEPS = 25


def final_tables(results: Results) -> Tables:
    """The run's deck with no pulses, and with each quench or ramp at its value at the end."""
    tables = _frozen(results.deck.resolved(), results.t_end)
    tables.pop("pulse", None)
    tables["model"].pop("density", None)
    kept = {key: tables["solver"][key] for key in ("tolerance", "symmetry")}
    return tables | {"solver": kept | {"t_max": _SHORTEST_RUN}}


def solve(tables: Tables, beta: float, mu: float) -> State:
    from qttnegf.runner import run_deck

    deck = deck_from_dict(tables | {"model": tables["model"] | {"beta": beta, "mu": mu}})
    with tempfile.TemporaryDirectory(prefix="qttnegf-") as folder:
        run_deck(deck, Path(folder) / "thermal.run", quiet=True)
        table = observables(open_results(Path(folder) / "thermal.run"), [0.0])
    del table["t"]
    return {"beta": beta, "mu": mu} | {name: float(column[0]) for name, column in table.items()}


def at_density(tables: Tables, beta: float, density: float, guess: float) -> State:
    """The state of this β and density, by a search for μ that starts at `guess`."""
    state = cache(lambda mu: solve(tables, beta, mu))
    close = CLOSE_ENOUGH * tables["solver"]["tolerance"]

    def surplus(mu: float) -> float:
        return snapped(state(mu)["density"] - density, close)

    # In the heat, dn/dμ = βn(1 − n).
    step = -surplus(guess) * (_BAND_WIDTH + 1 / (beta * max(density * (1 - density), close)))
    for _ in range(_MOST_STEPS):
        if surplus(guess) * surplus(guess + step) <= 0:
            return state(root(surplus, guess, guess + step))
        guess, step = guess + step, 3 * step
    raise NotConverged(f"no chemical potential gives the density {density:g} at β = {beta:g}")


def snapped(difference: float, close: float) -> float:
    """Zero for a small difference, which ends a search before it chases the solver's error."""
    return 0.0 if abs(difference) <= close else difference


def root(function: Callable[[float], float], one: float, other: float) -> float:
    """A zero of a `snapped` function, between two points at which its signs differ."""
    from scipy.optimize import brentq

    # The limit on the bracket ends the search only where the function jumps across zero.
    return brentq(function, one, other, xtol=1e-10, rtol=1e-10)


def _frozen(entry: Any, time: float) -> Any:
    if isinstance(entry, list):
        return [_frozen(item, time) for item in entry]
    if not isinstance(entry, dict):
        return entry
    if entry.get("shape") == "ramp" and time < entry["duration"]:
        done = math.sin(math.pi / 2 * time / entry["duration"]) ** 2
        return entry["initial"] + (entry["final"] - entry["initial"]) * done
    if entry.get("shape") in ("quench", "ramp"):
        return entry["final"]
    return {key: _frozen(value, time) for key, value in entry.items()}
