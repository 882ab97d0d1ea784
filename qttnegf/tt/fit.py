"""Sums of trains, of elementwise products and of matrix products, by the fitting algorithm.

The exact product of two trains has the product of their bonds and is never formed. A first sweep
fits against a random train, which is a randomized range finder and so has no wrong minimum to
settle in. A second sweep fits against that result, and truncates. Both cost D^4 in time and D^3
in memory. A bond that keeps nearly all of its trial space is widened, and the fit is repeated.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache, reduce

import numpy as np
from numpy.typing import DTypeLike

from qttnegf.tt.svd import orthonormal_columns
from qttnegf.tt.train import Train, Truncation, feasible_bonds

SPARE = 3  # trial directions that a bond must leave unused, to show that it saw all that matters
LARGE_BOND = 24  # below it a fit's time goes to Python, and short cuts save nothing
# Single precision rounds a fit by about 3e-7 of its norm, and overflows on a very fine grid.
_FINEST_IN_SINGLE, _MOST_SINGLE_BITS = 1e-12, 26


@dataclass(frozen=True)
class Product:
    """The elementwise product of two trains, not yet evaluated."""

    a: Train
    b: Train

    @property
    def legs(self) -> list[int]:
        return self.b.legs

    @property
    def dtype(self) -> np.dtype:
        return np.result_type(self.a.dtype, self.b.dtype)

    def mirrored(self) -> Product:
        return type(self)(self.a.mirrored(), self.b.mirrored())

    def astype(self, dtype: np.dtype) -> Product:
        return type(self)(self.a.astype(dtype), self.b.astype(dtype))

    def __mul__(self, factor: complex) -> Product:
        return type(self)(self.a * factor, self.b)

    def likely_bonds(self) -> np.ndarray:
        a, b = self.a.bonds, self.b.bonds
        return np.maximum(a, b) + np.minimum(a, b) // 2

    def absorb(self, site: int, left: np.ndarray) -> np.ndarray:
        """Contract (fit bond, own bonds) with one site into (fit bond and leg, next own bonds)."""
        a, b = self.a.cores[site], self.b.cores[site]
        half = a.reshape(len(a), -1).T @ left.reshape(-1, len(a), len(b))
        whole = half.reshape(len(left), a.shape[1], -1, len(b)) @ b.transpose(1, 0, 2)
        return whole.reshape(len(left) * a.shape[1], -1)


class MatrixProduct(Product):
    """The matrix `a` times the matrix or vector `b`, not yet evaluated."""

    def likely_bonds(self) -> np.ndarray:
        a, b = np.array(self.a.bonds, int), np.array(self.b.bonds, int)
        return np.maximum(a, b) if self.legs[0] == 4 else b + np.sqrt(a).astype(int)

    def absorb(self, site: int, left: np.ndarray) -> np.ndarray:
        a, b = self.a.cores[site], self.b.cores[site]
        # Only the small cores are transposed, so that the large intermediates never are.
        first = a.reshape(len(a), 2, 2, -1).transpose(1, 3, 2, 0).reshape(-1, len(a))
        second = b.reshape(len(b), 2, -1, b.shape[2]).transpose(2, 1, 0, 3)
        half = first @ left.reshape(-1, len(a), len(b))
        half = half.reshape(2 * len(left), 1, a.shape[2], 2 * len(b))
        whole = half @ second.reshape(-1, 2 * len(b), b.shape[2])
        return whole.reshape(len(left) * b.shape[1], -1)


class RowSums(Product):
    """The vector of the row sums of the elementwise product of two matrices, not yet evaluated."""

    @property
    def legs(self) -> list[int]:
        return [2] * len(self.b)

    def likely_bonds(self) -> np.ndarray:
        return 2 * np.sqrt(super().likely_bonds()).astype(int)

    def absorb(self, site: int, left: np.ndarray) -> np.ndarray:
        return super().absorb(site, left).reshape(2 * len(left), 2, -1).sum(1)


Term = Train | Product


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
    dtype = double = np.result_type(float, *(term.dtype for term in terms))
    if likely.max(initial=0) >= LARGE_BOND:
        likely = likely if bonds is None else bonds
        if (digits or truncation).cutoff >= _FINEST_IN_SINGLE and len(legs) <= _MOST_SINGLE_BITS:
            dtype = single_precision(double)
            terms = [term.astype(dtype) for term in terms]
    mirrors = [term.mirrored() for term in terms]
    most = np.minimum(exact, truncation.max_bond + 2 * SPARE) if truncation.max_bond else exact
    # Multiples of four let many fits share their random frames.
    wanted = (likely + likely // 8 + 2 * SPARE + 2) // 4 * 4
    while True:
        trial = np.array(feasible_bonds(legs, np.minimum(wanted, most)), int)
        frame = random_frame(legs[::-1], trial[::-1], dtype)
        _, overlaps = _sweep(terms, _overlaps(mirrors, frame), None)
        result = _sweep(mirrors, overlaps, truncation)[0].mirrored()
        cramped = (np.array(result.bonds) > trial - SPARE) & (wanted < most)
        if not cramped.any():
            return result.astype(double)
        wanted = np.where(cramped, wanted + wanted // 2, wanted + wanted // 8)


def single_precision(dtype: np.dtype) -> np.dtype:
    return np.dtype(np.complex64 if dtype.kind == "c" else np.float32)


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


@lru_cache(maxsize=512)
def _random_core(site: int, left: int, leg: int, right: int, dtype: np.dtype) -> np.ndarray:
    parts = 2 if dtype.kind == "c" else 1
    gaussian = np.random.default_rng(site).standard_normal((left * leg, parts * right))
    matrix = (gaussian.view(complex) if parts == 2 else gaussian) / math.sqrt(parts * left * leg)
    if left * leg < 2 * right:  # a taller random matrix is nearly orthogonal as it is
        matrix = orthonormal_columns(matrix)
    return matrix.astype(dtype, copy=False).reshape(left, leg, right)


def _absorb(term: Term, site: int, left: np.ndarray) -> np.ndarray:
    if isinstance(term, Product):
        return term.absorb(site, left)
    core = term.cores[site]
    return (left @ core.reshape(len(core), -1)).reshape(-1, core.shape[2])


def _overlaps(terms: Sequence[Term], frame: list[np.ndarray]) -> list[list[np.ndarray]]:
    """For each bond from the left end on, each term's overlap with the frame up to that bond."""
    overlaps = [[np.ones((1, 1), np.float32)] * len(terms)]
    for site, core in enumerate(frame):
        adjoint = core.reshape(-1, core.shape[2]).conj().T
        pairs = zip(terms, overlaps[-1], strict=True)
        overlaps.append([adjoint @ _absorb(term, site, left) for term, left in pairs])
    return overlaps


def _sweep(
    terms: Sequence[Term], ahead: list[list[np.ndarray]], truncation: Truncation | None
) -> tuple[Train, list[list[np.ndarray]]]:
    """Refit each core from left to right, using up the overlaps `ahead` of the mirrored terms."""
    legs = terms[0].legs
    size = float(math.prod(legs))
    cores, lost, behind = [], 0.0, _overlaps(terms, [])
    for site, leg in enumerate(legs):
        opened = [_absorb(term, site, left) for term, left in zip(terms, behind[-1], strict=True)]
        local = reduce(np.add, [m @ right.T for m, right in zip(opened, ahead.pop(), strict=True)])
        if ahead:
            if truncation is None:
                local = orthonormal_columns(local)
            else:
                local, _, dropped = truncation.split(local, size)
                lost += dropped
            adjoint = local.conj().T
            behind.append([adjoint @ matrix for matrix in opened])
        cores.append(local.reshape(-1, leg, local.shape[1]))
    return Train(cores, math.sqrt(lost / size)), behind
