"""Benchmark the causal solver at tolerance 1e-4. Run it on an idle machine, through `make bench`.

Every ratio compares runs of this one invocation. Times are wall times of whole commands.
"""

import shlex
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from unittest import mock

import click
import numpy as np
from bench_measure import REFERENCE, Measured, columns, energy_error, measure, solve
from bench_nessi import run_nessi
from threadpoolctl import threadpool_limits

import qttnegf
from qttnegf.tt import tile_product

PARTS = ("long", "pulse", "time", "points", "rate")


def show(label: str, run: Measured, against: Measured | None = None) -> Measured:
    line = f"{label:<34}{run.seconds:8.2f} s{run.memory / 1e6:8.0f} MB"
    line += f"  error {run.error:.1e}" if np.isfinite(run.error) else " " * 15
    line += f"{run.stored / 1e6:8.1f} MB stored" if np.isfinite(run.stored) else ""
    if against:
        ratios = {n: getattr(run, n) / getattr(against, n) for n in ("seconds", "memory", "stored")}
        line += "".join(f"  {name} x{x:.2f}" for name, x in ratios.items() if np.isfinite(x))
    print(line, flush=True)
    return run


def median(runs) -> Measured:
    """Short runs are repeated, since their time is the noisiest."""
    return sorted(runs, key=lambda run: run.seconds)[len(runs) // 2]


def gemm_rate(dtype: type) -> float:
    """Flop/s of one core on large complex matrices."""
    matrix, best = np.ones((1000, 1000), dtype), np.inf
    for _ in range(4):
        started = time.perf_counter()
        matrix @ matrix
        best = min(best, time.perf_counter() - started)
    return 8e9 / best


def show_history_rate() -> None:
    """Count the arithmetic of the products with the QTT history during square_long."""
    flops, seconds = [], []

    def counted(product, multiplications):
        def call(cores, columns, *rest):
            entries, count = rest[-3].shape
            terms = multiplications(cores, columns, entries // count, count, *rest[:-3])
            flops.append(terms * (8 if np.iscomplexobj(cores[0]) else 2))
            started = time.perf_counter()
            result = product(cores, columns, *rest)
            seconds.append(time.perf_counter() - started)
            return result

        return call

    def expanded(cores, columns, rows, size):
        filled = rows * (columns - (rows - tile_product._EXPANDED_ROWS) / 2)
        return filled * size**2 * (len(cores[-1]) + 2 * size)

    def kronecker(cores, columns, rows, size, fused):
        return 2 * len(cores[-1 - fused]) * rows * size**2 * ((size << fused) + columns / 2**fused)

    ways = {"_by_rows": expanded, "_by_kronecker_products": kronecker}
    products = {name: counted(getattr(tile_product, name), way) for name, way in ways.items()}
    with threadpool_limits(1), tempfile.TemporaryDirectory() as scratch:
        double, single = gemm_rate(np.complex128), gemm_rate(np.complex64)
        deck, started = qttnegf.load_deck(REFERENCE / "square_long/deck.toml"), time.perf_counter()
        with mock.patch.multiple(tile_product, **products):
            qttnegf.run(deck, Path(scratch, "run"), quiet=True)
        whole = time.perf_counter() - started
    rate = sum(flops) / sum(seconds)
    print(
        f"zgemm {double / 1e9:.0f} Gflop/s, cgemm {single / 1e9:.0f} Gflop/s. Products with the "
        f"history take {sum(seconds) / whole:.0%} of square_long and run in single precision at "
        f"{rate / 1e9:.0f} Gflop/s: {rate / double:.0%} of zgemm, {rate / single:.0%} of cgemm."
    )


@click.command(help=f"{__doc__}\nPARTS is any of {', '.join(PARTS)}; all by default.")
@click.argument("parts", nargs=-1, type=click.Choice(PARTS), metavar="[PARTS]...")
@click.option("--baseline", help="A command that prints t, e_kin and e_int of square_long as CSV.")
@click.option("--nessi", type=click.Path(exists=True, path_type=Path), help="NESSi's gw.x.")
@click.option("--nessi-launch", default="mpirun -n 2", show_default=True)
@click.option("--nessi-step", default=0.04, show_default=True)
@click.option("--nessi-tau-points", default=110, show_default=True)
def main(parts, baseline, nessi, nessi_launch, nessi_step, nessi_tau_points) -> None:
    parts = parts or PARTS
    if "long" in parts:
        pairs = [[solve("square_long", ranks, watched=False) for ranks in (1, 2)] for _ in range(5)]
        one, two = (
            replace(median(runs), memory=solve("square_long", ranks).memory)
            for ranks, runs in enumerate(zip(*pairs, strict=True), 1)
        )
        show("square_long, one rank", one)
        show("square_long, two ranks", two)
        gains = sorted(first.seconds / second.seconds for first, second in pairs)
        print(f"two ranks are {gains[2]:.2f} times as fast ({gains[0]:.2f} to {gains[-1]:.2f})")
        if baseline:
            dense = measure(shlex.split(baseline))
            dense.error = energy_error("square_long", columns(dense.output))
            show("square_long, baseline", dense, one)
    if "pulse" in parts:
        # Our runs are short, so they are timed before and after NESSi's, and unwatched.
        runs = [solve("chain_pulse", 2, watched=False) for _ in range(8)]
        if nessi:
            theirs = run_nessi(shlex.split(nessi_launch), nessi, nessi_step, nessi_tau_points)
        runs += [solve("chain_pulse", 2, watched=False) for _ in range(7)]
        ours = replace(median(runs), memory=solve("chain_pulse", 2).memory)
        show("chain_pulse, two ranks", ours)
        if nessi:
            show("chain_pulse, NESSi", theirs, ours)
    if "time" in parts:
        last = None
        for t_max in (64, 128, 256, 512):
            last = show(
                f"16 x 16, t = {t_max}, two ranks", solve("square_long", 2, t_max=t_max), last
            )
    if "points" in parts:
        last = None
        for length, points in ((16, 45), (58, 465)):
            run = solve("square_long", size=[length, length], t_max=64)
            last = show(f"{points} k-points, t = 64, one rank", run, last)
    if "rate" in parts:
        show_history_rate()


if __name__ == "__main__":
    main()
