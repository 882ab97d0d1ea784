"""Dense matrices cut to the rank at which no row errs by more than is allowed."""

from collections.abc import Callable
from functools import cache

import numpy as np

from qttnegf.tt.svd import hermitian_eigen, thin_svd

Weigh = Callable[[np.ndarray], np.ndarray]
"""Multiplies rows by a real symmetric matrix W, in whose norm their errors count."""

# A sketch begins with so many rows. Half as many probes measure what it misses to within a half.
_SKETCH_ROWS = 32
# A Gram matrix squares singular values, so it resolves them down to about this share only.
_GRAM_RESOLUTION = 1e-7


def overlaps(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """first† @ second, also for stacks. As real matrices, neither needs a conjugated copy."""
    contiguous = first.strides[-1] == second.strides[-1] == first.itemsize == second.itemsize
    if not (contiguous and np.iscomplexobj(first) and np.iscomplexobj(second)):
        return first.conj().mT @ second
    parts = (first.view(first.real.dtype).mT @ second.view(first.real.dtype)).view(first.dtype)
    return parts[..., ::2, :] - 1j * parts[..., 1::2, :]


def low_rank(
    matrix: np.ndarray, allowed: float, weigh: Weigh = np.asarray
) -> tuple[np.ndarray, np.ndarray]:
    """matrix W ≈ left @ right, with orthonormal rows in `right` and each row within `allowed`."""
    if min(matrix.shape) <= 2 * _SKETCH_ROWS:
        return split(weigh(matrix), allowed)
    found, span = _sketch(matrix, allowed / 2, weigh)
    found, rotation = split(found, allowed)
    return found, rotation.astype(span.dtype) @ span


def split(matrix: np.ndarray, allowed: float) -> tuple[np.ndarray, np.ndarray]:
    """As `low_rank`, from the singular vectors of the whole matrix."""
    double = np.promote_types(matrix.dtype, float)
    if allowed < _GRAM_RESOLUTION * np.linalg.norm(matrix):
        u, s, right = thin_svd(matrix.astype(double, copy=False))
        left = u * s
        keep = needed_columns(left, allowed)
        return left[:, :keep], right[:keep]
    if len(matrix) >= matrix.shape[1]:
        tall = matrix.astype(double, order="C", copy=False)
        squares, vectors = hermitian_eigen(overlaps(tall, tall))
        # What all rows together may lose need not be looked at row by row.
        spare = min(int(np.cumsum(squares).searchsorted(allowed**2)), len(squares) - 1)
        vectors = vectors[:, spare:][:, ::-1].copy()
        left = tall @ vectors
        beyond = np.vecdot(tall, tall).real - np.vecdot(left, left).real if spare else 0.0
        keep = needed_columns(left, allowed, beyond)
        return left[:, :keep], vectors[:, :keep].conj().T
    tall = matrix.T.astype(double, order="C")
    squares, vectors = hermitian_eigen(overlaps(tall, tall))
    s, vectors = np.sqrt(np.maximum(squares[::-1], 1e-300)), vectors[:, ::-1]
    left = vectors.conj() * s
    keep = needed_columns(left, allowed)
    return left[:, :keep], (vectors[:, :keep] / s[:keep]).T @ tall.T


def needed_columns(left: np.ndarray, allowed: float, beyond: np.ndarray | float = 0.0) -> int:
    """How many first ones keep all rows within `allowed`. Each has lost `beyond`, squared."""
    squares = np.abs(left) ** 2
    sure = int(np.flatnonzero(squares.max(axis=0) > allowed**2).max(initial=0)) + 1
    dropped = _tail_sums(left.shape[1] - sure, squares.dtype) @ squares[:, sure:].T
    return sure + int(np.count_nonzero((dropped + beyond).max(axis=1) > allowed**2))


@cache
def _tail_sums(size: int, dtype: np.dtype) -> np.ndarray:
    return np.tri(size, dtype=dtype).T


def _sketch(matrix: np.ndarray, allowed: float, weigh: Weigh) -> tuple[np.ndarray, np.ndarray]:
    """matrix W ≈ coefficients @ span, from random sums of rows, until no row is off by `allowed`.

    Neither matrix W nor the residual is formed. W acts on the few rows of the span instead, and the
    residual shows in the products with random probes from which the span is taken out.
    """
    mixtures, more = (
        _random_rows(min(matrix.shape), len(matrix), matrix.real.dtype),
        _SKETCH_ROWS // 2,
    )
    probes = _random_rows(more, matrix.shape[1], mixtures.dtype)[::-1, ::-1] / more**0.5
    span, coefficients = matrix[:0], []
    while len(span) < len(mixtures):
        mixture = mixtures[len(span) : max(len(span) + more, _SKETCH_ROWS)]
        new = weigh((mixture @ matrix.view(mixture.dtype)).view(matrix.dtype))
        for _ in range(2):  # once leaves the small directions askew
            new = _orthonormal_rows(_without(span, new))
        span = np.concatenate([span, new])
        found = matrix @ weigh(np.concatenate([new, _without(span, probes)])).conj().T
        coefficients.append(found[:, :-more])
        if np.vecdot(found[:, -more:], found[:, -more:]).real.max() <= allowed**2:
            return np.concatenate(coefficients, axis=1), span
    return weigh(matrix), np.eye(matrix.shape[1], dtype=matrix.dtype)


def _without(span: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return rows - (rows @ span.conj().T) @ span if len(span) else rows


def _orthonormal_rows(rows: np.ndarray) -> np.ndarray:
    """Cholesky QR, which is all matrix products. The shift lets dependent rows shrink to zero."""
    double = rows.astype(np.promote_types(rows.dtype, float), copy=False)
    gram = double @ double.conj().T
    gram += (1e-14 * np.trace(gram).real + 1e-200) * np.eye(len(gram))
    return (np.linalg.inv(np.linalg.cholesky(gram)) @ double).astype(rows.dtype, copy=False)


def _random_rows(count: int, length: int, dtype: np.dtype) -> np.ndarray:
    return _noise(1 << (count * length).bit_length(), dtype)[: count * length].reshape(count, -1)


@cache
def _noise(size: int, dtype: np.dtype) -> np.ndarray:
    """Always the same numbers, so that a train does not depend on the rank that builds it."""
    return np.random.default_rng(0).standard_normal(size).astype(dtype)
