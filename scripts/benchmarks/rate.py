"""The arithmetic rate of the products with the history, against that of BLAS."""

import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np
from threadpoolctl import threadpool_limits

import qttnegf
from benchmarks.measure import REFERENCE
from qttnegf.tt.tiles import product as tile_product


def gemm_rate(dtype: type) -> float:
    """Flop/s of one core on large complex matrices."""
    matrix, best = np.ones((1000, 1000), dtype), np.inf
    for _ in range(4):
        started = time.perf_counter()
        matrix @ matrix
        best = min(best, time.perf_counter() - started)
    return 8e9 / best


def show_history_rate() -> None:
    """Count the arithmetic of the products with slabs in square_long."""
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
        return 2 * filled * size**2 * (len(cores[-1]) + 2 * size)

    def kronecker(cores, columns, rows, size, fused):
        return (
            2 * len(cores[-1 - fused]) * rows * size**2 * ((size << fused) + 2 * columns / 2**fused)
        )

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
