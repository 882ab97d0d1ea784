"""The finished rows of a two-time function at a few points, held as quantics trains.

What is stored is the lower triangle L, with the rule's step function on the diagonal tiles, so
that X = L + sign · L†. The columns are the folded imaginary nodes, padded to whole tiles, and
then real time. A tile's entries run over (column node, flavour, row node, flavour).

The newest rows wait until they fill a slab. Of three slabs of equal height the older two merge, so
a value is truncated log-many times, and a high slab is always an old one. Truncation sees the tiles
weighted towards their edges, where interpolation amplifies its error. Once the `Window` moves, rows
no longer begin in column 0, and old slabs are put away. All histories of a run have the same slabs,
so points that have decayed sooner begin their rows with zeros.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from qttnegf.contour.panels import PanelRule, over_flavours
from qttnegf.solvers.causal.history.archive import Block, with_block
from qttnegf.solvers.causal.history.diagonal import StepDefects
from qttnegf.solvers.causal.strips import SPECTRAL, adjoint, newest
from qttnegf.tt.tiles import lags, matrix
from qttnegf.tt.tiles.product import MOST_FUSED_BITS
from qttnegf.tt.tiles.stack import TileStack

LOWEST = 2
"""The rows of panels in a new slab."""


@dataclass(frozen=True)
class Slab:
    first: int
    height: int
    stack: TileStack
    """A train for each point, whose layers are the two components."""
    left: int = 0
    """Its first column of tiles."""

    @property
    def unit(self) -> int:
        """The tiles that a column of the first cores stands for."""
        return self.height * matrix.LAYERS // len(self.stack.trains[0][0])


class History:
    """Rows are (point, component, column, node). `error` is the rms error of a truncated tile."""

    def __init__(self, rule: PanelRule, offset: int, flavours: int = 1, parity: int = 1) -> None:
        """`offset` is the number of imaginary tiles that lead each row."""
        self.offset, self.parity, self.size = offset, parity, rule.order * flavours
        """`size` is the edge of a tile."""
        self._step = (rule.step.T / 2).repeat(flavours, 0).repeat(flavours, 1)
        self._weighting = over_flavours(rule.edge_weighting, flavours)
        self._unweighting = np.linalg.inv(self._weighting)
        self.rows = 0
        self.shared_first = self.first = 0
        """The oldest column of tiles in the run's window, and the oldest that these points need."""
        self.archive: list[Block] = []
        self._passed: list[Slab] = []
        """Slabs that have left the window, but do not suit the archive."""
        self.slabs: list[Slab] = []
        self.waiting: list[np.ndarray] = []
        self._recent: list[np.ndarray] | None = None
        """The last rows as they were computed, from the first time that `last_rows` is asked."""
        self.defects = StepDefects(rule, flavours)

    def append_strip(self, strip: np.ndarray, error: float) -> None:
        """Take over the next panel's strip, whose diagonal tile has X on both sides of t = t′."""
        row = newest(strip, (self.end + 1 - self.shared_first) * self.size)
        block = row[:, :, -self.size :]
        block[...] = (block + adjoint(block, self.parity)) * self._step
        self.append(row, error)

    def append(self, row: np.ndarray, error: float) -> None:
        """Add the next row of L."""
        self.waiting.append(row)
        self.rows += 1
        self._recent = None if self._recent is None else [*self._recent[-1:], row]
        self.defects.append(self.diagonal_block(row)[:, SPECTRAL])
        if len(self.waiting) % LOWEST == 0:  # a run of an older format may resume with more
            for slab in self._waiting_as_slabs(error):
                self.slabs.append(slab)
                self._merge_equal_slabs(error)
            self.waiting = []

    def narrow(self, first: int) -> None:
        """Leave the columns before this one out of all products."""
        self.first = first
        self.defects.keep(self.end - first)

    def forget(self, first: int, error: float, breaks: Sequence[int] = ()) -> None:
        """Move the run's window to this column, and put away the slabs that it has passed.

        Rows that reach across one of the `breaks` meet it at different lags. They are all unlike,
        and would take ten times the room in the archive that they take as a slab.
        """
        for slab in self._move_window(first):
            if any(slab.left <= at < self.offset + slab.first + slab.height for at in breaks):
                self._passed.append(_finished(slab, error))
                continue
            shape = self.offset + slab.first - slab.left, max(self.offset - slab.left, 0)
            layers = (matrix.layer(t, c) for t in slab.stack.trains for c in range(matrix.LAYERS))
            block = Block(slab.first, slab.height, [lags.sheared(x, *shape) for x in layers])
            self.archive = with_block(self.archive, block, self._weighting, error)

    def last_rows(self) -> list[np.ndarray]:
        """The newest two rows, or as many as there are, within the window and oldest first.

        A guess amplifies the errors of a truncation, so they come from a slab only if they must.
        """
        rows = max(self._recent or [], self.waiting[-2:], key=len)
        self._recent = rows[-1:]
        if len(rows) < 2 and self.slabs:
            rows = [*self._expand(self.slabs[-1], slice(-2, None)), *self.waiting][-2:]
        return self.in_window(rows)

    def diagonal_block(self, row: np.ndarray) -> np.ndarray:
        """X on the last tile of a row of L."""
        lower = row[:, :, -self.size :]
        return lower + adjoint(lower, self.parity)

    def checkpoint(self, error: float) -> list[Slab]:
        """All rows but the archive's, with all their bits. The last slab may end in zeros."""
        newer = [*self.slabs, *self._waiting_as_slabs(error)]
        return [*self._passed, *(_finished(slab, error) for slab in newer)]

    def restore(self, archive: list[Block], slabs: list[Slab], rows: int, first: int) -> None:
        self.archive, self.slabs, self.rows = list(archive), list(slabs), rows
        for slab in (slab for slab in slabs if self.offset + slab.first + slab.height > first):
            start = self.offset + slab.first - slab.left
            diagonal = np.stack([matrix.diagonal(t, start) for t in slab.stack.trains], axis=1)
            for tiles in diagonal[: rows - slab.first]:
                lower = tiles.reshape(len(tiles), matrix.LAYERS, self.size, self.size)
                self.defects.append(self.diagonal_block(lower)[:, SPECTRAL])
        if (filled := rows - slabs[-1].first) < slabs[-1].height:
            self.waiting = self._expand(self.slabs.pop(), slice(filled))
        self._passed = self._move_window(first)

    def joined(self, components: list[matrix.Cores], error: float) -> matrix.Cores:
        """The train of a slab at one point, from the stored ones of its two components."""
        if all(map(np.array_equal, *(train[1:] for train in components))):
            return [np.concatenate([train[0] for train in components]), *components[0][1:]]
        weighted = [matrix.with_transformed_tiles(x, self._weighting) for x in components]
        train = matrix.finish(matrix.layered(weighted, error), error)
        return matrix.with_transformed_tiles(train, self._unweighting)

    @property
    def end(self) -> int:
        """The column of tiles after the last finished one."""
        return self.offset + self.rows

    @property
    def span(self) -> range:
        """The columns of tiles that a product touches. Blocks of a slab may straddle the window."""
        start, stop = self.first, self.end
        for slab in self.reached:
            start = min(start, slab.left + self.skipped(slab) * slab.unit)
            spare = min(slab.unit, 2**MOST_FUSED_BITS) - 1
            stop = max(stop, self.offset + slab.first + slab.height + spare)
        return range(start, stop)

    @property
    def reached(self) -> list[Slab]:
        """The slabs that do not lie wholly before `first`."""
        return [slab for slab in self.slabs if self.offset + slab.first + slab.height > self.first]

    def skipped(self, slab: Slab) -> int:
        """How many columns of its first cores lie before both the window and the diagonal."""
        return (min(self.first, self.offset + slab.first) - slab.left) // slab.unit

    def in_window(self, rows: list[np.ndarray]) -> list[np.ndarray]:
        """The newest rows, cut to the window."""
        lengths = range(self.end - self.first - len(rows) + 1, self.end - self.first + 1)
        pairs = zip(rows, lengths, strict=True)
        return [row[:, :, -length * self.size :] for row, length in pairs if length > 0]

    def _move_window(self, first: int) -> list[Slab]:
        """Take out the slabs that lie wholly before this column."""
        self.shared_first = first
        self.narrow(max(first, self.first))
        count = sum(self.offset + slab.first + slab.height <= first for slab in self.slabs)
        passed, self.slabs = self.slabs[:count], self.slabs[count:]
        return passed

    def _waiting_as_slabs(self, error: float) -> list[Slab]:
        slabs, weigh = [], partial(matrix.transformed, matrix=self._weighting)
        for at in range(0, len(self.waiting), LOWEST):
            rows, first = self.waiting[at : at + LOWEST], self.rows - len(self.waiting) + at
            length, trains = rows[0].shape[2] // self.size, []
            shape = matrix.LAYERS, LOWEST, _round_up(length + LOWEST - 1, LOWEST), self.size**2
            tiles = np.zeros(shape, rows[0].dtype)
            for point in range(len(rows[0])):
                for place, row in enumerate(rows):
                    own = row[point].reshape(2, -1, shape[3])
                    tiles[:, place, length + place - own.shape[1] : length + place] = own
                trains.append(matrix.compress(tiles.reshape(-1, *shape[2:]), error, weigh))
            slabs.append(self._slab(first, LOWEST, trains, self.offset + first + 1 - length))
        return slabs

    def _merge_equal_slabs(self, error: float) -> None:
        """Of three equally high slabs, the older two merge, which may make three again."""
        for older in range(len(self.slabs) - 3, -1, -2):
            if len({slab.height for slab in self.slabs[older : older + 3]}) > 1:
                break
            upper, lower = self.slabs[older : older + 2]
            self.slabs[older : older + 2] = [self._merged(upper, lower, error)]

    def _merged(self, older: Slab, newer: Slab, error: float) -> Slab:
        height, shift, trains = 2 * older.height, newer.left - older.left, []
        columns = _round_up(self.offset + older.first + height - older.left, height)
        for pair in zip(older.stack.trains, newer.stack.trains, strict=True):
            upper, lower = (matrix.with_transformed_tiles(x, self._weighting) for x in pair)
            trains.append(matrix.merge(upper, lower, columns, error, shift))
        return self._slab(older.first, height, trains, older.left)

    def _slab(self, first: int, height: int, weighted: list[matrix.Cores], left: int) -> Slab:
        trains = [matrix.with_transformed_tiles(x, self._unweighting) for x in weighted]
        return Slab(first, height, TileStack(trains), left)

    def _expand(self, slab: Slab, rows: slice) -> list[np.ndarray]:
        values = np.array([matrix.expand(train, rows) for train in slab.stack.trains])
        values = values.reshape(*values.shape[:3], -1, self.size)
        ends = self.offset + slab.first - slab.left + np.arange(slab.height)[rows] + 1
        return [values[:, :, place, : end * self.size] for place, end in enumerate(ends)]


def _finished(slab: Slab, error: float) -> Slab:
    return replace(slab, stack=TileStack([matrix.finish(t, error) for t in slab.stack.trains]))


def _round_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple
