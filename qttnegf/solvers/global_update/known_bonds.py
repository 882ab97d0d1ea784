"""The bonds that each fit needed in the last iteration. They tell how large a trial must be."""

import math
from collections.abc import Hashable

import numpy as np
from numpy.typing import ArrayLike

from qttnegf.parallel.ranks import Ranks
from qttnegf.tt.train import Truncation

# Bonds grow by about this share when the cutoff falls tenfold.
_GROWTH_PER_DECADE = 0.2


class KnownBonds:
    """A fit is known by its task and its place in that. Nothing of this is stored."""

    def __init__(self) -> None:
        self._last: dict[Hashable, tuple[float, np.ndarray]] = {}
        self._new: dict[Hashable, tuple[float, np.ndarray]] = {}
        self._first: dict[Hashable, tuple[float, np.ndarray]] | None = None
        self._task: Hashable = None
        self._count = 0

    def begin(self, task: Hashable) -> None:
        """The fits that follow belong to this task, such as one point of one stage."""
        self._task, self._count = task, 0

    def guess(self, truncation: Truncation) -> np.ndarray | None:
        """For the next fit."""
        if (self._task, self._count) not in self._last:
            return None
        cutoff, bonds = self._last[self._task, self._count]
        growth = (1 + _GROWTH_PER_DECADE) ** math.log10(cutoff / truncation.cutoff)
        return np.ceil(bonds * growth).astype(int)

    def note(self, bonds: ArrayLike, truncation: Truncation) -> None:
        if self._task is not None:
            self._new[self._task, self._count] = truncation.cutoff, np.array(bonds)
        self._count += 1

    def share(self, ranks: Ranks) -> None:
        """End an iteration. All ranks learn all bonds, since points may change their rank."""
        self._last = {key: known for own in ranks.gather(self._new) for key, known in own.items()}
        self._new, self._task = {}, None
        if self._first is None:
            self._first = self._last

    def open_patch(self) -> None:
        """Its first iteration is most like the first of the patch before, and not like the last."""
        self._last, self._first = self._first or {}, None
