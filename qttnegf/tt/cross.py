"""Cross interpolation: the train of a vector with 2^R entries, from a few of them.

Site by site, the function is sampled on a cross: the rows kept so far, each extended by one bit,
against the trailing bits of a set of pivots. A pivoted QR factorization picks the rows that span
the others. The result is checked on fresh samples, and those that fail join the pivots.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy  # its submodules load on first use
from numpy.typing import ArrayLike

from qttnegf.tt.train import Train, digits

Sampler = Callable[[np.ndarray], np.ndarray]


def cross_interpolate(
    function: Sampler, bits: int, tolerance: float, seeds: ArrayLike = (), *, rounds: int = 10
) -> Train:
    """Interpolate `function` of an array of indices to an absolute `tolerance`.

    No sampling finds a narrow feature by itself: give `seeds`, indices in or near each one.
    The result's `error` is the largest one found on samples that it was not built from.
    """
    rng, size = np.random.default_rng(0), 1 << bits
    marks = np.concatenate([[0, size - 1], np.ravel(seeds)]).astype(np.int64)
    pivots = np.concatenate([marks[:: 1 + len(marks) // 64], rng.integers(size, size=48)])
    for attempt in range(rounds):
        train = _interpolate(function, bits, pivots, tolerance / 2 ** (attempt + 2))
        # Half of the checks are anywhere, and half are at every distance from the seeds.
        offsets = rng.choice([-1, 1], 2048) * 2 ** rng.uniform(-1, bits, 2048)
        near = np.clip(rng.choice(marks, 2048) + offsets.astype(np.int64), 0, size - 1)
        checks = np.concatenate([marks, near, rng.integers(size, size=2048)])
        errors = abs(train.at(digits(bits, checks)) - function(checks))
        train.error = float(errors.max())
        if train.error <= tolerance:
            break
        failed = np.argsort(-errors)[: np.count_nonzero(errors > tolerance)]
        pivots = np.concatenate([pivots, checks[failed[:: 1 + len(failed) // 64]]])
    return train


def _interpolate(function: Sampler, bits: int, pivots: np.ndarray, threshold: float) -> Train:
    cores, rows = [], np.zeros(1, np.int64)
    for remaining in range(bits - 1, 0, -1):
        rows = (2 * rows[:, None] + np.arange(2)).ravel()
        columns = np.unique(pivots & ((1 << remaining) - 1))
        cross = function(((rows[:, None] << remaining) + columns).ravel()).reshape(len(rows), -1)
        triangle, order = scipy.linalg.qr(cross.T, mode="r", pivoting=True)
        rank = int(np.count_nonzero(abs(triangle.diagonal()) > threshold))
        if rank == 0:
            return Train.constant(0.0, [2] * bits)
        core = np.empty((len(rows), rank), cross.dtype)
        core[order] = scipy.linalg.solve_triangular(triangle[:rank, :rank], triangle[:rank]).T
        cores.append(core.reshape(-1, 2, rank))
        rows = rows[order[:rank]]
    last = function((2 * rows[:, None] + np.arange(2)).ravel())
    return Train([*cores, last.reshape(-1, 2, 1)])
