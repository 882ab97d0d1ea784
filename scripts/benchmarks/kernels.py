"""Time the kernels of the global solver, against this machine's rate of complex matrix products.

    OPENBLAS_NUM_THREADS=1 python scripts/benchmarks/kernels.py [--bonds 32 64 128] [--bits 12]

Only the operations of large matrix products are counted, at the bonds of the result. QR, SVD and
oversampling count as lost time, so each share is a lower bound.
"""

import argparse
import time
from collections.abc import Callable, Generator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from qttnegf import load_deck
from qttnegf.parallel.ranks import Ranks
from qttnegf.parallel.transform import LatticeTransform
from qttnegf.solvers.global_update.system import TRANSFORMS
from qttnegf.solvers.global_update.workload import Workload
from qttnegf.tt.fit import fit
from qttnegf.tt.linear import sweeps
from qttnegf.tt.product import MatrixProduct, Product
from qttnegf.tt.train import Train, Truncation, digits, feasible_bonds

DECK = Path(__file__).parents[2] / "configs" / "fine_grid.toml"
CUTOFF = 1e-11  # that of the paper
FLOPS = 8  # in one complex multiplication and addition
Row = tuple[str, float, float | None, str]  # kernel, seconds, operations, remark


def timed(function: Callable[[], Any]) -> tuple[float, Any]:
    """The best of as many runs as fit into a second, and the result."""
    times: list[float] = []
    while sum(times) < 1:
        started = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - started)
    return min(times), result


def finished(steps: Generator[None, None, Any]) -> Any:
    while True:
        try:
            next(steps)
        except StopIteration as stop:
            return stop.value


def zgemm_rate() -> float:
    matrix = np.random.default_rng(0).standard_normal((1024, 2048)).view(complex)
    return FLOPS * 1024**3 / timed(lambda: matrix @ matrix)[0]


def products(a: Train, b: Train) -> list[Row]:
    edges = np.array([1, *a.bonds, 1], float)
    rows: list[Row] = []
    for name, term, inner in [
        ("product", Product(a, b), 4),
        ("convolution", MatrixProduct(a, b), 8),
    ]:
        # Three passes take in each site, and five contractions close it.
        left, right = edges[:-1], edges[1:]
        count = 3 * (4 * left**3 * right + inner * left**2 * right**2) + 20 * left * right**3
        seconds, _ = timed(partial(fit, [term], Truncation(0, a.max_bond)))
        rows.append((name, seconds, FLOPS * count.sum(), ""))
    return rows


def sweep(kernel: Train, source: Train) -> Row:
    kernel = kernel * (0.3 / kernel.norm())
    truncation = Truncation(CUTOFF, source.max_bond)
    seconds, (_, applications, _) = timed(
        lambda: finished(sweeps(kernel, source, source, truncation, most=1))
    )
    edges = np.array([1, *source.bonds, 1], float)
    left, middle, right = edges[:-2], edges[1:-1], edges[2:]
    applying = 32 * left * middle * right * (left + right)
    projecting = 4 * left**3 * middle + 8 * left**2 * middle**2 + 4 * left * middle**3
    count = applying @ applications + 2 * projecting.sum()
    return (
        "solver sweep",
        seconds,
        FLOPS * count,
        f"{np.mean(applications):.1f} applications",
    )


def transforms(model: Train, size: tuple[int, ...], rng: np.random.Generator) -> list[Row]:
    """The trains differ in one core, so that their sums keep the same bonds."""
    zone = load_deck(DECK, [f"model.size={list(size)}"]).problem().zone
    ranks, middle = Ranks(), len(model) // 2
    trains = {}
    for point in range(len(zone)):
        core = Train.random(model.legs, model.bonds, rng).cores[middle]
        trains[point] = Train([*model.cores[:middle], core, *model.cores[middle + 1 :]])
    where = digits(len(model), *rng.integers(2 ** len(model), size=(2, 200)))
    exact = LatticeTransform(zone).to_sites(np.array([t.at(where) for t in trains.values()]))
    # Sketching contracts each core five times. A butterfly is nearly all QR and SVD.
    cube = FLOPS * sum(2 * len(c) * c.shape[2] * (len(c) + c.shape[2]) for c in model.cores)
    counts = {"sketch": 5 * cube * len(zone), "butterfly": None}
    rows: list[Row] = []
    for name, kind in TRANSFORMS.items():
        steps = partial(
            kind(zone, ranks), trains, 1, Workload(ranks, len(zone)), Truncation(CUTOFF)
        )
        seconds, result = timed(lambda steps=steps: finished(steps()))  # type: ignore[misc]
        error = max(abs(result[p].at(where) - exact[p]).max() for p in trains) / abs(exact).max()
        rows.append((f"FFT, {name}", seconds, counts[name], f"error {error:.0e}"))
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--bonds", type=int, nargs="+", default=[32, 64, 128])
    parser.add_argument("--bits", type=int, default=12)
    parser.add_argument("--size", type=int, nargs="+", default=[4, 4], help="the FFT's lattice")
    options = parser.parse_args()
    rate, rng, legs = zgemm_rate(), np.random.default_rng(0), [4] * options.bits
    print(f"zgemm: {rate / 1e9:.1f} Gflop/s\n")
    print("| D | kernel | seconds | share of zgemm | |\n|---|---|---|---|---|")
    for bond in options.bonds:
        bonds = feasible_bonds(legs, [bond] * (options.bits - 1))
        a, b = (Train.random(legs, bonds, rng) for _ in range(2))
        rows = [*products(a, b), sweep(a, b), *transforms(a, tuple(options.size), rng)]
        for name, seconds, count, remark in rows:
            share = f"{count / seconds / rate:.0%}" if count else ""
            print(f"| {bond} | {name} | {seconds:.3f} | {share} | {remark} |", flush=True)


if __name__ == "__main__":
    main()
