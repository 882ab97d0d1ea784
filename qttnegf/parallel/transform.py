"""The distributed lattice Fourier transform.

A function is an array with axes (point, sample). Dyson equations want all samples of a few
points on a rank; the transform wants a few samples of all points. `Ownership` transposes between
the two with one all-to-all, and `LatticeTransform` is the local step.

    f_r = (1/N) Σ_k exp(ik·r) f_k        f_k = Σ_r exp(−ik·r) f_r
"""

from collections.abc import Sequence

import numpy as np
import scipy  # its submodules load on first use

from qttnegf.parallel.ranks import Ranks
from qttnegf.system import Zone

# Up to these sizes one matrix product is faster than the next cleverer scheme.
_MOST_POINTS_FOR_ONE_MATRIX = 96
# With a mirror the matrix is real and half as large, and so eight times as cheap.
_LONGEST_AXIS_FOR_A_MATRIX, _LONGEST_MIRRORED_AXIS_FOR_A_MATRIX = 24, 256


class Ownership:
    """Which points each rank holds. `points[r]` lists those of rank r, in its own order."""

    def __init__(self, ranks: Ranks, points: Sequence[np.ndarray]) -> None:
        self.ranks = ranks
        self.mine: np.ndarray = points[ranks.rank]
        self.order: np.ndarray = np.concatenate(points)
        """The point of each row of a spread array: rank 0's points, then rank 1's, and so on."""
        self._counts = [len(own) for own in points]

    def spread(self, values: np.ndarray, block: int = 1) -> np.ndarray:
        """From (my point, …, sample) to (point in `order`, …, my share of the samples).

        The shares are equal and hold whole blocks of samples, so the last ones may end in zeros.
        """
        size = self.ranks.size
        if size == 1:
            return values
        share = -(-values.shape[-1] // (size * block)) * block
        parts = np.empty((size, *values.shape[:-1], share), values.dtype)
        if values.shape[-1] < size * share:
            parts[values.shape[-1] // share :] = 0
        for part, samples in _by_rank(parts, values):
            part[...] = samples
        shares = np.empty((len(self.order), *parts.shape[2:]), values.dtype)
        self.ranks.transpose(parts, shares, self._counts)
        return shares

    def collect(self, shares: np.ndarray, values: np.ndarray) -> None:
        """The inverse of `spread`, into `values`."""
        parts = shares[None]
        if self.ranks.size > 1:
            parts = np.empty((self.ranks.size, len(self.mine), *shares.shape[1:]), shares.dtype)
            self.ranks.transpose(parts, np.ascontiguousarray(shares), self._counts, back=True)
        for part, samples in _by_rank(parts, values):
            samples[...] = part


def _by_rank(parts: np.ndarray, values: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Matching views of (rank, …, share) and (…, sample): the full shares, and the one left over.

    NumPy copies between them three times as fast as MPI's own strided datatypes.
    """
    share = parts.shape[-1]
    full, rest = divmod(values.shape[-1], max(share, 1))
    split = values[..., : full * share].reshape(*values.shape[:-1], full, share)
    pairs = [(parts[:full], np.moveaxis(split, -2, 0))]
    return pairs + ([(parts[full, ..., :rest], values[..., full * share :])] if rest else [])


class LatticeTransform:
    """Fourier transforms along the first axis of complex arrays, between irreducible points.

    Rows are the points of the zone on one side, and those of its `dual` on the other. Single
    precision stays single. On a single cell the result is the argument itself.
    """

    def __init__(self, zone: Zone) -> None:
        self._size = zone.size
        self._mirrored = [zone.mirrors(axis) for axis in range(len(zone.size))]
        # A mirrored axis is kept up to its middle only, where the irreducible points lie.
        self._box = [n // 2 + 1 if m else n for n, m in zip(zone.size, self._mirrored, strict=True)]
        box, sides = tuple(slice(length) for length in self._box), {1: zone, -1: zone.dual}
        self._unfold = {sign: side.orbit[box].ravel() for sign, side in sides.items()}
        self._fold = {
            -sign: np.ravel_multi_index(tuple(side.indices.T), self._box)
            for sign, side in sides.items()
        }
        self._real = np.array_equal(zone.opposite, np.arange(len(zone)))
        self._matrices: dict[tuple[int | None, int, np.dtype], np.ndarray] = {}

    def to_sites(self, values: np.ndarray) -> np.ndarray:
        return self._transform(values, +1)

    def to_momenta(self, values: np.ndarray) -> np.ndarray:
        return self._transform(values, -1)

    def _transform(self, values: np.ndarray, sign: int) -> np.ndarray:
        if values.size == 0 or max(self._size) == 1:
            return np.ascontiguousarray(values)
        flat = np.ascontiguousarray(values).reshape(len(values), -1)
        if len(flat) <= _MOST_POINTS_FOR_ONE_MATRIX:
            return _multiply(self._matrix(None, sign, flat.dtype), flat).reshape(values.shape)
        return self._axis_by_axis(flat, sign).reshape(values.shape)

    def _axis_by_axis(self, values: np.ndarray, sign: int) -> np.ndarray:
        box, before = values[self._unfold[sign]], 1
        for axis, length in enumerate(self._box):
            box = box.reshape(before, length, -1)
            if self._by_matrix(axis):
                box = _multiply(self._matrix(axis, sign, values.dtype), box)
            else:
                box = self._fft(box, axis, sign)
            before *= length
        return box.reshape(before, -1)[self._fold[sign]]

    def _by_matrix(self, axis: int) -> bool:
        length = self._size[axis]
        if length > _LONGEST_MIRRORED_AXIS_FOR_A_MATRIX:
            return False
        short = self._mirrored[axis] or length <= _LONGEST_AXIS_FOR_A_MATRIX
        # An FFT is slow on a length with a large prime factor.
        return short or scipy.fft.next_fast_len(length) > length

    def _fft(self, box: np.ndarray, axis: int, sign: int) -> np.ndarray:
        """Transform the middle one of three axes, which is `axis` of the lattice, and use it up."""
        box = box[:, self._folded(axis)]
        box = (scipy.fft.ifft if sign > 0 else scipy.fft.fft)(box, axis=1, overwrite_x=True)
        return np.ascontiguousarray(box[:, : self._box[axis]])

    def _folded(self, axis: int) -> np.ndarray | slice:
        """Where the box holds each index along this axis."""
        index = np.arange(self._size[axis])
        return np.minimum(index, len(index) - index) if self._mirrored[axis] else slice(None)

    def _matrix(self, axis: int | None, sign: int, dtype: np.dtype) -> np.ndarray:
        """The transform of one axis, or of all at once, as a matrix that is real if it can be."""
        key = (axis, sign, dtype)
        if key not in self._matrices:
            if axis is None:
                matrix = self._axis_by_axis(np.eye(len(self._fold[sign]), dtype=complex), sign)
                real = self._real
            else:
                kept = self._box[axis]
                whole = np.eye(kept)[self._folded(axis)]
                matrix = (np.fft.ifft if sign > 0 else np.fft.fft)(whole, axis=0)[:kept]
                real = self._mirrored[axis]
            matrix = matrix.astype(dtype)
            self._matrices[key] = np.ascontiguousarray(matrix.real if real else matrix)
        return self._matrices[key]


def _multiply(matrix: np.ndarray, values: np.ndarray) -> np.ndarray:
    """A real matrix acts on real and imaginary parts as on so many more columns."""
    return (matrix @ values.view(matrix.dtype)).view(values.dtype)
