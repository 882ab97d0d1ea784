"""Decompositions that do not give up."""

import numpy as np


def thin_svd(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """u, s, vh with matrix = (u * s) @ vh."""
    try:
        return np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:  # divide and conquer fails on rare matrices; QR iteration won't
        import scipy.linalg

        return scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")


def hermitian_eigen(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As `numpy.linalg.eigh`, for one matrix or a stack."""
    try:
        return np.linalg.eigh(matrices)
    except np.linalg.LinAlgError:  # the same weakness, and the same cure
        import scipy.linalg

        stack = matrices.reshape(-1, *matrices.shape[-2:])
        values, vectors = zip(*(scipy.linalg.eigh(m, driver="ev") for m in stack), strict=True)
        return np.reshape(values, matrices.shape[:-1]), np.reshape(vectors, matrices.shape)
