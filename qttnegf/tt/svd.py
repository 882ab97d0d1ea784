"""Decompositions that do not give up."""

import numpy as np
import scipy  # its submodules load on first use

_BLOCK = 32  # LAPACK's blocked QR needs room for so many columns
_GRAM_NOISE = 2e-15  # ten units in the last place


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


def orthonormal_columns(matrix: np.ndarray) -> np.ndarray:
    """The Q of a thin QR factorization. NumPy's would work in double precision on any matrix."""
    factor, form = scipy.linalg.get_lapack_funcs(("geqrf", "orgqr"), (matrix,))
    room = _BLOCK * matrix.shape[1]
    reflectors, scales, _, _ = factor(matrix, lwork=room)
    return np.ascontiguousarray(form(reflectors[:, : len(scales)], scales, room, True)[0])


def gram_root(gram: np.ndarray) -> np.ndarray:
    """R with R†R = `gram`, and with no rows for what is only rounding error."""
    # With a unit diagonal, the rank does not depend on the scales of the columns.
    scales = np.sqrt(np.maximum(gram.diagonal().real, np.finfo(float).tiny))
    cholesky = scipy.linalg.get_lapack_funcs("pstrf", (gram,))
    triangle, order, rank, _ = cholesky(gram / scales / scales[:, None], tol=_GRAM_NOISE)
    return np.triu(triangle[: max(rank, 1)])[:, np.argsort(order)] * scales
