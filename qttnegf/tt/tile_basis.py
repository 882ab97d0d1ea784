"""Tiles as combinations of a few orthonormal ones.

Where a function changes slowly with t + t′, its tiles differ only in the lag t − t′, and about
fifteen of them span all others. A basis then serves for row after row, and seldom has to grow.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from qttnegf.tt import tiles
from qttnegf.tt.svd import hermitian_eigen

# A projection rounds a tile by up to so many units in the last place.
_ROUNDING = 16
# A new basis is this much more accurate than asked, so that the next row fits as well.
_MARGIN = 2
# A renewal pays once a basis has grown by so many tiles.
_MOST_GROWTH = 3
# A tile below so many allowed errors is mostly noise.
_FAINTEST = 30
# A row's first tiles count as zero while they are below this share of the allowed error.
_EMPTY_SHARE = 0.25


@dataclass(frozen=True)
class Basis:
    """A row of tiles, as (tile, entry), is coefficients @ basis.tiles."""

    tiles: np.ndarray
    settled: int = 0
    """The first so many are from the last renewal, with those first that most tiles need."""
    family: object = field(default_factory=object)
    """The same for all bases that have grown from one renewal, and so share their first tiles."""

    @classmethod
    def empty(cls, entries: int, dtype: np.dtype) -> Basis:
        return cls(np.empty((0, entries), dtype))

    def __len__(self) -> int:
        return len(self.tiles)

    @property
    def overgrown(self) -> bool:
        return len(self) >= self.settled + _MOST_GROWTH

    def fit(self, row: np.ndarray, allowed: float) -> tuple[np.ndarray, Basis]:
        """The coefficients of a row, and this basis, grown until each tile is within `allowed`."""
        faint = (_EMPTY_SHARE * allowed) ** 2
        empty = int(np.argmin(_squares(row) <= faint)) if _squares(row[0]) <= faint else 0
        found, basis = self._fit(row[empty:], allowed)
        if empty:
            found = np.vstack([np.zeros((empty, len(basis)), found.dtype), found])
        return found, basis

    def _fit(self, row: np.ndarray, allowed: float) -> tuple[np.ndarray, Basis]:
        basis = self.tiles
        coefficients = row @ np.conj(basis.T, order="C")
        residual = coefficients @ basis
        residual -= row
        squares = _squares(residual)
        # A row that is not a number adds nothing.
        if not squares.max() > allowed**2 or not squares.max() > _rounding(row) ** 2:
            return coefficients, self
        wanted = (max(allowed, _rounding(row)) / _MARGIN) ** 2
        while len(basis) < row.shape[1] and squares.max(initial=0) > wanted:
            worst = squares.argmax()
            new, squares[worst] = _outside(residual[worst], basis), 0
            residual = residual[squares > wanted]
            # Rounding leaves errors within the basis. No new tile can remove those, and one that
            # is made of them would not be orthogonal to the others.
            if _squares(new) > wanted:
                new = _outside(new, basis)
                new /= np.linalg.norm(new)
                basis = np.vstack([basis, new])
                residual -= np.outer(residual @ new.conj(), new)
            else:
                residual = _outside(residual, basis)
            squares = _squares(residual)
        more = row @ basis[len(self) :].conj().T
        return np.hstack([coefficients, more]), replace(self, tiles=basis)

    def renewed(self, coefficients: np.ndarray, allowed: float) -> tuple[np.ndarray, Basis]:
        """The same tiles in a basis of only what they need."""
        if not len(self):
            return coefficients, self
        allowed = max(allowed, _rounding(coefficients))
        left, rotation = tiles.split(coefficients, allowed / _MARGIN)
        # The many faint tiles at long lags count as much as the few large ones, so that they need
        # only the first tiles of the basis.
        equal = left / np.sqrt(_squares(left) + (_FAINTEST * allowed) ** 2)[:, None]
        order = hermitian_eigen(equal.conj().T @ equal)[1][:, ::-1].copy()
        left, rotation = left @ order, order.conj().T @ rotation
        # Without this, the rounding errors of all renewals would add up.
        new = tiles.orthonormal_rows(rotation @ self.tiles).astype(self.tiles.dtype)
        return left.astype(new.dtype), Basis(new, len(new))

    def padded(self, coefficients: np.ndarray) -> np.ndarray:
        """Coefficients from before this basis had grown."""
        if coefficients.shape[1] == len(self):
            return coefficients
        wide = np.zeros((len(coefficients), len(self)), coefficients.dtype)
        wide[:, : coefficients.shape[1]] = coefficients
        return wide


def as_strip(rows: list[np.ndarray], bases: list[Basis], size: int) -> np.ndarray:
    """From the coefficients of each member to (point, component, column, node)."""
    values = np.empty((len(rows), len(rows[0]), size * size), rows[0].dtype)
    for place, coefficients, basis in zip(values, rows, bases, strict=True):
        np.matmul(coefficients, basis.tiles[: coefficients.shape[1]], out=place)
    return values.reshape(len(rows) // 2, 2, -1, size)


def _outside(values: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """The part of each tile that is orthogonal to the basis."""
    return values - (values.conj() @ basis.T).conj() @ basis


def _squares(values: np.ndarray) -> np.ndarray:
    return np.vecdot(values, values).real


def _rounding(row: np.ndarray) -> float:
    return _ROUNDING * float(np.finfo(row.dtype).eps * np.sqrt(_squares(row).max()))
