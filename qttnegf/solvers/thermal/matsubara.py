"""Dyson equations on the imaginary axis, for matrices with the axes (point, a, b, τ)."""

from collections.abc import Iterator

import numpy as np

from qttnegf.contour.imaginary import ImaginaryAxis, free_propagator
from qttnegf.system.species import FERMION
from qttnegf.tt.svd import hermitian_eigen

_NUMBERS_AT_ONCE = 2**21  # bounds the memory of the convolution matrices


def free_green(axis: ImaginaryAxis, hamiltonian: np.ndarray) -> np.ndarray:
    """G0 for h − μ as (point, a, b)."""
    energies, states = hermitian_eigen(hamiltonian)
    levels = free_propagator(axis.nodes, energies.ravel(), axis.beta)
    projectors = states[:, :, None] * states.conj()[:, None]
    return projectors @ levels.reshape(*energies.shape, len(axis))[:, None]


def electrons(
    axis: ImaginaryAxis | None, beta: float, hamiltonian: np.ndarray, sigma: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """G^M and 1 − 2ρ, for h − μ as (point, a, b). Without an axis, G^M has no nodes."""
    if axis is None:
        energies, states = hermitian_eigen(hamiltonian)
        statistical = (states * np.tanh(beta * energies / 2)[:, None]) @ states.conj().mT
        return np.empty((*statistical.shape, 0)), statistical + 0j
    green = free_green(axis, hamiltonian)
    if sigma is not None:
        green = dyson(axis, convolve(axis, green, sigma, FERMION), green, FERMION)
    start, end = axis.interpolation(np.array([0, beta]))
    statistical = green @ (end - start)
    return green, (statistical + statistical.conj().mT) / 2 + 0j


def convolve(axis: ImaginaryAxis, first: np.ndarray, second: np.ndarray, sign: int) -> np.ndarray:
    result = np.empty(second.shape, np.result_type(first, second))
    for rows, operator in _operators(axis, first, sign):
        result[rows] = _as_function(operator @ _as_columns(second[rows]))
    return result


def dyson(axis: ImaginaryAxis, kernel: np.ndarray, source: np.ndarray, sign: int) -> np.ndarray:
    """X = source + kernel ∗ X."""
    result = np.empty(source.shape, np.result_type(kernel, source))
    for rows, operator in _operators(axis, kernel, sign):
        system = np.eye(operator.shape[-1]) - operator
        result[rows] = _as_function(np.linalg.solve(system, _as_columns(source[rows])))
    return result


def times_matrix(function: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """X(τ) M, for M as (point, a, b), where the first axis may broadcast."""
    return np.einsum("...acn,...cb->...abn", function, matrices)


def matrix_times(matrices: np.ndarray, function: np.ndarray) -> np.ndarray:
    """M X(τ)."""
    return np.einsum("...ac,...cbn->...abn", matrices, function)


def margins(axis: ImaginaryAxis, kernel: np.ndarray) -> np.ndarray:
    """For each point the least 1 − kernel of a boson at zero frequency, zero at a pole."""
    static = np.nan_to_num(kernel @ axis.mass.sum(axis=1), nan=2.0)
    return 1 - np.linalg.eigvals(static).real.max(axis=1)


def _operators(
    axis: ImaginaryAxis, kernel: np.ndarray, sign: int
) -> Iterator[tuple[slice, np.ndarray]]:
    """For a few points at a time, kernel ∗ as a matrix on (flavour, τ)."""
    size = kernel.shape[1] * len(axis)
    step = max(1, _NUMBERS_AT_ONCE // size**2)
    for rows in (slice(at, at + step) for at in range(0, len(kernel), step)):
        yield rows, axis.convolution(kernel[rows], sign).swapaxes(2, 3).reshape(-1, size, size)


def _as_columns(function: np.ndarray) -> np.ndarray:
    return function.swapaxes(2, 3).reshape(len(function), -1, function.shape[2])


def _as_function(columns: np.ndarray) -> np.ndarray:
    points, _, flavours = columns.shape
    return columns.reshape(points, flavours, -1, flavours).swapaxes(2, 3)
