"""Thermal states of the Hamiltonian that a run ends with, each from a very short run of its own."""

from typing import Any

from qttnegf.analysis.observables import observables
from qttnegf.analysis.results import Results
from qttnegf.deck import deck_from_dict
from qttnegf.deck.couplings import frozen_at
from qttnegf.parallel.ranks import Ranks
from qttnegf.parallel.threads import limited_threads
from qttnegf.solvers import method

Tables = dict[str, Any]
Equilibrium = dict[str, float]
"""`beta`, `mu` and the observables."""

# Only t = 0 is read, but a deck needs some real time.
_SHORTEST_RUN = 1e-3
# The drive and the heat given off describe the protocol, and not a state.
_PROTOCOL = ("field_", "potential_", "heat")


def state_at(results: Results, time: float) -> Equilibrium:
    """The observables at this time, with the β and μ that the run began with."""
    table = observables(results, [time], excited=False)
    names = [name for name in table if name != "t" and not name.startswith(_PROTOCOL)]
    initial = {"beta": results.problem.beta, "mu": results.solution.frame.mu}
    return initial | {name: float(table[name][0]) for name in names}


def final_tables(results: Results, last: Equilibrium) -> Tables:
    """The run's deck with no pulses, and with the last value of its filling and of each drive."""
    tables = frozen_at(results.t_end, results.deck.resolved() | {"pulse": []})
    problem = results.problem
    model = {key: value for key, value in tables["model"].items() if key not in ("mu", "density")}
    if problem.order == "superconducting" and tables["order"]["field"]:
        # A pairing field makes particles, at the μ of the run.
        model["mu"] = last["mu"]
    else:
        # Exactly one half lets the solver use the symmetry again.
        model["density"] = 0.5 if problem.particle_hole_symmetric else last["density"]
    kept = {key: tables["solver"][key] for key in ("tolerance", "symmetry")}
    return tables | {"model": model, "solver": kept | {"t_max": _SHORTEST_RUN}}


def conserved_energy(tables: Tables, state: Equilibrium) -> float:
    """E at a fixed density, and E − μN at a fixed μ."""
    model = tables["model"]
    return state["e_total"] - model.get("mu", 0.0) * model["spins"] * state["density"]


def solve(tables: Tables, **changes: Any) -> Equilibrium:
    """The initial state of the deck, with these `changes` to its [model]."""
    deck = deck_from_dict(tables | {"model": tables["model"] | changes})
    # The solver works in memory and on one rank, even where the caller is one of many.
    causal = method("causal")
    solver = causal.create(deck, Ranks())
    with limited_threads():
        for _ in solver.steps():
            pass
    snapshot = solver.snapshot()
    assert snapshot
    return state_at(Results(deck, causal.open_solution(deck, snapshot)), 0.0)
