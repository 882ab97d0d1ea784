"""The quantum Fourier transform and the change to average and relative time, as operators.

For x = Σ_l d_l 2^−l and any real m, exp(2πi m x) = Π_l exp(2πi d_l u_l) with u_l = m/2^l mod 1,
and u_l = (u_{l−1} + bit l of m)/2. So a bond of the transform need only carry a smooth function
of u, which it holds at Chebyshev nodes (Chen and Lindsey, arXiv:2404.03182). The first bond stays
open and takes the fractional part of m, which frees the frequencies from the grid's own.
"""

import itertools
from collections.abc import Sequence

import numpy as np
from numpy.polynomial import chebyshev

from qttnegf.tt.train import Train, digits

VECTOR = (0, 1)
"""The digit of x for each value of a vector's leg."""
ROW_MINUS_COLUMN = (0, -1, 1, 0)
"""The same for a matrix: a transform of the rows and the inverse one of the columns, in one."""

_BOND = 16  # interpolates exp(2πiu) on [0, 1] to 1e-10
_NODES = (chebyshev.chebpts1(_BOND) + 1) / 2
_BITS_AT_ONCE = 6  # bounds the memory: 64 whole frequencies to a sweep


def fourier_sum(factors: Sequence[Train], digit_of: Sequence[int], turns: np.ndarray) -> np.ndarray:
    """Σ f exp(2πi m x) over all entries for each m in `turns`; the grid's length is the unit of x.

    f is the elementwise product of `factors`, and is never formed.
    """
    operator = _fourier_core(digit_of)
    whole = np.floor(turns).astype(np.int64)
    sums = np.empty(len(turns), complex)
    for group in np.unique(whole >> _BITS_AT_ONCE):
        chosen = whole >> _BITS_AT_ONCE == group
        wanted, which = np.unique(whole[chosen], return_inverse=True)
        at_nodes = _sweep(factors, operator, wanted)[which]
        sums[chosen] = (_interpolation(turns[chosen] - whole[chosen]) * at_nodes).sum(axis=1)
    return sums


def along_relative_time(matrix: Train, total: int) -> Train:
    """The vector v[r] = matrix[i, j] where i + j = `total` and i − j = r ≥ 0; zero for other r."""
    from tensornetwork import ncon

    top, *bits = digits(len(matrix) + 1, total)
    operator, cores = _rotation_core(), []
    for core, bit in zip(matrix.cores, bits, strict=True):
        applied = ncon([operator[:, :, bit], core], [(-1, 1, -3, -4), (-2, 1, -5)])
        cores.append(applied.reshape(4 * len(core), 2, -1))
    # The sum's last carry is its extra top bit. Nothing is borrowed there, since r ≥ 0.
    cores[0] = cores[0][2 * top, None]
    cores[-1] = cores[-1][:, :, :1]
    return Train(cores)


def _interpolation(points: np.ndarray) -> np.ndarray:
    """The weights of the nodes, along a new last axis, for values at `points` in [0, 1]."""
    at_nodes, at_points = (chebyshev.chebvander(2 * u - 1, _BOND - 1) for u in (_NODES, points))
    return at_points @ np.linalg.inv(at_nodes)


def _fourier_core(digit_of: Sequence[int]) -> np.ndarray:
    """Every core of the transform, with axes (bit of m, left bond, leg, right bond)."""
    u = (_NODES + np.arange(2)[:, None]) / 2
    return np.exp(2j * np.pi * u[..., None] * digit_of)[..., None] * _interpolation(u)[:, :, None]


def _rotation_core() -> np.ndarray:
    """Binary addition and subtraction, with axes (left, leg, bit of i + j, bit of i − j, right).

    A bond is 2 × carry + borrow.
    """
    core = np.zeros((4, 4, 2, 2, 4))
    for i, j, carry, borrow in itertools.product((0, 1), repeat=4):
        carried, total = divmod(i + j + carry, 2)
        owed, difference = divmod(i - j - borrow, 2)
        core[2 * carried - owed, 2 * i + j, total, difference, 2 * carry + borrow] = 1
    return core


def _sweep(factors: Sequence[Train], operator: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The open first bond for each of the sorted whole frequencies `wanted`.

    Frequencies share the contraction from the finest scale up for as long as their high bits agree.
    """
    length, legs = len(factors[0]), operator.shape[2]
    known = np.unique(wanted >> length)
    state = np.ones((len(known), _BOND, 1), complex)
    for site in reversed(range(length)):
        # Each product takes the last bond of `block` and puts the new one first.
        block = state[None]
        for factor in reversed(factors):
            core = factor.cores[site].transpose(1, 0, 2)
            block = core @ block.reshape(len(block), -1, core.shape[2]).transpose(0, 2, 1)
        block = block.reshape(legs, -1, len(known), _BOND).transpose(2, 0, 3, 1)
        block = block.reshape(len(known), legs * _BOND, -1)
        prefixes = np.unique(wanted >> site)
        cores = operator[prefixes & 1].reshape(len(prefixes), _BOND, -1)
        state, known = cores @ block[np.searchsorted(known, prefixes >> 1)], prefixes
    return state[:, :, 0]
