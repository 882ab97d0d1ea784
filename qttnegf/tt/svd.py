"""Decompositions that do not give up.

Most cores of a train are so small that NumPy's checks take longer than LAPACK. So the routines that
a sweep calls at each site go to LAPACK directly.
"""

from functools import cache
from typing import Any

import numpy as np
import scipy  # its submodules load on first use

_BLOCK = 32  # LAPACK's blocked QR needs room for so many columns
_GRAM_NOISE = 2e-15  # ten units in the last place


@cache
def _lapack(name: str, dtype: np.dtype) -> Any:
    return scipy.linalg.get_lapack_funcs(name, dtype=dtype)


def left_singular(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """u and s of `thin_svd`, in the matrix's own precision."""
    _, s, transposed, failed = _lapack("gesdd", matrix.dtype)(matrix.T, full_matrices=False)
    return thin_svd(matrix)[:2] if failed else (transposed.T, s)


def thin_svd(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """u, s, vh with matrix = (u * s) @ vh."""
    try:
        return np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:  # divide and conquer fails on rare matrices; QR iteration won't
        return scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")


def hermitian_eigen(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As `numpy.linalg.eigh`, for one matrix or a stack."""
    try:
        return np.linalg.eigh(matrices)
    except np.linalg.LinAlgError:  # the same weakness, and the same cure
        stack = matrices.reshape(-1, *matrices.shape[-2:])
        values, vectors = zip(*(scipy.linalg.eigh(m, driver="ev") for m in stack), strict=True)
        return np.reshape(values, matrices.shape[:-1]), np.reshape(vectors, matrices.shape)


def gram_eigen(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The falling squared singular values of `matrix`, and its right singular vectors."""
    gram = matrix.conj().T.dot(matrix)
    name = "heevd" if gram.dtype.kind == "c" else "syevd"
    squares, vectors, failed = _lapack(name, gram.dtype)(gram, lower=True)
    if failed:
        squares, vectors = hermitian_eigen(gram)
    return np.maximum(squares[::-1], 0), vectors[:, ::-1]


def inverse_triangles(upper: np.ndarray) -> np.ndarray:
    """The inverses of a stack of upper triangular matrices."""
    invert = _lapack("trtri", upper.dtype)
    return np.array([invert(matrix)[0] for matrix in upper])


def orthonormal_columns(matrix: np.ndarray) -> np.ndarray:
    """The Q of a thin QR factorization. NumPy's would work in double precision on any matrix."""
    room = _BLOCK * matrix.shape[1]
    reflectors, scales, _, _ = _lapack("geqrf", matrix.dtype)(matrix, lwork=room)
    form = _lapack("orgqr", matrix.dtype)
    return form(reflectors[:, : len(scales)], scales, room, True)[0]


def gram_root(gram: np.ndarray) -> np.ndarray:
    """R with R†R = `gram`, and with no rows for what is only rounding error."""
    # With a unit diagonal, the rank does not depend on the scales of the columns.
    scales = np.sqrt(np.maximum(gram.diagonal().real, np.finfo(float).tiny))
    cholesky = _lapack("pstrf", gram.dtype)
    triangle, order, rank, _ = cholesky(gram / scales / scales[:, None], tol=_GRAM_NOISE)
    rank = max(rank, 1)
    return (triangle[:rank] * _upper(len(gram))[:rank]).take(order.argsort(), axis=1) * scales


@cache
def _upper(size: int) -> np.ndarray:
    return np.triu(np.ones((size, size), bool))
