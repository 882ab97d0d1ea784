"""A train that can be truncated further at no cost, for use at several accuracies."""

import numpy as np

from qttnegf.tt.train import Train


class Graded:
    """For a train as rounding and fitting leave it.

    Its cores have orthonormal rows, and each bond has its directions in the order of their weights.
    So a truncation only drops the last ones.
    """

    def __init__(self, train: Train) -> None:
        self.train, self._tails, gram = train, [], np.ones((1, 1))
        for core in train.cores[:-1]:
            opened = (gram @ core.reshape(len(core), -1)).reshape(-1, core.shape[2])
            gram = core.reshape(len(opened), -1).conj().T @ opened
            self._tails.append(np.cumsum(gram.diagonal().real[::-1]))

    def within(self, error: float) -> Train:
        """The train whose every bond has dropped at most this Frobenius norm."""
        bonds = [max(1, np.count_nonzero(tails > error**2)) for tails in self._tails]
        pairs = zip(self.train.cores, [1, *bonds], [*bonds, 1], strict=True)
        return Train(core[:left, :, :right] for core, left, right in pairs)
