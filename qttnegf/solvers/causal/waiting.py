"""The newest rows of a history, which wait until there are enough of them for a band.

A row is (point, component, column, node), and a member is one point and component.
"""

import numpy as np

from qttnegf.tt import tiles
from qttnegf.tt.tile_basis import Basis, as_strip


class DenseRows:
    """Rows as they were computed."""

    def __init__(self, weighting: np.ndarray) -> None:
        self._weighting = weighting
        self.rows: list[np.ndarray] = []
        self.squares: np.ndarray | float = 0.0
        """Of all rows together, for each point and component."""

    def __len__(self) -> int:
        return len(self.rows)

    def append(self, row: np.ndarray, error: float) -> None:
        self.rows.append(row)
        entries = row.reshape(len(row), 2, -1)
        self.squares += np.vecdot(entries, entries).real.astype(float)

    def last(self, count: int, columns: int) -> list[np.ndarray]:
        """Up to `count` newest rows, each with up to so many last columns of tiles."""
        return [row[:, :, -columns * len(self._weighting) :] for row in self.rows[-count:]]

    def length(self, row: int) -> int:
        """In tiles."""
        return self.rows[row].shape[2] // len(self._weighting)

    def trains(self, first: int, shape: tuple[int, int], error: float) -> list[tiles.Cores]:
        """For each member, the weighted train of so many rows and columns, from the row `first`."""
        rows, length = self.rows[first : first + shape[0]], self.length(first)
        weighting, trains = self._weighting.astype(rows[0].dtype), []
        matrix = np.zeros((*shape, weighting.size), rows[0].dtype)
        for member in np.ndindex(rows[0].shape[:2]):
            for end, (place, row) in enumerate(zip(matrix, rows, strict=False), length):
                weighted = tiles.transformed(row[member], weighting)
                place[end - len(weighted) : end] = weighted
            trains.append(tiles.compress(matrix, error))
        return trains

    def clear(self, error: float) -> None:
        self.rows, self.squares = [], 0.0


class FittedRows:
    """Rows as coefficients (tile, basis tile), in a basis that each member carries along."""

    def __init__(self, weighting: np.ndarray, members: int, dtype: np.dtype, finer: float) -> None:
        """They are fitted so many times more accurately than a band is truncated."""
        self._weighting, self._size, self._finer = weighting, len(weighting), finer
        self.bases = [Basis.empty(weighting.size, dtype)] * members
        self.rows: list[list[np.ndarray]] = []
        self._cleared: list[list[np.ndarray]] = []
        self.recent = [np.zeros((0, 0, 0), dtype)] * members
        """For each member the newest rows, waiting or not, as (row, basis tile, column)."""

    def __len__(self) -> int:
        return len(self.rows)

    def append(self, row: np.ndarray, error: float) -> None:
        fitted, allowed = [], error * self._size / self._finer
        for member, values in enumerate(row.reshape(len(self.bases), -1, self._size**2)):
            coefficients, self.bases[member] = self.bases[member].fit(values, allowed)
            fitted.append(coefficients)
        self.rows.append(fitted)
        self._cleared = self._cleared[-1:] if len(self.rows) == 1 else []

    def remember(self, depths: list[int], columns: int) -> None:
        """Add the last row to `recent`, which keeps so many rows of each member, and columns."""
        for member, (old, depth) in enumerate(zip(self.recent, depths, strict=True)):
            row = (self.rows or self._cleared)[-1][member][-columns:]
            count, left = min(len(old) + 1, depth), min(old.shape[2], columns - 1)
            new = np.zeros((count, len(self.bases[member]), columns), old.dtype)
            if count > 1:
                new[:-1, : old.shape[1], -1 - left : -1] = old[1 - count :, :, -left:]
            new[-1:, : row.shape[1]] = row.T
            self.recent[member] = new

    def last(self, count: int, columns: int) -> list[np.ndarray]:
        """Two are at hand even after `clear`, and more accurate than the band's."""
        rows = [*self._cleared, *self.rows][-count:]
        return [as_strip([c[-columns:] for c in row], self.bases, self._size) for row in rows]

    def length(self, row: int) -> int:
        return len(self.rows[row][0])

    def needed(self, member: int, allowed: float) -> int:
        """How many first tiles of the basis keep the loss of all rows within this norm."""
        squares = np.zeros(len(self.bases[member]))
        for row in self.rows:
            squares[: row[member].shape[1]] += np.vecdot(row[member].T, row[member].T).real
        return int(np.count_nonzero(np.cumsum(squares[::-1]) > allowed**2))

    def coefficients(self, member: int, shape: tuple[int, int] | None = None) -> np.ndarray:
        """As (row, column, basis tile), from the column in which the first row begins."""
        basis, length = self.bases[member].tiles, self.length(0)
        matrix = np.zeros(
            (*(shape or (len(self), length + len(self) - 1)), len(basis)), basis.dtype
        )
        for end, (place, row) in enumerate(zip(matrix, self.rows, strict=False), length):
            place[end - len(row[member]) : end, : row[member].shape[1]] = row[member]
        return matrix

    def trains(self, first: int, shape: tuple[int, int], error: float) -> list[tiles.Cores]:
        """As for `DenseRows`, but `first` is 0: no more rows wait here than one band has."""
        return [
            tiles.compress_combinations(
                self.coefficients(member, shape),
                tiles.transformed(basis.tiles, self._weighting),
                error,
            )
            for member, basis in enumerate(self.bases)
        ]

    def clear(self, error: float) -> None:
        """A basis that has grown keeps only what these rows and the recent ones have needed."""
        ends = np.cumsum([len(row[0]) for row in self.rows])
        for member, basis in enumerate(self.bases):
            if basis.overgrown:
                parts, recent = [row[member] for row in self.rows], self.recent[member].mT
                parts.append(recent.reshape(len(recent) * recent.shape[1], recent.shape[2]))
                joint = np.vstack([basis.padded(part) for part in parts])
                joint, self.bases[member] = basis.renewed(joint, error * self._size / self._finer)
                *parts, older = np.split(joint, ends)
                for row, part in zip(self.rows, parts, strict=True):
                    row[member] = part.copy()
                self.recent[member] = older.reshape(*recent.shape[:2], joint.shape[1]).mT
        self._cleared, self.rows = self.rows[-2:], []
