"""The train of a smooth function f(x, y) on a grid of 2^R × 2^R points, from far fewer samples.

The square is cut into 2^c × 2^c cells. In each, f is a polynomial through p × p Gauss nodes:

    f(x, y) = Σ_mn a[cell of x, cell of y, m, n] P_m(x) P_n(y)

The leading c bits of x and y name the cell. A polynomial on a cell is a polynomial on each half of
it, so every further bit acts on (m, n) as a known matrix. The cost thus grows only linearly in R.
A square with too many nodes is built from its four quarters, which bounds the memory.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.polynomial import legendre

from qttnegf.tt.train import Train, Truncation

Sampler = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""f at all pairs of two vectors of places in [0, 1], with axes (x, y)."""

# Sixteen nodes follow a wave over eight radians to 1e-9, and more would make the cores large.
_ORDER = 16
# Samples along one side of a square: 16 MB in all.
_MOST_NODES = 1024

_NODES, _WEIGHTS = legendre.leggauss(_ORDER)


def _polynomials(x: np.ndarray) -> np.ndarray:
    """Legendre polynomials with a mean square of 1 on [−1, 1], with axes (x, degree)."""
    return legendre.legvander(x, _ORDER - 1) * np.sqrt(2 * np.arange(_ORDER) + 1)


# From values at the nodes to coefficients, with axes (degree, node).
_PROJECTION = _polynomials(_NODES).T * _WEIGHTS / 2
# P_m on the lower or upper half of a cell, with axes (m, half, degree on that half).
_HALVES = np.stack([(_PROJECTION @ _polynomials((_NODES + s) / 2)).T for s in (-1, 1)], axis=1)


def smooth_matrix(
    function: Sampler, bits: int, levels: range, accuracy: float, truncation: Truncation
) -> Train:
    """The train of f at the places (i + ½)/2^bits, truncated at each bond by `truncation`.

    c takes the values in `levels` until the polynomials have an rms error below `accuracy`, or
    below the truncation's. The result's `error` estimates the rms error of the polynomials alone.
    """
    for level in levels:
        if min(_ORDER << level, 1 << bits) > _MOST_NODES:
            finer = range(level - 1, levels.stop - 1)
            return _from_quarters(function, bits, finer, accuracy, truncation)
        if _ORDER << level >= 1 << bits:
            # The grid has no more points than the nodes would be.
            places = (np.arange(1 << bits) + 0.5) / (1 << bits)
            return _factored(function(places, places)[:, :, None, None], [], truncation, 0.0)
        coefficients = _coefficients(function, 1 << level)
        squares = np.mean(np.abs(coefficients) ** 2, axis=(0, 1))
        # The highest even and odd degrees stand for those that are left out.
        error = math.sqrt(squares[-2:].sum() + squares[:-2, -2:].sum())
        if error <= max(accuracy, truncation.allowance(math.sqrt(squares.sum()), 1)):
            break
    return _factored(coefficients, _halving_cores(bits - level), truncation, error)


def _coefficients(function: Sampler, cells: int) -> np.ndarray:
    """a with axes (cell of x, cell of y, m, n)."""
    places = ((np.arange(cells)[:, None] + (_NODES + 1) / 2) / cells).ravel()
    values = function(places, places).reshape(cells, _ORDER, cells, _ORDER).transpose(0, 2, 1, 3)
    return _PROJECTION @ values @ _PROJECTION.T


def _halving_cores(bits: int) -> list[np.ndarray]:
    """P_m at the 2^bits points of a cell: a matrix (m, bond), then cores (bond, bit, bond).

    The cores have orthonormal rows, so that a truncation before them sees the true norm.
    """
    cores, carry = [], _polynomials(np.zeros(1)).T
    for _ in range(bits):
        basis, triangle = np.linalg.qr((_HALVES @ carry).reshape(_ORDER, -1).T)
        cores.append(basis.T.reshape(-1, 2, carry.shape[1]))
        carry = triangle.T
    return [carry, *reversed(cores)]


def _factored(
    coefficients: np.ndarray, halving: list[np.ndarray], truncation: Truncation, error: float
) -> Train:
    """Split off one pair of bits after another, from the coarsest on, by truncated SVDs."""
    if halving:
        coefficients = halving[0].T @ coefficients @ halving[0]
    # `rest` has axes (bond, cell of x, cell of y, m, n), for the bits that are still to come.
    cores, rest = [], coefficients[None]
    cell_bits = len(coefficients).bit_length() - 1
    size = 4.0 ** (cell_bits + len(halving[1:]))
    for halves in [None] * cell_bits + halving[1:]:
        bond, cells, _, m, n = rest.shape
        if halves is None:
            split = rest.reshape(bond, 2, cells // 2, 2, cells // 2, m, n).swapaxes(2, 3)
        else:
            split = np.einsum("bxymn,mip,njq->bijxypq", rest, halves, halves, optimize=True)
        # `split` has axes (bond, bit of x, bit of y, cell of x, cell of y, m, n).
        wide = split.reshape(4 * bond, -1)
        # The triangular factor has the same singular values and left vectors, and is far smaller.
        basis, _, _ = truncation.split(np.asarray(np.linalg.qr(wide.T, mode="r")).T, size)
        cores.append(basis.reshape(bond, 4, -1))
        rest = (basis.conj().T @ wide).reshape(-1, *split.shape[3:])
    return Train([*cores[:-1], cores[-1] @ rest.reshape(-1, 1)], error)


def _from_quarters(
    function: Sampler, bits: int, levels: range, accuracy: float, truncation: Truncation
) -> Train:
    if not truncation.floor:
        # Against its own norm, a quarter where f has died out would keep all its noise.
        places = np.arange(_MOST_NODES) / _MOST_NODES
        values = function(places + 0.25 / _MOST_NODES, places + 0.75 / _MOST_NODES)
        truncation = replace(truncation, floor=math.sqrt(np.mean(np.abs(values) ** 2)))
    parts = []
    for leg, (row, column) in enumerate(np.ndindex(2, 2)):

        def quarter(
            x: np.ndarray, y: np.ndarray, row: int = row, column: int = column
        ) -> np.ndarray:
            return function((row + x) / 2, (column + y) / 2)

        part = smooth_matrix(quarter, bits - 1, levels, accuracy, truncation)
        parts.append(Train([np.eye(4)[leg].reshape(1, 4, 1), *part.cores], part.error))
    lower, upper = ((a + b).rounded(truncation) for a, b in (parts[:2], parts[2:]))
    error = math.hypot(*(part.error for part in parts)) / 2
    return Train((lower + upper).rounded(truncation).cores, error)
