"""Errors of the causal solver on hard decks, against runs at a thirtieth of the tolerance.

Give `one-band`, `models` or `long` to run one table only.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

import qttnegf
from qttnegf.analysis.results import open_results

TOLERANCE = 1e-4
RANDOM_DECKS = 40
_MOST_EDGES = 400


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
    "8 × 8, U = 0 → 4": (hubbard([8, 8], 10, quench(0, 4)), 64, []),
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


SECOND_BORN = {"approximation": "second-born"}
MODELS = {
    "honeycomb 3 × 3, `rpa` with V, a slow pulse": (
        hubbard([3, 3], 5, 1, lattice="honeycomb", approximation="rpa", V=0.2),
        25,
        [SLOW_PULSE | {"polarization": [1.0, 0.0]}],
    ),
    "6 × 6, doped, `flex`, U = 0 → 2": (
        hubbard([6, 6], 10, quench(0, 2), approximation="flex", mu=-0.5),
        30,
        [],
    ),
    "12 sites, dilute, `t-matrix`, U = 0 → 4": (
        hubbard([12], 10, quench(0, 4), approximation="t-matrix", density=0.15),
        30,
        [],
    ),
    "8 sites, two baths, a slow pulse": (
        hubbard([8], 5, 1, **SECOND_BORN),
        40,
        [SLOW_PULSE | {"polarization": [1.0]}],
        {
            "bath": [
                {"kind": "electron", "coupling": 0.3, "bandwidth": 6},
                {"kind": "phonon", "coupling": 0.2, "frequency": 1},
            ]
        },
    ),
    "4 × 4 antiferromagnet, U = 3 → 2.2": (
        hubbard([4, 4], 10, quench(3, 2.2), **SECOND_BORN),
        30,
        [],
        {"order": {"kind": "antiferromagnetic"}},
    ),
}
LONG = {
    "10 sites, doped, second Born, U = 0 → 1.5": (
        hubbard([10], 2, quench(0, 1.5), mu=0.6, **SECOND_BORN),
        1024,
        [],
    ),
    "4 × 4, thermal at U = 2.5, a pulse at t = 700": (
        hubbard([4, 4], 1, 2.5),
        1024,
        [SLOW_PULSE | {"center": 700.0, "amplitude": 0.2, "polarization": [1.0, 1.0]}],
    ),
    "Holstein on the Bethe lattice, g = 0.2 → 0.45": (
        holstein(None, 5, quench(0.2, 0.45), 1.2, lattice="bethe"),
        1024,
        [],
    ),
}


def random_case(seed: int) -> tuple[dict, float, list[dict]]:
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    size = pick([6], [9], [12], [20], [4, 4], [6, 4], [5, 5], [6, 6], [8, 8], [4, 4, 2])
    phonons = rng.random() < 0.4
    most = 0.7 if phonons else 3.0
    coupling = quench(pick(0, rng.uniform(0, most / 2)), rng.uniform(0.1, most))
    coupling |= pick({}, {}, {"shape": "ramp", "duration": rng.uniform(0.3, 4)})
    band = {"mu": pick(0, 0, 0.4, -1), "next_hopping": pick(0, 0, 0, -0.3)}
    common = size, pick(1, 5, 10, 30), coupling
    model = holstein(*common, rng.uniform(0.6, 3), **band) if phonons else hubbard(*common, **band)
    pulse = {
        "shape": pick("gaussian", "box"),
        "amplitude": rng.uniform(0.5, 8),
        "frequency": rng.uniform(1, 9),
        "center": 3.0,
        "width": rng.uniform(0.5, 2),
        "polarization": [1.0] * len(size),
    }
    return model, pick(6, 12, 25), [pulse] if rng.random() < 0.4 else []


def errors(model: dict, t_max: float, pulses: list[dict], more: dict | None = None) -> np.ndarray:
    """Of the observables, n_k, G and the boson, in tolerances."""
    with tempfile.TemporaryDirectory() as scratch:
        runs = []
        for tolerance in (TOLERANCE, TOLERANCE / 30):
            solver = {"t_max": t_max, "tolerance": tolerance}
            deck = qttnegf.deck_from_dict(
                {"model": model, "pulse": pulses, "solver": solver} | (more or {})
            )
            runs.append(qttnegf.run(deck, Path(scratch, str(tolerance)), quiet=True))
        dense = np.linspace(0, t_max, 1201)
        # Interpolation is worst where both times lie on the edge of a panel.
        edges = open_results(Path(scratch, str(TOLERANCE))).solution.edges
        edges = edges[:: 1 + len(edges) // _MOST_EDGES]
        sparse = np.concatenate([dense[::12], edges[1:] - 1e-9, edges[:-1] + 1e-9])

        def difference(table) -> float:
            return np.abs(np.subtract(*map(table, runs))).max() / TOLERANCE

        momenta = (
            list(np.ndindex(*(n // 2 + 1 for n in model["size"]))) if model["size"] else [None]
        )
        return np.array(
            [
                difference(lambda run: list(run.observables(dense).values())),
                difference(lambda run: run.occupations(dense)) if model["size"] else np.nan,
                difference(lambda run: [run.green(sparse, sparse, k=k) for k in momenta]),
                difference(lambda run: [run.boson(sparse, sparse, k=k) for k in momenta]),
            ]
        )


def show(name: str, t_max: object, found: np.ndarray) -> None:
    print(f"| {name} | {t_max} | {' | '.join(f'{error:.2f}' for error in found)} |", flush=True)


if __name__ == "__main__":
    print("| deck | t_max | observables | n_k | G | boson |\n|---|---|---|---|---|---|")
    tables = {"one-band": CASES, "models": MODELS, "long": LONG}
    for table in sys.argv[1:] or tables:
        for name, case in tables[table].items():
            show(name, case[1], errors(*case))
        if table == "one-band":
            found = [errors(*random_case(1000 + seed)) for seed in range(RANDOM_DECKS)]
            show(f"the worst of {RANDOM_DECKS} random decks", "6 to 25", np.max(found, axis=0))
