"""The `Integral` over a history whose newest rows are fitted to a small basis of tiles.

The kernel is fitted to a basis of its own, and the products go by pairs of basis tiles
(`tt/tile_pairs.py`). All bands that the history's basis spans share one set of pairs. Where the
kernel decays soon, the few rows that it reaches are at hand as one block, and no band is needed.
"""

from collections.abc import Callable
from functools import cache, lru_cache

import numpy as np

from qttnegf.solvers.causal.history import History
from qttnegf.solvers.causal.integral import Integral, Limits, Piece, squares
from qttnegf.solvers.causal.strips import SPECTRAL, STATISTICAL
from qttnegf.solvers.causal.waiting import FittedRows
from qttnegf.tt import tiles
from qttnegf.tt.tile_basis import Basis, as_strip
from qttnegf.tt.tile_pairs import Part, Row, add_pairs, block_weights, pair_weights

# A pair is left out if its weights are below this, per allowed error and edge of a tile.
_PAIR_SHARE = 0.5
# A band has lost this share of the truncation in a typical tile, and may lose as much again.
_TYPICAL_LOSS = 0.25
# With fewer rows × bonds than this, as for a small change of the kernel, pairs save nothing.
_LEAST_WORK_IN_PAIRS = 60
# A block has some rows more than the kernel reaches, since that varies. The deepest takes the room
# of about five strips.
_SPARE_ROWS, _DEEPEST_BLOCK = 4, 100


class FittedIntegral(Integral):
    """Members run over (point, component), so `member ^ 1` is the other component."""

    def __init__(self, history: History, waiting: FittedRows, bases: list[Basis]) -> None:
        """`bases` are the kernel's on the last panel, or an empty list."""
        super().__init__(history)
        self._waiting, entries = waiting, history.size**2
        self._bases = list(bases) or [Basis.empty(entries, b.tiles.dtype) for b in waiting.bases]
        self._coefficients: list[np.ndarray] = []
        self._error = self._tile_error = 0.0
        self.depths: list[int] = []
        """For each member, the rows that are worth keeping as a block."""

    @property
    def kernel(self) -> np.ndarray:
        return as_strip(self._coefficients, self._bases, self.history.size)

    def next_bases(self) -> list[Basis]:
        return [
            basis.renewed(coefficients, self._tile_error)[1] if basis.overgrown else basis
            for coefficients, basis in zip(self._coefficients, self._bases, strict=True)
        ]

    def update(self, kernel: np.ndarray, error: float) -> None:
        history, p, old = self.history, self.history.size, self._coefficients
        self._coefficients, self._error = [], error
        # The errors of all the kernel's tiles add up in squares, each spread over p nodes.
        self._tile_error = error * min(1, p / kernel.shape[2] ** 0.5)
        for member, row in enumerate(kernel.reshape(len(self._bases), -1, p * p)):
            found, self._bases[member] = self._bases[member].fit(row, self._tile_error)
            self._coefficients.append(found)
        changes = self._coefficients
        if old:
            changes = [c - b.padded(o) for c, o, b in zip(changes, old, self._bases, strict=True)]
        else:
            self.result = np.zeros_like(kernel)
        norms = np.array([squares(change) for change in changes]).reshape(len(kernel), 2, -1)
        limits = Limits(norms, p, error)
        self._add_pieces(limits, changes)
        stop = history.end - history.origin
        if count := history.defects.reach(limits.squares[:, :, :stop], error):
            columns = slice((stop - count) * p, stop * p)
            change = kernel[:, :, columns]
            if old:
                change = as_strip([c[stop - count : stop] for c in changes], self._bases, p)
            history.defects.mend(change, self.result[:, :, columns])

    def _add_pieces(self, limits: Limits, kernel: list[np.ndarray]) -> None:
        @lru_cache(2)
        def expanded(member: int) -> np.ndarray:
            return (kernel[member] @ self._bases[member].tiles).reshape(-1, self.history.size)

        row = cache(lambda member: Row(kernel[member], self._tile_error))
        by_member: dict[int, list[Piece]] = {member: [] for member in self._add_blocks(row)}
        if not by_member:
            return
        for piece in [*self._pieces(limits), *self._waiting_pieces(limits)]:
            if piece.member in by_member:
                by_member[piece.member].append(piece)
        for member, pieces in by_member.items():
            shared, in_pairs = [], sum(map(_work, pieces)) > _LEAST_WORK_IN_PAIRS
            for piece in pieces:
                if in_pairs and (rotation := self._rotation(piece)) is not None:
                    shared.append(_part(piece, rotation))
                elif _work(piece) > _LEAST_WORK_IN_PAIRS:
                    own = piece.cores[-1][:, :, 0]
                    part = _part(piece, np.eye(len(own), dtype=own.dtype))
                    self._add_in_pairs(member, [part], own, row)
                else:
                    spectral = expanded(member - member % 2 + SPECTRAL)
                    self._add_directly(piece, spectral, expanded(member ^ 1).conj())
            if shared:
                self._add_in_pairs(member, shared, self._waiting.bases[member].tiles, row)

    def _add_blocks(self, kernel: Callable[[int], Row]) -> list[int]:
        """Add the members whose block has all rows that the kernel reaches, and give the others."""
        history, others, depths = self.history, [], []
        stop, width = history.end - history.origin, history.end - history.first
        for member, block in enumerate(self._waiting.recent):
            rows = kernel(member - member % 2 + SPECTRAL), kernel(member ^ 1)
            reach = max(stop - min(row.first for row in rows), 0)
            # A kernel that reaches back to t = 0 outgrows any block.
            wanted = reach + _SPARE_ROWS
            depths.append(wanted if wanted <= min(_DEEPEST_BLOCK, history.rows) else 0)
            if reach > len(block):
                others.append(member)
            elif reach:
                on_rows, on_columns = (row[min(row.first, stop) : stop] for row in rows)
                forward, backward = block_weights(block, on_rows, on_columns)
                basis = self._waiting.bases[member].tiles
                self._add_weighted(member, forward[:, :, -width:], backward, basis, stop)
        self.depths = self.depths or depths
        return others

    def _waiting_pieces(self, limits: Limits) -> list[Piece]:
        history, waiting = self.history, self._waiting
        stop, first = history.end - history.origin, history.first - history.origin
        if not (count := min(len(waiting), stop - first)):
            return []
        pieces, rows = [], slice(stop - count, stop)
        for member, allowed in enumerate(limits.of_rows(rows.start, stop).ravel()):
            if bond := waiting.needed(member, allowed):
                values = waiting.coefficients(member)[-count:, first - stop :, :bond]
                cores = [values, waiting.bases[member].tiles[:bond, :, None]]
                pieces.append(Piece(member, None, cores, rows, first, allowed))
        return pieces

    def _rotation(self, piece: Piece) -> np.ndarray | None:
        """From the piece's last bond to the history's basis, if that spans it."""
        history, bond = self.history, len(piece.cores[-1])
        if piece.band is None:
            return np.eye(bond, dtype=self.result.dtype)
        count = piece.band.height * (piece.rows.stop - piece.left)
        usual = _TYPICAL_LOSS * history.truncation * history.size * count**0.5
        basis = self._waiting.bases[piece.member]
        return piece.band.stack.rotation(piece.member, bond, basis, piece.allowed, usual)

    def _add_directly(self, piece: Piece, spectral: np.ndarray, crossed: np.ndarray) -> None:
        p = self.history.size
        backward = piece.multiply(spectral, crossed, self.result[divmod(piece.member, 2)])
        rows = slice(piece.rows.start * p, piece.rows.stop * p)
        self.result[piece.member // 2, STATISTICAL, rows] += self.history.parity * backward.conj()

    def _add_in_pairs(
        self, member: int, parts: list[Part], basis: np.ndarray, kernel: Callable[[int], Row]
    ) -> None:
        weights = pair_weights(parts, kernel(member - member % 2 + SPECTRAL), kernel(member ^ 1))
        self._add_weighted(member, *weights, basis, parts[-1].rows.stop)

    def _add_weighted(
        self, member: int, forward: np.ndarray, backward: np.ndarray, basis: np.ndarray, stop: int
    ) -> None:
        """The pairs of a basis with the kernel's, in the columns of tiles before `stop`."""
        p, (point, component) = self.history.size, divmod(member, 2)
        spectral, crossed = 2 * point + SPECTRAL, member ^ 1
        own = basis[: forward.shape[1]].reshape(-1, p, p)
        ahead, behind = (self._bases[m].tiles.reshape(-1, p, p) for m in (spectral, crossed))
        result = self.result[point].reshape(2, -1, p * p)[:, :stop]
        negligible, adjoint = _PAIR_SHARE * self._error * p, self.history.parity * own.conj().mT
        add_pairs(forward, own, ahead, negligible, result[component])
        add_pairs(backward, adjoint, behind, negligible, result[STATISTICAL])


def _work(piece: Piece) -> int:
    return (piece.rows.stop - piece.rows.start) * len(piece.cores[-1])


def _part(piece: Piece, rotation: np.ndarray) -> Part:
    return Part(tiles.tile_coefficients(piece.cores[:-1]), rotation, piece.rows, piece.left)
