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

from qttnegf.contour.quantics import Axis, of_column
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
    def side(self) -> float:
        """Of a square with the area of the strip. It is the norm of a function of size 1."""
        return (self.length * self.stop) ** 0.5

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
        blocks = self.blocks(strip)
        blocks[self.index :] = 0
        return self.from_blocks(blocks[None], strip)

    def columns_to_its_end(self) -> Train:
        """One for t′ up to the patch's end, and else zero. The bond says if t′ is known to be."""
        cores: list[np.ndarray] = []
        for bit in digits(self.level, self.index):
            core = np.zeros((2, 2, 2))
            core[0, bit, 0] = core[0, :bit, 1] = core[1, :, 1] = 1
            cores.append(core)
        rest = self.axis.bits - self.level
        cores += [np.ones((2, 2, 1))] + [np.ones((1, 2, 1))] * (rest - 1)
        return of_column(Train([cores[0][:1], *cores[1:]]))

    def blocks(self, train: Train) -> np.ndarray:
        """The leading cores at these rows, with axes (block of columns, bond to the other bits)."""
        blocks = np.ones((1, 1))
        for core, bit in zip(train.cores, digits(self.level, self.index), strict=False):
            blocks = np.tensordot(blocks, core[:, 2 * bit : 2 * bit + 2], 1)
            blocks = blocks.reshape(-1, core.shape[2])
        return blocks

    def from_blocks(self, blocks: np.ndarray, like: Train) -> Train:
        """The strip with the other bits of `like`, from the `blocks` of its equal parts."""
        level = blocks.shape[1].bit_length() - 1
        cores, rest = [], blocks[None]
        for site in range(level):
            bond, rows, columns, width = rest.shape
            if site < self.level:
                bit = digits(self.level, self.index)[site]
                split = np.zeros((bond, 2, 2, rows, columns // 2, width), rest.dtype)
                split[:, bit] = rest.reshape(bond, rows, 2, -1, width).swapaxes(1, 2)
            else:
                split = rest.reshape(bond, 2, rows // 2, 2, -1, width).swapaxes(2, 3)
            basis, rest, _ = Truncation().split(split.reshape(4 * bond, -1), 1)
            cores.append(basis.reshape(bond, 4, -1))
            rest = rest.reshape(-1, *split.shape[3:])
        first, *others = like.cores[level:]
        return Train([*cores, np.tensordot(rest[:, 0, 0], first, 1), *others])
