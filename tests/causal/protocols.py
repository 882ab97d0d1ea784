"""Pieces of decks, and ways to read a run, that the tests of the physics share."""

import numpy as np
from scipy.integrate import cumulative_simpson

from qttnegf.analysis.health import examine

HUBBARD = {"kind": "hubbard", "approximation": "gw", "beta": 4.0}
HOLSTEIN = {"kind": "holstein", "approximation": "migdal", "beta": 4.0, "phonon_frequency": 1.3}
PULSE = {"shape": "gaussian", "amplitude": 2.0, "frequency": 3.0, "center": 1.6, "width": 0.4}


def hubbard(approximation, **keys):
    return HUBBARD | {"approximation": approximation} | keys


def quench(initial, final):
    return {"shape": "quench", "initial": initial, "final": final}


def ramp(initial, final, duration=1.5):
    return {"shape": "ramp", "initial": initial, "final": final, "duration": duration}


def pulse(*polarization, **keys):
    return PULSE | {"polarization": list(polarization)} | keys


def bond(start, end, cell, **value):
    return {"from": start, "to": end, "cell": cell, **value}


def gaussian(pulse, t):
    s = t - pulse["center"]
    profile = np.exp(-((s / pulse["width"]) ** 2)) * np.sin(pulse["frequency"] * s)
    return pulse["amplitude"] * profile[:, None] * pulse["polarization"]


def integral(values, t):
    return cumulative_simpson(values, x=t, axis=0, initial=0)


def everything(result, ks, orbitals=(None,)):
    """Observables, and G and every boson at these momenta, as one vector."""
    times, model = np.linspace(0, result.t_end, 12), result._results.model
    values = [*result.observables(times).values()]
    values += [] if model.problem.bethe else [result.occupations(times)]
    for k in [None, *ks]:
        for pair in orbitals:
            values += result.green(times, times, k=k, orbitals=pair)
            if model.problem.order:
                values += result.green(times, times, k=k, orbitals=pair, anomalous=True)
            for term, boson in model.bosons:
                if k is None or not term.local:
                    values += result.boson(times, times, k=k, orbitals=pair, channel=boson.channel)
    return np.concatenate([np.ravel(v) for v in values])


def largest_difference(first, second, reach=np.inf, momenta=None):
    times = np.sort(np.random.default_rng(0).uniform(0, first.t_end, 150))
    near, size = np.abs(times[:, None] - times) < reach, first.deck.model.size
    tables = (run.observables(times) for run in (first, second))
    gaps = [np.abs(np.subtract(*(list(table.values()) for table in tables))).max()]
    for k in [None, *(momenta or ([[0] * len(size), [1] * len(size)] if size else []))]:
        for name in ("green", "boson"):
            values = (getattr(run, name)(times, times, k=k) for run in (first, second))
            gaps.append(np.abs(np.subtract(*values))[:, near].max())
    return np.max(gaps)


def health(result):
    return examine(result._results, result.observables(np.linspace(0, result.t_end, 40)))
