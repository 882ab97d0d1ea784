"""Small decks, and the distance between two runs."""

import numpy as np

import qttnegf
from qttnegf.solvers.global_update import open_solution
from qttnegf.store import open_run

GW = {"kind": "hubbard", "approximation": "gw", "beta": 2.0}
MIGDAL = {"kind": "holstein", "approximation": "migdal", "beta": 2.0, "phonon_frequency": 1.0}
PULSE = {"shape": "gaussian", "amplitude": 4, "frequency": 6, "center": 0.5, "width": 0.15}


def ramp(initial, final):
    return {"shape": "ramp", "initial": initial, "final": final, "duration": 0.7}


def quench(final, initial=0.0):
    return {"shape": "quench", "initial": initial, "final": final}


QUENCH = GW | {"size": [3], "U": quench(1.0)}


def deck(model, pulse=None, *, t_max=1.0, tolerance=1e-3, method="global", **options):
    solver = {"method": method, "t_max": t_max, "tolerance": tolerance, "global": options}
    pulses = [pulse | {"polarization": [1.0]}] if pulse else []
    crystal = {"crystal": model["crystal"]} if "crystal" in model else {}
    model = {key: value for key, value in model.items() if key != "crystal"}
    return qttnegf.deck_from_dict({"model": model, "pulse": pulses, "solver": solver} | crystal)


def distance(first, second):
    """The largest difference of any tabulated value."""
    times = np.linspace(0, first.t_end, 41)
    ours, theirs = (
        [*run.observables(times).values(), run.occupations(times)]
        + [
            part
            for k in (*np.ndindex(*run.deck.model.size), None)
            for f in (run.green, run.boson)
            for part in f(times, times, k=k)
        ]
        for run in (first, second)
    )
    return max(abs(a - b).max() for a, b in zip(ours, theirs, strict=True))


def true_error(run, folder):
    """The distance from the causal solver, which is run into `folder`."""
    tables = run.deck.resolved()
    tables["solver"] = {"t_max": run.t_end, "tolerance": 1e-6}
    return distance(run, qttnegf.run(qttnegf.deck_from_dict(tables), folder, quiet=True))


def history(folder):
    """The columns of `analyze convergence`."""
    stored = open_run(folder)
    return open_solution(stored.deck, stored).convergence()
