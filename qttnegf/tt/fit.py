"""Sums of trains, of elementwise products and of matrix products, by the fitting algorithm.

The exact product of two trains has the product of their bonds and is never formed. A first sweep
fits against a random train, which is a randomized range finder and so has no wrong minimum to
settle in. A second sweep fits against that result, and truncates. Both cost D^4 in time and D^3
in memory. A bond that keeps nearly all of its trial space is widened, and the fit is repeated.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import DTypeLike

from qttnegf.tt.svd import orthonormal_columns
from qttnegf.tt.train import Train, Truncation, feasible_bonds

SPARE = 3  # trial directions that a bond must leave unused, to show that it saw all that matters
LARGE_BOND = 24  # below it a fit's time goes to Python, and short cuts save nothing
# Single precision rounds a fit by about 3e-7 of its norm, and overflows on a very fine grid.
_FINEST_IN_SINGLE, _MOST_SINGLE_BITS = 1e-12, 26

Operands = tuple[np.ndarray, ...]
Absorbers = list[list[tuple[Callable[..., np.ndarray], Operands]]]
"""For each site of a sweep and each term, its `absorb` and the operands of that."""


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

    def __mul__(self, factor: complex) -> Product:
        return type(self)(self.a * factor, self.b)

    def likely_bonds(self) -> np.ndarray:
        a, b = self.a.bonds, self.b.bonds
        return np.maximum(a, b) + np.minimum(a, b) // 2

    def operands(self, dtype: np.dtype, backwards: bool) -> list[Operands]:
        """Each site's cores, in the order of a sweep and in the layout that `absorb` wants."""
        return [
            (_laid_out(a.transpose(1, 2, 0)[:, None], dtype), _laid_out(b.swapaxes(0, 1), dtype))
            for a, b in zip(_cores(self.a, backwards), _cores(self.b, backwards), strict=True)
        ]

    @staticmethod
    def absorb(left: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Contract (fit bond, own bonds) with one site into (leg and fit bond, next own bonds)."""
        leg, bond, _ = b.shape
        half = a @ left.reshape(len(left), -1, bond)
        return (half.reshape(leg, -1, bond) @ b).reshape(leg * len(left), -1)


class MatrixProduct(Product):
    """The matrix `a` times the matrix or vector `b`, not yet evaluated."""

    def likely_bonds(self) -> np.ndarray:
        a, b = np.array(self.a.bonds, int), np.array(self.b.bonds, int)
        return np.maximum(a, b) if self.legs[0] == 4 else b + np.sqrt(a).astype(int)

    def operands(self, dtype: np.dtype, backwards: bool) -> list[Operands]:
        """Only the small cores are transposed, so that the large intermediates never are.

        With the bits i, k of `a` and k, j of `b`, the axes are (i, 1, next bond and k, bond) and
        (j, k and bond, next bond).
        """
        pairs: list[Operands] = []
        for a, b in zip(_cores(self.a, backwards), _cores(self.b, backwards), strict=True):
            m, n, following = len(a), len(b), b.shape[2]
            first = _laid_out(a.reshape(m, 2, 2, -1).transpose(1, 3, 2, 0), dtype)
            second = _laid_out(b.reshape(n, 2, -1, following).transpose(2, 1, 0, 3), dtype)
            pairs.append((first.reshape(2, 1, -1, m), second.reshape(-1, 2 * n, following)))
        return pairs

    @staticmethod
    def absorb(left: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        columns, inner, _ = b.shape
        half = a @ left.reshape(len(left), -1, inner // 2)
        return (half.reshape(2, 1, -1, inner) @ b).reshape(2 * columns * len(left), -1)


class RowSums(Product):
    """The vector of the row sums of the elementwise product of two matrices, not yet evaluated."""

    @property
    def legs(self) -> list[int]:
        return [2] * len(self.b)

    def likely_bonds(self) -> np.ndarray:
        return 2 * np.sqrt(super().likely_bonds()).astype(int)

    @staticmethod
    def absorb(left: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        whole = Product.absorb(left, a, b).reshape(2, 2, -1)
        return (whole[:, 0] + whole[:, 1]).reshape(2 * len(left), -1)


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
    dtype = double = np.result_type(float, *{term.dtype for term in terms})
    if likely.max(initial=0) >= LARGE_BOND:
        likely = likely if bonds is None else bonds
        if (digits or truncation).cutoff >= _FINEST_IN_SINGLE and len(legs) <= _MOST_SINGLE_BITS:
            dtype = single_precision(double)
    forth, back = (_absorbers(terms, dtype, backwards) for backwards in (False, True))
    most = np.minimum(exact, truncation.max_bond + 2 * SPARE) if truncation.max_bond else exact
    # Multiples of four let many fits share their random frames.
    wanted = (likely + likely // 8 + 2 * SPARE + 2) // 4 * 4
    while True:
        trial = np.array(feasible_bonds(legs, np.minimum(wanted, most)), int)
        overlaps = _overlaps(back, random_frame(legs[::-1], trial[::-1], dtype))
        overlaps = _range(forth, overlaps)
        result = _truncated(back, overlaps, legs, truncation)
        cramped = (np.array(result.bonds) > trial - SPARE) & (wanted < most)
        if not cramped.any():
            return Train((_laid_out(core, double) for core in result.cores), result.error)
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


@lru_cache(maxsize=1024)
def _random_core(site: int, left: int, leg: int, right: int, dtype: np.dtype) -> np.ndarray:
    parts = 2 if dtype.kind == "c" else 1
    gaussian = np.random.default_rng(site).standard_normal((left * leg, parts * right))
    matrix = (gaussian.view(complex) if parts == 2 else gaussian) / math.sqrt(parts * left * leg)
    if left * leg < 2 * right:  # a taller random matrix is nearly orthogonal as it is
        matrix = orthonormal_columns(matrix)
    return matrix.astype(dtype, copy=False).reshape(left, leg, right)


def _cores(train: Train, backwards: bool) -> list[np.ndarray]:
    return [core.T for core in reversed(train.cores)] if backwards else train.cores


def _laid_out(array: np.ndarray, dtype: np.dtype) -> np.ndarray:
    return array.astype(dtype, order="C")


def _absorb_core(left: np.ndarray, core: np.ndarray) -> np.ndarray:
    return (left @ core).reshape(-1, core.shape[2])


def _absorbers(terms: Sequence[Term], dtype: np.dtype, backwards: bool) -> Absorbers:
    def of_term(term: Term) -> list[tuple[Callable[..., np.ndarray], Operands]]:
        if isinstance(term, Product):
            return [(term.absorb, operands) for operands in term.operands(dtype, backwards)]
        cores = _cores(term, backwards)
        return [(_absorb_core, (_laid_out(core.swapaxes(0, 1), dtype),)) for core in cores]

    return [list(site) for site in zip(*map(of_term, terms), strict=True)]


Overlaps = list[list[np.ndarray]]
"""For each bond that a sweep has passed, each term's overlap with the cores up to that bond."""


def _start(sites: Absorbers) -> Overlaps:
    return [[np.ones((1, 1), sites[0][0][1][0].dtype)] * len(sites[0])]


def _opened(
    site: list[tuple[Callable[..., np.ndarray], Operands]], behind: Overlaps
) -> list[np.ndarray]:
    pairs = zip(site, behind[-1], strict=True)
    return [absorb(left, *operands) for (absorb, operands), left in pairs]


def _local(opened: list[np.ndarray], ahead: list[np.ndarray]) -> np.ndarray:
    """The best core between the cores behind and ahead, as (leg and bond behind, bond ahead)."""
    local = opened[0].dot(ahead[0].T)
    for term in range(1, len(opened)):
        local += opened[term].dot(ahead[term].T)
    return local


def _overlaps(sites: Absorbers, frame: list[np.ndarray]) -> Overlaps:
    behind = _start(sites)
    for site, core in zip(sites, frame, strict=False):
        rows = core.reshape(-1, core.shape[2]).T
        behind.append([rows.dot(matrix) for matrix in _opened(site, behind)])
    return behind


def _range(sites: Absorbers, ahead: Overlaps) -> Overlaps:
    """Find orthonormal cores that span the sum, using up the overlaps from the other end."""
    behind = _start(sites)
    for site in sites[:-1]:
        opened = _opened(site, behind)
        adjoint = orthonormal_columns(_local(opened, ahead.pop())).conj().T
        behind.append([adjoint.dot(matrix) for matrix in opened])
    return behind


def _truncated(sites: Absorbers, ahead: Overlaps, legs: list[int], truncation: Truncation) -> Train:
    """The last sweep, which runs from right to left."""
    cores, lost, behind, size = [], 0.0, _start(sites), float(math.prod(legs))
    for site, leg in zip(sites, reversed(legs), strict=True):
        opened = _opened(site, behind)
        local = _local(opened, ahead.pop())
        if ahead:
            local, dropped = truncation.basis(local, size)
            adjoint, lost = local.conj().T, lost + dropped
            behind.append([adjoint.dot(matrix) for matrix in opened])
        cores.append(local.reshape(leg, -1, local.shape[1]).transpose(2, 0, 1))
    return Train(cores[::-1], math.sqrt(lost / size))
