"""A two-sided random sketch of a train: a vector of fixed length that is linear in the train.

Any linear combination of many trains can be taken on their sketches, and rebuilt once. Each core
of the sketch is the tensor projected on a random frame to the left of a site and on another to
its right (the streaming tensor train approximation).
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy  # its submodules load on first use

from qttnegf.tt.fit import random_frame
from qttnegf.tt.train import Train, Truncation, feasible_bonds

# A direction is left out below this share of a truncation's error, or as rounding noise.
_FAINT_SHARE, _ROUNDING = 1e-3, 1e-14


class Sketch:
    """Sketches for results whose bonds are at most about `bonds`."""

    def __init__(self, legs: Sequence[int], bonds: Sequence[int]) -> None:
        self.legs = list(legs)
        self.ranks = feasible_bonds(legs, [bond + bond // 3 + 10 for bond in bonds])
        # The left frame is wider, which keeps the least squares problems well conditioned.
        wide = [1]
        for leg, rank in zip(legs, self.ranks, strict=False):
            wide.append(min(wide[-1] * leg, rank + rank // 2 + 6))
        self._left = random_frame(legs, wide[1:])
        self._right = random_frame(legs[::-1], self.ranks[::-1])
        self._shapes = list(zip(wide, legs, [*self.ranks, 1], strict=True))
        self._ends = np.cumsum([np.prod(shape) for shape in self._shapes])

    def __len__(self) -> int:
        return int(self._ends[-1])

    def of(self, train: Train) -> np.ndarray:
        rights = [np.ones((1, 1))]
        for core, frame in zip(train.mirrored().cores, self._right, strict=False):
            opened = (rights[-1] @ core.reshape(len(core), -1)).reshape(-1, core.shape[2])
            rights.append(frame.reshape(len(opened), -1).T @ opened)
        parts, left = [], np.ones((1, 1))
        for site, core in enumerate(train.cores):
            opened = (left @ core.reshape(len(core), -1)).reshape(-1, core.shape[2])
            parts.append((opened @ rights.pop().T).ravel())
            if rights:
                left = self._left[site].reshape(len(opened), -1).T @ opened
        return np.concatenate(parts, dtype=complex)

    def rebuild(self, sketch: np.ndarray, truncation: Truncation) -> Train:
        """The train that has this sketch. It can be trusted if the sketch `holds` its bonds."""
        parts = np.split(sketch, self._ends[:-1])
        cores, projector = [], np.ones((1, 1))
        faint = max(_ROUNDING, _FAINT_SHARE * truncation.cutoff**0.5)
        for site, (part, (wide, leg, rank)) in enumerate(zip(parts, self._shapes, strict=True)):
            core = (projector @ part.reshape(wide, -1)).reshape(-1, rank)
            if site < len(self._left):
                middle = self._left[site].reshape(wide * leg, -1).T @ part.reshape(-1, rank)
                # A pivoted QR factorization shows which directions are too faint to matter.
                q, r, order = scipy.linalg.qr(middle, mode="economic", pivoting=True)
                keep = int(np.count_nonzero(abs(r.diagonal()) > faint * abs(r[0, 0])))
                if keep == 0:
                    return Train.constant(0j, self.legs)
                core = scipy.linalg.solve_triangular(
                    r[:keep, :keep], core[:, order[:keep]].T, trans="T", check_finite=False
                ).T
                projector = q[:, :keep].conj().T
            cores.append(core.reshape(-1, leg, core.shape[1]))
        return Train(cores).rounded(truncation)

    def holds(self, bonds: Sequence[int]) -> bool:
        """Whether a result with these bonds left enough of the sketch unused."""
        needed = feasible_bonds(self.legs, [bond + bond // 5 + 6 for bond in bonds])
        return all(need <= rank for need, rank in zip(needed, self.ranks, strict=True))
