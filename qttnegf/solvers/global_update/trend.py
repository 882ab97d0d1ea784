"""A strip carried on along the diagonal, as the guess for the next patch.

Its last rows are cut into blocks, and X_n is block row n as a function of t − t′. A state that
relaxes has steps X_n − X_n−1 that shrink by a steady ratio, which is the dynamic mode decomposition
with one mode. All blocks share the train's later cores, so this is arithmetic on the leading ones.
"""

import numpy as np

from qttnegf.contour.quantics import adjoint
from qttnegf.solvers.global_update.patch import Patch
from qttnegf.tt.train import Train

_BITS = 2  # a step is measured over two block rows, and the ratio needs two such steps


class Trend:
    def __init__(self, strip: Train, last: Patch, following: Patch) -> None:
        """`strip` is that of the `last` patch, with orthonormal rows as rounding leaves them."""
        self._strip, self._following = strip, following
        level = min(max(last.level + _BITS, following.level), last.axis.bits - 1)
        count = 2 ** (level - last.level)
        self._end = (last.index + 1) * count
        numbers = [max(self._end - back, self._end - count) for back in (4, 3, 2, 1)]
        rows = [Patch(last.axis, level, n).blocks(strip)[n::-1] for n in numbers]
        self._level, self._row = level, rows[-1]
        a, b, c, d = (row[: len(rows[0])] for row in rows)
        self._steps = (c - a) / 2, (d - b) / 2

    def overlaps(self) -> np.ndarray:
        """Their quotient is the ratio that fits best. They add up over several functions."""
        before, after = self._steps
        return np.array([np.vdot(before, after).real, np.vdot(before, before).real])

    def terms(self, ratio: float) -> list[Train]:
        """Of the next strip. Its first columns lie beyond all known t − t′, and stay zero."""
        patch, end, step = self._following, self._end, self._steps[1]
        count, row = 2 ** (self._level - patch.level), self._row.copy()
        blocks = np.zeros((count, 2**self._level, row.shape[1]), row.dtype)
        for n in range(count):
            row[: len(step)] += ratio ** (n + 1) * step
            blocks[n, n + 1 : end + n + 1] = row[::-1]
        below = np.zeros_like(blocks)
        below[:, end : end + count] = blocks[:, end : end + count]
        below[np.arange(count), end + np.arange(count)] = 0
        lower, mirror = (patch.from_blocks(part, self._strip) for part in (blocks, below))
        return [lower, -adjoint(mirror)]
