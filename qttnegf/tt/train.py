"""A tensor train, its exact algebra, and rounding.

    T[s_1, ..., s_R] = C_1[:, s_1, :] C_2[:, s_2, :] ... C_R[:, s_R, :]

A train with legs of size 2 is a vector, with the most significant bit first. With legs of size 4
it is a matrix, and each leg is 2 * (bit of the row) + (bit of the column).
"""

from __future__ import annotations

import math
from bisect import bisect
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np
from numpy.typing import ArrayLike

from qttnegf.tt.svd import gram_eigen, gram_root, left_singular, orthonormal_columns

# A Gram matrix is decomposed much faster than a large matrix itself, but has half the digits.
_FINEST_BY_GRAM, _SMALLEST_BY_GRAM = 1e-13, 12
_FINEST_IN_SINGLE = 1e-12  # single precision rounds an operation by about 3e-7 of its norm
_PIECE = 4096  # entries whose partial products stay in the cache


@dataclass(frozen=True)
class Truncation:
    """How much a bond may lose: |A - A'|^2 <= cutoff |A|^2, in the Frobenius norm.

    A train whose root mean square is below `floor` counts as being of that size. Otherwise a
    function that vanishes by symmetry would keep its rounding noise, which has full rank.
    """

    cutoff: float = 1e-28
    max_bond: int | None = None
    floor: float = 0.0

    def tightened(self, factor: float) -> Truncation:
        """The truncation whose errors are `factor` times smaller."""
        return replace(self, cutoff=self.cutoff / factor**2)

    def allowance(self, norm: float, size: float) -> float:
        """The Frobenius norm that one bond may drop from `size` entries of this `norm`."""
        return math.sqrt(self.cutoff) * max(norm, self.floor * math.sqrt(size))

    def split(self, matrix: np.ndarray, size: float) -> tuple[np.ndarray, np.ndarray, float]:
        """Factor `matrix` into orthonormal columns and the rest; also the squared norm lost."""
        basis, lost = self.basis(matrix, size)
        return basis, basis.conj().T @ matrix, lost

    def basis(self, matrix: np.ndarray, size: float) -> tuple[np.ndarray, float]:
        """The leading left singular vectors that must stay, and the squared norm of the others."""
        if not self.allows_gram or min(matrix.shape) < _SMALLEST_BY_GRAM:
            u, s = left_singular(matrix)
            keep, lost = self.kept([value * value for value in s.tolist()], size)
            return np.ascontiguousarray(u[:, :keep]), lost
        double = matrix.astype(np.promote_types(matrix.dtype, float), copy=False)
        tall = len(double) > double.shape[1]
        squares, vectors = gram_eigen(double if tall else double.conj().T)
        keep, lost = self.kept(squares.tolist(), size)
        basis = vectors[:, :keep]
        if tall and squares[keep - 1] > _FINEST_BY_GRAM * squares[0] / len(squares):
            # Two such columns overlap by up to 1e-16/(s s′), which is harmless in a projection.
            basis = double.dot(basis / np.sqrt(squares[:keep]))
        elif tall:
            basis = orthonormal_columns(double.dot(basis))
        return basis.astype(matrix.dtype, order="C"), lost

    @property
    def allows_gram(self) -> bool:
        return self.cutoff >= _FINEST_BY_GRAM

    @property
    def allows_single(self) -> bool:
        return self.cutoff >= _FINEST_IN_SINGLE

    def kept(self, squares: list[float], size: float) -> tuple[int, float]:
        """From the falling squared singular values, how many stay, and the sum of the others."""
        tails = [0.0, *accumulate(reversed(squares))]
        if not math.isfinite(tails[-1]):
            raise np.linalg.LinAlgError("a train has overflowed")
        needed = len(tails) - bisect(tails, self.allowance(math.sqrt(tails[-1]), size) ** 2)
        keep = max(1, min(needed, self.max_bond or needed))
        return keep, tails[-1 - keep]


class Train:
    """Cores with axes (left bond, leg, right bond). A train is never changed in place.

    `error` is the root mean square error made by the one operation that gave this train.
    """

    __slots__ = ("cores", "error")

    def __init__(self, cores: Iterable[np.ndarray], error: float = 0.0) -> None:
        self.cores = list(cores)
        self.error = error

    @classmethod
    def constant(cls, value: complex, legs: Sequence[int]) -> Train:
        return value * cls(np.ones((1, leg, 1)) for leg in legs)

    @classmethod
    def random(cls, legs: Sequence[int], bonds: Sequence[int], rng: np.random.Generator) -> Train:
        """Complex Gaussian cores with these inner bonds, scaled so that entries are of order 1."""
        edges = [1, *bonds, 1]
        return cls(
            rng.standard_normal((left, leg, 2 * right)).view(complex) / math.sqrt(2 * right)
            for left, leg, right in zip(edges, legs, edges[1:], strict=False)
        )

    def __len__(self) -> int:
        return len(self.cores)

    @property
    def legs(self) -> list[int]:
        return [core.shape[1] for core in self.cores]

    @property
    def bonds(self) -> list[int]:
        return [core.shape[0] for core in self.cores[1:]]

    @property
    def max_bond(self) -> int:
        return max(self.bonds, default=1)

    @property
    def size(self) -> float:
        """The number of entries of the tensor that the train stands for."""
        return float(math.prod(self.legs))

    @property
    def dtype(self) -> np.dtype:
        return np.result_type(*{core.dtype for core in self.cores})

    @property
    def nbytes(self) -> int:
        return sum(core.nbytes for core in self.cores)

    def at(self, digits: ArrayLike) -> np.ndarray:
        """The entries whose legs take the values in the last axis of `digits`."""
        digits = np.asarray(digits)
        flat = digits.reshape(-1, len(self))
        values = np.empty(len(flat), complex)
        for start in range(0, len(flat), _PIECE):
            values[start : start + _PIECE] = Entries(flat[start : start + _PIECE]).of(self)
        return values.reshape(digits.shape[:-1])

    def conj(self) -> Train:
        return Train([core.conj() for core in self.cores])

    def real_part(self) -> Train:
        """Re T with real cores, exactly. Complex ones become [[Re, Im], [−Im, Re]]."""
        if self.dtype.kind != "c":
            return self
        cores = [
            np.concatenate([np.dstack([c.real, c.imag]), np.dstack([-c.imag, c.real])])
            for c in self.cores
        ]
        cores[0] = cores[0][:1]
        cores[-1] = cores[-1][:, :, :1]
        return Train(cores)

    def in_single_precision(self) -> Train:
        return Train(core.astype(single_precision(core.dtype)) for core in self.cores)

    def mirrored(self) -> Train:
        """The same tensor with its legs in the opposite order."""
        cores = (np.ascontiguousarray(core.transpose(2, 1, 0)) for core in reversed(self.cores))
        return Train(cores, self.error)

    def relabeled(self, values: Sequence[int]) -> Train:
        """The train whose every leg, at position s, reads this one's at `values[s]`."""
        return Train(core.take(values, axis=1) for core in self.cores)

    def __mul__(self, factor: complex) -> Train:
        return Train([self.cores[0] * factor, *self.cores[1:]])

    __rmul__ = __mul__

    def __neg__(self) -> Train:
        return self * -1

    def __add__(self, other: Train) -> Train:
        """The exact sum, whose bonds are the sums of the bonds."""
        cores = []
        for a, b in zip(self.cores, other.cores, strict=True):
            shape = (len(a) + len(b), a.shape[1], a.shape[2] + b.shape[2])
            core = np.zeros(shape, np.result_type(a, b))
            core[: len(a), :, : a.shape[2]] = a
            core[len(a) :, :, a.shape[2] :] = b
            cores.append(core)
        cores[0] = cores[0].sum(0, keepdims=True)
        cores[-1] = cores[-1].sum(2, keepdims=True)
        return Train(cores)

    def __sub__(self, other: Train) -> Train:
        return self + -other

    def times(self, other: Train) -> Train:
        """The exact elementwise product, whose bonds are the products of the bonds."""
        return Train(
            (a[:, None, :, :, None] * b[None, :, :, None, :]).reshape(
                len(a) * len(b), a.shape[1], -1
            )
            for a, b in zip(self.cores, other.cores, strict=True)
        )

    def inner(self, other: Train) -> complex:
        """The sum of conj(self) * other over all entries."""
        overlap = np.ones((1, 1))
        for a, b in zip(self.cores, other.cores, strict=True):
            half = (overlap @ b.reshape(len(b), -1)).reshape(-1, b.shape[2])
            overlap = a.reshape(-1, a.shape[2]).conj().T @ half
        return complex(overlap[0, 0])

    def orthogonalized(self) -> Train:
        """The same tensor, with orthonormal columns in every core but the last."""
        cores, carry = [], np.ones((1, 1))
        for core in self.cores[:-1]:
            matrix = (carry @ core.reshape(len(core), -1)).reshape(-1, core.shape[2])
            basis = orthonormal_columns(matrix)
            carry = basis.conj().T @ matrix
            cores.append(basis.reshape(-1, core.shape[1], len(carry)))
        return Train([*cores, _carried(carry, self.cores[-1])])

    def norm(self) -> float:
        """The Frobenius norm. It keeps all its digits on the difference of two close trains."""
        return float(np.linalg.norm(self.orthogonalized().cores[-1]))

    def rough_norm(self) -> float:
        """A quicker `norm`, which has half the digits where terms cancel."""
        return math.sqrt(abs(self.inner(self)))

    def rms(self, rough: bool = False) -> float:
        return (self.rough_norm() if rough else self.norm()) / math.sqrt(self.size)

    def rounded(self, truncation: Truncation) -> Train:
        """The train with the smallest bonds that `truncation` allows."""
        if truncation.allows_gram and self.max_bond >= 2 * _SMALLEST_BY_GRAM:
            return self._rounded_by_gram(truncation)
        source, size = self.orthogonalized().mirrored().cores, self.size
        cores, carry, lost = [], np.ones((1, 1)), 0.0
        for core in source[:-1]:
            matrix = (carry @ core.reshape(len(core), -1)).reshape(-1, core.shape[2])
            basis, carry, dropped = truncation.split(matrix, size)
            cores.append(basis.reshape(-1, core.shape[1], len(carry)))
            lost += dropped
        cores.append(_carried(carry, source[-1]))
        return Train(cores, math.sqrt(lost / size)).mirrored()

    def _rounded_by_gram(self, truncation: Truncation) -> Train:
        """The cores left of a bond enter only by the root R of their Gram matrix, so need no QR."""
        roots = [np.ones((1, 1))]
        for core in self.cores[:-1]:
            matrix = (roots[-1] @ core.reshape(len(core), -1)).reshape(-1, core.shape[2])
            roots.append(gram_root(matrix.conj().T @ matrix))
        cores, carry, lost, size = [], np.ones((1, 1)), 0.0, self.size
        for core in self.cores[:0:-1]:
            # Its axes are (left bond, leg and new right bond).
            matrix = (core.reshape(-1, len(carry)) @ carry).reshape(len(core), -1)
            basis, dropped = truncation.basis(matrix.T @ roots.pop().T, size)
            cores.append(np.ascontiguousarray(basis.T).reshape(-1, core.shape[1], carry.shape[1]))
            carry, lost = matrix @ basis.conj(), lost + dropped
        return Train([self.cores[0] @ carry, *cores[::-1]], math.sqrt(lost / size))


class Entries:
    """Some places of a tensor, for reading many trains there.

    The cores are multiplied from both ends to the largest bond. Places that agree in their first or
    last digits share that work.
    """

    def __init__(self, digits: np.ndarray) -> None:
        """`digits` has the axes (place, leg)."""
        self._forth, self._back = _branches(digits), _branches(digits[:, ::-1])

    def of(self, train: Train) -> np.ndarray:
        middle = int(np.argmax([len(core) for core in train.cores]))
        left = _along(train.cores[:middle], self._forth)
        right = _along([core.T for core in train.cores[middle:][::-1]], self._back)
        return np.einsum("pb,pb->p", *np.broadcast_arrays(left, right))


Branches = list[tuple[np.ndarray, np.ndarray, np.ndarray]]
"""For each leg: the stem and the digit of each branch, and the branch of each place."""


def _branches(digits: np.ndarray) -> Branches:
    branches, stems, base = [], np.zeros(len(digits), np.int64), digits.max(initial=0) + 1
    for digit in digits.T:
        found, stems = np.unique(stems * base + digit, return_inverse=True)
        branches.append((found // base, found % base, stems))
    return branches


def _along(cores: list[np.ndarray], branches: Branches) -> np.ndarray:
    """The product of these cores, with the axes (place, bond)."""
    rows = np.ones((1, 1))
    for core, (stems, digit, _) in zip(cores, branches, strict=False):
        grown = rows.dot(core.reshape(len(core), -1)).reshape(-1, core.shape[2])
        rows = grown.take(stems * core.shape[1] + digit, axis=0)
    return rows[branches[len(cores) - 1][2]] if cores else rows


def single_precision(dtype: np.dtype) -> np.dtype:
    return np.dtype(np.complex64 if dtype.kind == "c" else np.float32)


def _carried(carry: np.ndarray, core: np.ndarray) -> np.ndarray:
    return (carry @ core.reshape(len(core), -1)).reshape(-1, *core.shape[1:])


def feasible_bonds(legs: Sequence[int], wanted: Iterable[int]) -> list[int]:
    """The largest inner bonds, up to `wanted`, at which every core can have full rank."""
    bonds = [1, *map(int, wanted), 1]
    for site, leg in enumerate(legs):
        bonds[site + 1] = min(bonds[site + 1], bonds[site] * leg)
    for site, leg in reversed(list(enumerate(legs))):
        bonds[site] = min(bonds[site], bonds[site + 1] * leg)
    return bonds[1:-1]


def digits(length: int, rows: ArrayLike, columns: ArrayLike | None = None) -> np.ndarray:
    """The leg values, along a new last axis, of these entries of a vector or of a matrix."""
    shifts = np.arange(length - 1, -1, -1)
    bits = (np.asarray(rows, np.int64)[..., None] >> shifts) & 1
    return bits if columns is None else 2 * bits + digits(length, columns)
