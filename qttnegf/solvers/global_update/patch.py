"""The patches that the time axis is cut into, and their strips.

A patch is a half, a quarter, an eighth, … of the axis, so the leading bits of t say whether t lies
in it. Its strip is X(t,t′) for t in the patch and for all t′ up to the patch's end, as a train on
the whole axis that is zero elsewhere. The rest of X follows from X(t′,t) = −conj X(t,t′).

          t′ →
        ┌───┐
      t │   │         the first patch
      ↓ ├───┼───┐
        │   │   │
        ├───┴───┼───────┐
        │       │       │
        │earlier│  own  │   the strip of the third
        └───────┴───────┘
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce

import numpy as np

from qttnegf.contour.quantics import Axis, adjoint
from qttnegf.tt.train import Train, Truncation, digits


@dataclass(frozen=True)
class Patch:
    """Number `index` among 2^`level` equal parts of the axis."""

    axis: Axis
    level: int = 0
    index: int = 0

    @property
    def share(self) -> float:
        return 2.0**-self.level

    @property
    def length(self) -> float:
        return self.axis.length * self.share

    @property
    def start(self) -> float:
        return self.index * self.length

    @property
    def stop(self) -> float:
        return (self.index + 1) * self.length

    @property
    def cells(self) -> range:
        count = 2 ** (self.axis.bits - self.level)
        return range(self.index * count, (self.index + 1) * count)

    def own(self, train: Train) -> Train:
        """The part of a function of one or two real times that has all of them in the patch."""
        if self.level == 0:
            return train
        leg = train.legs[0]
        chosen = digits(self.level, self.index) * (leg - 1)
        row = reduce(np.matmul, (core[:, s] for core, s in zip(train.cores, chosen, strict=False)))
        first, *rest = train.cores[self.level :]
        head = np.eye(leg)[chosen, None, :, None]
        return Train([*head, np.tensordot(row, first, 1), *rest])

    def earlier(self, strip: Train) -> Train:
        """The columns before the patch."""
        blocks = self._blocks(strip)
        blocks[self.index :] = 0
        return self._strip(blocks, strip)

    def repeated(self, strip: Train, onto: Patch) -> list[Train]:
        """Terms of a strip for the next patch, from X(t + s, t′ + s) ≈ X(t,t′).

        The last rows are laid along the diagonal as often as it takes. They do not reach back to
        the first columns, which stay zero.
        """
        level = max(self.level, onto.level)
        last = Patch(self.axis, level, ((self.index + 1) << level - self.level) - 1)
        blocks, terms = last._blocks(strip), []
        for shift in range(1, 1 + 2 ** (level - onto.level)):
            shifted = np.zeros_like(blocks)
            shifted[shift : last.index + shift + 1] = blocks[: last.index + 1]
            rows = Patch(self.axis, level, last.index + shift)
            terms.append(rows._strip(shifted, strip))
            if shift > 1:
                terms.append(-adjoint(onto.own(rows.earlier(terms[-1]))))
        return terms

    def _blocks(self, train: Train) -> np.ndarray:
        """The leading cores at these rows, with axes (block of columns, bond to the other bits)."""
        blocks = np.ones((1, 1))
        for core, bit in zip(train.cores, digits(self.level, self.index), strict=False):
            blocks = np.tensordot(blocks, core[:, 2 * bit : 2 * bit + 2], 1)
            blocks = blocks.reshape(-1, core.shape[2])
        return blocks

    def _strip(self, blocks: np.ndarray, like: Train) -> Train:
        """The inverse of `_blocks`, with the other bits of `like`."""
        cores, rest = [], blocks.reshape(1, -1)
        for bit in digits(self.level, self.index):
            basis, rest, _ = Truncation(0.0).split(rest.reshape(2 * len(rest), -1), 1)
            core = np.zeros((len(basis) // 2, 4, len(rest)), basis.dtype)
            core[:, 2 * bit : 2 * bit + 2] = basis.reshape(-1, 2, len(rest))
            cores.append(core)
        first, *others = like.cores[self.level :]
        return Train([*cores, np.tensordot(rest, first, 1), *others])
