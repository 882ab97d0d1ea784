"""Tile trains of one shape, which can be cut to lower bonds at no cost."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from qttnegf.tt.tiles.matrix import Cores


class TileStack:
    def __init__(self, trains: list[Cores]) -> None:
        self.trains = trains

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
