"""Tile trains of one shape, which can be cut to lower bonds at no cost."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qttnegf.tt.tile_basis import Basis
from qttnegf.tt.tiles import Cores


class _Projection(NamedTuple):
    """Of a train's last core on a basis."""

    family: object
    rotation: np.ndarray
    tails: np.ndarray
    """The squared norm that passes through the last 1, 2, … tiles of the basis."""
    outside: np.ndarray
    """The squared norm that the first 1, 2, … indices of the bond lose."""


class TileStack:
    def __init__(self, trains: list[Cores]) -> None:
        self.trains = trains
        self._in_basis: dict[int, _Projection] = {}

    @cached_property
    def _weights(self) -> np.ndarray:
        """For each member and bond, the squared norm that passes through each index."""
        squares = [_bond_weights(train) for train in self.trains]
        widest = max(len(weights) for train in squares for weights in train)
        padded = np.zeros((len(squares), len(squares[0]), widest))
        for places, train in zip(padded, squares, strict=True):
            for place, weights in zip(places, train, strict=True):
                place[: len(weights)] = weights
        return padded

    @cached_property
    def _tails(self) -> np.ndarray:
        """For each member and bond, the norm that is lost with its last 1, 2, … indices."""
        return np.sqrt(np.cumsum(self._weights[..., ::-1], axis=2))

    @cached_property
    def norms(self) -> np.ndarray:
        """The Frobenius norm of each member."""
        return self._tails[:, -1, -1]

    @cached_property
    def _leading(self) -> np.ndarray:
        """For each member, the norm of the first 1, 2, … columns of its first core."""
        squares = [np.vecdot(train[0], train[0]).real.sum(axis=0) for train in self.trains]
        return np.sqrt(np.cumsum(squares, axis=1))

    def faint_columns(self, allowed: np.ndarray) -> list[int]:
        """For each member, how many first columns of its first core stay within this norm."""
        return np.count_nonzero(self._leading <= allowed[:, None], axis=1).tolist()

    def rotation(
        self, member: int, bond: int, basis: Basis, allowed: float, noise: float
    ) -> np.ndarray | None:
        """A member's first `bond` tiles in the fewest tiles of a basis that lose `allowed`.

        Gives (bond, basis tile), or None if more than that and than `noise` lies outside the basis.
        """
        known, most = self._in_basis.get(member), max(allowed, noise) ** 2
        if (
            known is None
            or known.family is not basis.family
            or (len(known.tails) < len(basis) and known.outside[bond - 1] > most)
        ):
            known = self._in_basis[member] = self._projected(member, basis)
        if known.outside[bond - 1] > most or not len(known.tails):
            return None
        spare = known.tails.searchsorted(allowed**2 - known.outside[bond - 1])
        return known.rotation[:bond, : max(len(known.tails) - spare, 1)]

    def _projected(self, member: int, basis: Basis) -> _Projection:
        last = self.trains[member][-1][:, :, 0]
        weights = self._weights[member, -1, : len(last)]
        rotation = last @ basis.tiles.conj().T
        outside = last - rotation @ basis.tiles
        tails = np.cumsum(weights @ np.abs(rotation[:, ::-1]) ** 2)
        lost = np.cumsum(weights * np.vecdot(outside, outside).real)
        return _Projection(basis.family, rotation, tails, lost)

    def truncated(self, allowed: np.ndarray) -> Iterator[tuple[int, Cores]]:
        """Each member that is larger than its `allowed` Frobenius norm, cut by that norm."""
        all_bonds = np.count_nonzero(self._tails > allowed[:, None, None], axis=2).tolist()
        for member, (train, bonds) in enumerate(zip(self.trains, all_bonds, strict=True)):
            if all(bonds):
                sides = zip(train, [None, *bonds], [*bonds, None], strict=True)
                yield member, [core[:left, :, :right] for core, left, right in sides]


def _bond_weights(train: Cores) -> list[np.ndarray]:
    """For each bond, the squared norm that passes through each of its indices."""
    left = train[0].reshape(-1, train[0].shape[2])
    gram = left.conj().T @ left
    weights = [np.abs(gram.diagonal())]
    for core in train[1:-1]:
        bond = core.shape[2]
        weighted = (gram @ core.reshape(len(core), -1)).reshape(-1, bond)
        gram = core.reshape(-1, bond).conj().T @ weighted
        weights.append(np.abs(gram.diagonal()))
    return weights
