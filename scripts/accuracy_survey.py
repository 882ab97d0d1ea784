"""Errors of the causal solver on hard decks, against runs at a thirtieth of the tolerance."""

import tempfile
from pathlib import Path

import numpy as np

import qttnegf

TOLERANCE = 1e-4


def quench(initial, final):
    return {"shape": "quench", "initial": initial, "final": final}


def hubbard(size, beta, u, **more):
    return {"kind": "hubbard", "approximation": "gw", "size": size, "beta": beta, "U": u} | more


def holstein(size, beta, g, omega=0.8, **more):
    phonons = {"g": g, "phonon_frequency": omega}
    return (
        {"kind": "holstein", "approximation": "migdal", "size": size, "beta": beta} | phonons | more
    )


SLOW_PULSE = {"shape": "gaussian", "amplitude": 1.0, "frequency": 0.5, "center": 12.0, "width": 4.0}
CASES = {
    "8 × 8, U = 0 → 1, β = 100": (hubbard([8, 8], 100, quench(0, 1)), 256, []),
    "4 × 4 × 4, U = 0 → 2": (hubbard([4, 4, 4], 5, quench(0, 2)), 10, []),
    "16 sites, thermal at U = 4": (hubbard([16], 5, 4), 5, []),
    "8 sites, U = 0 → 8": (hubbard([8], 5, quench(0, 8)), 5, []),
    "6 × 6, U = 0 → −4, β = 100": (hubbard([6, 6], 100, quench(0, -4)), 10, []),
    "7 sites, doped, U = 2 → 0.5, β = 300": (hubbard([7], 300, quench(2, 0.5), mu=0.7), 30, []),
    "8 sites, a slow pulse": (hubbard([8], 5, 1), 30, [SLOW_PULSE | {"polarization": [1.0]}]),
    "2 sites, U = 0 → 1": (hubbard([2], 5, quench(0, 1)), 100, []),
    "Holstein 4 × 4, g = 0 → 0.5": (holstein([4, 4], 20, quench(0, 0.5)), 100, []),
    "Holstein 6 sites, doped, g = 0.3 → 0.6": (holstein([6], 8, quench(0.3, 0.6), mu=0.5), 20, []),
    "Holstein 8 sites, Ω = 0.5, g = 0 → 1": (holstein([8], 20, quench(0, 1), 0.5), 12, []),
}


def tables(model, t_max, pulses, tolerance) -> list[np.ndarray]:
    solver = {"t_max": t_max, "tolerance": tolerance}
    deck = qttnegf.deck_from_dict({"model": model, "pulse": pulses, "solver": solver})
    dense = np.linspace(0, t_max, 1201)
    sparse = np.concatenate([dense[::12], np.linspace(0, 4, 17), t_max - np.linspace(0, 4, 17)])
    momenta = list(np.ndindex(*(length // 2 + 1 for length in model["size"])))
    with tempfile.TemporaryDirectory() as scratch:
        run = qttnegf.run(deck, Path(scratch, "run"), quiet=True)
        return [
            np.array(list(run.observables(dense).values())),
            run.occupations(dense),
            np.array([run.green(sparse, sparse, k=k) for k in momenta]),
            np.array([run.boson(sparse, sparse, k=k) for k in momenta]),
        ]


if __name__ == "__main__":
    print("| deck | t_max | observables | n_k | G | boson |\n|---|---|---|---|---|---|")
    for name, case in CASES.items():
        pairs = zip(tables(*case, TOLERANCE), tables(*case, TOLERANCE / 30), strict=True)
        errors = " | ".join(f"{np.abs(a - b).max() / TOLERANCE:.2f}" for a, b in pairs)
        print(f"| {name} | {case[1]} | {errors} |", flush=True)
