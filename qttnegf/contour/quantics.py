"""Functions on a uniform grid of 2^R times, as tensor trains.

The grid points are the centres of equal cells. All integration weights are then equal, and only
the step function has a half weight, on its diagonal. That is the trapezoid rule between two grid
points and the midpoint rule up to an end of the axis; both are of second order.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qttnegf.tt.cross import cross_interpolate
from qttnegf.tt.product import MatrixProduct, Product
from qttnegf.tt.train import Train, Truncation, digits


@dataclass(frozen=True)
class Axis:
    """The interval from 0 to `length`, in real or in imaginary time."""

    length: float
    bits: int

    @property
    def step(self) -> float:
        return self.length / 2**self.bits

    def exponential(self, rate: complex) -> Train:
        """exp(rate · t), with bonds of 1. It cannot overflow unless it grows."""
        spans = self.length / 2.0 ** np.arange(1, self.bits + 1)
        train = Train(np.exp(rate * np.array([0, span], complex))[None, :, None] for span in spans)
        return train * np.exp(rate * self.step / 2)

    def interpolate(
        self, function: Callable[[np.ndarray], np.ndarray], tolerance: float, features: ArrayLike
    ) -> Train:
        """Cross interpolation of a function of time, with a close look at the times `features`."""
        seeds = np.clip(np.asarray(features, float) / self.step, 0, 2**self.bits - 1)
        found = cross_interpolate(
            lambda index: function((index + 0.5) * self.step), self.bits, tolerance, seeds
        )
        return Train(found.rounded(Truncation((tolerance / 10) ** 2)).cores, found.error)

    def convolution(self, a: Train, b: Train) -> Product:
        """∫ a(t,s) b(s,t′) ds over this axis. `b` may also be a function of s alone."""
        return MatrixProduct(a * self.step, b)

    def integrals(self, rows: Sequence[Train], columns: Sequence[Train]) -> np.ndarray:
        """∫ a(s) b(s) ds for each a in `rows` and b in `columns`."""
        sums = [[a.conj().inner(b) for b in columns] for a in rows]
        return self.step * np.reshape(sums, (len(rows), len(columns)))

    def values(self, train: Train, times: ArrayLike, cells: range | None = None) -> np.ndarray:
        """A function of one time, at any times, from its values in these `cells` or in all."""
        index, weights = self._neighbours(times, cells)
        return (train.at(digits(self.bits, index)) * weights).sum(-1)

    def table(
        self, train: Train, rows: ArrayLike, columns: ArrayLike, cells: range | None = None
    ) -> np.ndarray:
        """A function of two times that has no jump, at every pair of these times.

        With `cells`, it is known only in those rows, and in the columns up to their end.
        """
        row_index, row_weights = self._neighbours(rows, cells)
        column_index, column_weights = self._neighbours(columns, cells and range(cells.stop))
        result = np.empty((len(row_index), len(column_index)), complex)
        for i in range(0, len(row_index), 64):
            for j in range(0, len(column_index), 64):
                r, c = slice(i, i + 64), slice(j, j + 64)
                block = _block(train, row_index[r].ravel(), column_index[c].ravel())
                block = (block.reshape(len(block), -1, 2) * column_weights[c]).sum(2)
                result[r, c] = (block.reshape(-1, 2, block.shape[1]) * row_weights[r, :, None]).sum(
                    1
                )
        return result

    def _neighbours(self, times: ArrayLike, cells: range | None) -> tuple[np.ndarray, np.ndarray]:
        """The two nearest grid points of each time, and their weights in a straight line."""
        position, cells = np.asarray(times, float) / self.step - 0.5, cells or range(2**self.bits)
        lower = np.clip(np.floor(position), cells.start, cells.stop - 2).astype(np.int64)
        part = position - lower
        return np.stack([lower, lower + 1], -1), np.stack([1 - part, part], -1)


def _block(train: Train, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Entries of a matrix. Indices that agree in their leading bits share the work on those."""
    state = np.ones((1, 1, 1))
    known_rows = known_columns = np.zeros(1, np.int64)
    for remaining, core in zip(range(len(train) - 1, -1, -1), train.cores, strict=True):
        grown = state.reshape(-1, len(core)) @ core.reshape(len(core), -1)
        r, c = np.unique(rows >> remaining), np.unique(columns >> remaining)
        row = 4 * len(known_columns) * np.searchsorted(known_rows, r >> 1) + 2 * (r & 1)
        column = 4 * np.searchsorted(known_columns, c >> 1) + (c & 1)
        state = grown.reshape(-1, core.shape[2]).take(row[:, None] + column, axis=0)
        known_rows, known_columns = r, c
    where = np.ix_(np.searchsorted(known_rows, rows), np.searchsorted(known_columns, columns))
    return state[..., 0][where]


def transposed(matrix: Train) -> Train:
    """A vector stays as it is."""
    return matrix.relabeled([0, 2, 1, 3]) if matrix.legs[0] == 4 else matrix


def adjoint(matrix: Train) -> Train:
    return transposed(matrix).conj()


def diagonal(matrix: Train) -> Train:
    return matrix.relabeled([0, 3])


def reflected(train: Train) -> Train:
    """The last argument runs backwards: f(β − τ), or f(t, β − τ)."""
    return train.relabeled([1, 0, 3, 2][: train.legs[0]])


def of_row(vector: Train) -> Train:
    """f(t), as a function of t and t′."""
    return vector.relabeled([0, 0, 1, 1])


def of_column(vector: Train) -> Train:
    """f(t′), as a function of t and t′."""
    return vector.relabeled([0, 1, 0, 1])


def outer(u: Train, v: Train) -> Train:
    """u(t) v(t′), exactly."""
    return of_row(u).times(of_column(v))


def step_function(bits: int) -> Train:
    """θ(t − t′), with ½ on the diagonal. Its bond says whether the leading bits were equal."""
    core = np.zeros((2, 4, 2))
    core[0, [0, 3], 0] = core[0, 2, 1] = core[1, :, 1] = 1
    return _closed([core] * bits, np.array([1, 0]), np.array([0.5, 1]))


def of_difference(vector: Train, sign: int) -> Train:
    """f(τ − τ′) from f on (0, β), where f(τ − β) = sign · f(τ).

    A difference of grid points is an edge between two cells, and gets their mean. So the diagonal
    gets the mean across the jump. The bond carries the borrow of the binary subtraction.
    """
    subtract = np.zeros((2, 4, 2, 2))  # borrow out, leg, bit of the difference, borrow in
    for row, column, borrow in np.ndindex(2, 2, 2):
        difference = row - column - borrow
        subtract[int(difference < 0), 2 * row + column, difference % 2, borrow] = 1
    cores = [
        np.einsum("osdi,adb->oasib", subtract, core).reshape(2 * len(core), 4, -1)
        for core in vector.cores
    ]
    return _closed(cores, np.array([1, sign]), np.array([0.5, 0.5]))


def lengthened(train: Train, doublings: int) -> Train:
    """The function on an axis that was doubled so often, at the same step. It is zero beyond."""
    first = np.eye(train.legs[0])[None, 0, :, None]
    return Train([first] * doublings + train.cores)


def rows_lengthened(matrix: Train, doublings: int) -> Train:
    """As `lengthened` for the first argument. The cells of the second are split instead."""
    # Each bit of the row moves on to the next core, through a bond of two.
    for _ in range(doublings):
        cores = [
            np.einsum("ri,aocb->aircbo", np.eye(2), core.reshape(len(core), 2, 2, -1))
            for core in matrix.cores
        ]
        cores = [core.reshape(2 * len(core), 4, -1) for core in cores]
        last = np.repeat(np.eye(2), 2, axis=1)[..., None]
        matrix = Train([cores[0][:1], *cores[1:], last]).rounded(Truncation(1e-24))
    return matrix


def _closed(cores: list[np.ndarray], first: np.ndarray, last: np.ndarray) -> Train:
    cores = [np.tensordot(first, cores[0], 1)[None], *cores[1:]]
    return Train([*cores[:-1], (cores[-1] @ last)[..., None]])


def regridded(train: Train, bits: int) -> Train:
    """The function on a grid of 2^bits points: repeated over split cells, averaged over merged."""
    cores = list(train.cores)
    while len(cores) > bits:
        mean = cores.pop().mean(1)
        cores[-1] = cores[-1] @ mean
    return Train(cores + [np.ones((1, train.legs[0], 1))] * (bits - len(cores)))
