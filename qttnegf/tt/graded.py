"""A train with the weights of its bonds, which can be truncated further at no cost."""

import numpy as np

from qttnegf.tt.train import Train


class Graded:
    """For a train as rounding and fitting leave it, with each bond's directions by falling weight.

    A truncation then only drops the last ones. Of any other train it finds few to drop.
    """

    def __init__(self, train: Train) -> None:
        left, right = _squares(train.cores), _squares([core.T for core in train.cores[::-1]])
        self.train, self.norm = train, float(left[-1][0]) ** 0.5
        pairs = zip(left[:-1], right[-2::-1], strict=True)
        self._tails = [(a * b)[::-1].cumsum() for a, b in pairs]

    def bonds(self, error: float) -> np.ndarray:
        """How many directions each bond keeps, if it may drop this Frobenius norm."""
        return np.array([len(t) - t.searchsorted(error**2) or 1 for t in self._tails], int)

    def within(self, error: float) -> Train:
        bonds = self.bonds(error).tolist()
        pairs = zip(self.train.cores, [1, *bonds], [*bonds, 1], strict=True)
        return Train(core[:left, :, :right] for core, left, right in pairs)


def _squares(cores: list[np.ndarray]) -> list[np.ndarray]:
    """After each core, the squared norm of all cores so far in each direction of the bond."""
    squares, gram = [], np.ones((1, 1))
    for core in cores:
        rows = core.reshape(len(core), -1)
        shape = (-1, core.shape[2])
        gram = rows.reshape(shape).conj().T.dot(gram.dot(rows).reshape(shape))
        squares.append(abs(gram.diagonal()))
    return squares
