"""Sums of trains, of elementwise products and of matrix products, by the fitting algorithm.

The exact product of two trains has the product of their bonds and is never formed. A first sweep
fits against a random train, which is a randomized range finder and so has no wrong minimum to
settle in. A second sweep fits against that result, and truncates. Both cost D^4 in time and D^3
in memory. A bond that keeps nearly all of its trial space is widened, and the fit is repeated.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache, partial, reduce
from itertools import chain
from operator import iadd

import numpy as np
from numpy.typing import DTypeLike

from qttnegf.tt.product import Product, Step, Term
from qttnegf.tt.svd import orthonormal_columns
from qttnegf.tt.train import Train, Truncation, feasible_bonds, single_precision

SPARE = 3  # trial directions that a bond must leave unused, to show that it saw all that matters
LARGE_BOND = 24  # below it a fit's time goes to Python, and short cuts save nothing
_MOST_SINGLE_BITS = 26  # single precision overflows on a finer grid

Sites = list[tuple[list[Step], ...]]
"""For each site of a sweep and each term, its steps."""


def fit(
    terms: Sequence[Term],
    truncation: Truncation,
    bonds: np.ndarray | None = None,
    digits: Truncation | None = None,
) -> Train:
    """The sum of `terms` as one train, with the truncation error in its `error`.

    `bonds` are a guess of the result's. Where the terms cancel, `digits` says how accurate they
    are themselves.
    """
    legs = terms[0].legs
    exact = np.array(feasible_bonds(legs, sum(map(_exact_bonds, terms), np.array(0))), int)
    likely = np.max(
        [_exact_bonds(t) if isinstance(t, Train) else t.likely_bonds() for t in terms], 0
    )
    dtype = double = np.result_type(float, *{term.dtype for term in terms})
    if likely.max(initial=0) >= LARGE_BOND:
        likely = likely if bonds is None else bonds
        if (digits or truncation).allows_single and len(legs) <= _MOST_SINGLE_BITS:
            dtype = single_precision(double)
    forth, back = _sites(terms, dtype, truncation.allowance(0, math.prod(legs)))
    most = np.minimum(exact, truncation.max_bond + 2 * SPARE) if truncation.max_bond else exact
    # Multiples of four let many fits share their random frames.
    wanted = (likely + likely // 8 + 2 * SPARE + 2) // 4 * 4
    while True:
        trial = np.array(feasible_bonds(legs, np.minimum(wanted, most)), int)
        overlaps = _overlaps(back, random_frame(legs[::-1], trial[::-1], dtype), dtype)
        overlaps = _range(forth, overlaps)
        result = _truncated(back, overlaps, legs, truncation)
        cramped = (np.array(result.bonds) > trial - SPARE) & (wanted < most)
        if not cramped.any():
            return Train((core.astype(double, order="C") for core in result.cores), result.error)
        wanted = np.where(cramped, wanted + wanted // 2, wanted + wanted // 8)


def _exact_bonds(term: Term) -> np.ndarray:
    if isinstance(term, Train):
        return np.array(term.bonds, int)
    return _exact_bonds(term.a) * _exact_bonds(term.b)


def random_frame(
    legs: Sequence[int], bonds: Iterable[int], dtype: DTypeLike = complex
) -> list[np.ndarray]:
    """Random cores with nearly orthonormal columns: the same on every call and in every process."""
    edges, dtype = [1, *map(int, bonds)], np.dtype(dtype)
    return [_random_core(at, edges[at], legs[at], n, dtype) for at, n in enumerate(edges[1:])]


@lru_cache(maxsize=1024)
def _random_core(site: int, left: int, leg: int, right: int, dtype: np.dtype) -> np.ndarray:
    parts = 2 if dtype.kind == "c" else 1
    gaussian = np.random.default_rng(site).standard_normal((left * leg, parts * right))
    matrix = (gaussian.view(complex) if parts == 2 else gaussian) / math.sqrt(parts * left * leg)
    if left * leg < 2 * right:  # a taller random matrix is nearly orthogonal as it is
        matrix = orthonormal_columns(matrix)
    return matrix.astype(dtype, copy=False).reshape(left, leg, right)


def _sites(terms: Sequence[Term], dtype: np.dtype, error: float) -> tuple[Sites, Sites]:
    """For a sweep to the right and one to the left."""

    def of_core(core: np.ndarray) -> list[Step]:
        return [partial(_through_core, core.swapaxes(0, 1).astype(dtype, order="C"))]

    def of_term(term: Term) -> tuple[list[list[Step]], list[list[Step]]]:
        if isinstance(term, Product):
            return term.steps(dtype, error)
        return [of_core(c) for c in term.cores], [of_core(c.T) for c in reversed(term.cores)]

    forth, back = zip(*map(of_term, terms), strict=True)
    return list(zip(*forth, strict=True)), list(zip(*back, strict=True))


def _through_core(core: np.ndarray, block: np.ndarray) -> np.ndarray:
    return (block @ core).reshape(-1, core.shape[2])


Blocks = list[list[np.ndarray]]
"""The blocks of each term at one bond: its overlap with the cores that a sweep has passed."""


def _opened(site: tuple[list[Step], ...], behind: Blocks) -> Blocks:
    return [[step(*own) for step in steps] for steps, own in zip(site, behind, strict=True)]


def _closed(opened: Blocks, rows: np.ndarray) -> Blocks:
    return [[rows.dot(block) for block in own] for own in opened]


def _local(opened: Blocks, ahead: Blocks) -> np.ndarray:
    """The best core between the cores behind and ahead, as (leg and bond behind, bond ahead)."""
    return reduce(iadd, (a.dot(b.T) for a, b in zip(chain(*opened), chain(*ahead), strict=True)))


def _overlaps(sites: Sites, frame: list[np.ndarray], dtype: np.dtype) -> list[Blocks]:
    behind = [[[np.ones((1, 1), dtype)]] * len(sites[0])]
    for site, core in zip(sites, frame, strict=False):
        behind.append(_closed(_opened(site, behind[-1]), core.reshape(-1, core.shape[2]).T))
    return behind


def _range(sites: Sites, ahead: list[Blocks]) -> list[Blocks]:
    """Find orthonormal cores that span the sum, using up the overlaps from the other end."""
    behind = ahead[:1]
    for site in sites[:-1]:
        opened = _opened(site, behind[-1])
        behind.append(_closed(opened, orthonormal_columns(_local(opened, ahead.pop())).conj().T))
    return behind


def _truncated(sites: Sites, ahead: list[Blocks], legs: list[int], truncation: Truncation) -> Train:
    """The last sweep, which runs from right to left."""
    cores, lost, behind, size = [], 0.0, ahead[0], float(math.prod(legs))
    for site, leg in zip(sites, reversed(legs), strict=True):
        opened = _opened(site, behind)
        local = _local(opened, ahead.pop())
        if ahead:
            local, dropped = truncation.basis(local, size)
            behind, lost = _closed(opened, local.conj().T), lost + dropped
        cores.append(local.reshape(leg, -1, local.shape[1]).transpose(2, 0, 1))
    return Train(cores[::-1], math.sqrt(lost / size))
