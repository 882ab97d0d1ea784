"""A two-sided random sketch of a train: a vector of fixed length that is linear in the train.

Any linear combination of many trains can be taken on their sketches, and rebuilt once. Each core
of the sketch is the tensor projected on a random frame to the left of a site and on another to
its right (the streaming tensor train approximation).
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from qttnegf.tt.fit import random_frame
from qttnegf.tt.svd import hermitian_eigen, inverse_triangles, left_singular
from qttnegf.tt.train import Train, Truncation, feasible_bonds

# A direction is damped below this share of a truncation's error. The others are shares of a
# matrix's norm: rounding noise, and that of its Gram matrix.
_FAINT_SHARE, _ROUNDING, _GRAM_ROUNDING = 3e-3, 1e-14, 5e-8
_TINY = 1e-100  # stands for the norm of a train that is zero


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
        sites = zip(wide, legs, [*self.ranks, 1], strict=True)
        self._shapes = [*sites, *zip(wide[1:], self.ranks, strict=True)]
        """Of the tensor between the two frames: at each site, and then at each bond."""
        self._ends = np.cumsum([np.prod(shape) for shape in self._shapes])

    def __len__(self) -> int:
        return int(self._ends[-1])

    def of(self, train: Train) -> np.ndarray:
        rights = [np.ones((1, 1))]
        for core, frame in zip(train.mirrored().cores, self._right, strict=False):
            opened = (rights[-1] @ core.reshape(len(core), -1)).reshape(-1, core.shape[2])
            rights.append(frame.reshape(len(opened), -1).T @ opened)
        sites, bonds, left = [], [], np.ones((1, 1))
        for site, core in enumerate(train.cores):
            right = rights.pop().T
            opened = (left @ core.reshape(len(core), -1)).reshape(-1, core.shape[2])
            sites.append((opened @ right).ravel())
            if rights:
                left = self._left[site].reshape(len(opened), -1).T @ opened
                bonds.append((left @ right).ravel())
        return np.concatenate(sites + bonds, dtype=complex)

    def rebuild(self, sketches: np.ndarray, truncation: Truncation) -> list[Train]:
        """The trains that have these rows as sketches, trusted if the sketch `holds` their bonds.

        All sketches have one shape, so each step is taken for the whole batch at once.
        """
        count, length = len(sketches), len(self.legs)
        pieces = zip(np.split(sketches, self._ends[:-1], axis=1), self._shapes, strict=True)
        parts = [piece.reshape(count, *shape) for piece, shape in pieces]
        cores, projector = [], np.ones((count, 1, 1))
        roots = [projector]  # of the Gram matrix of the cores left of each bond
        for part, middle in zip(parts, parts[length:], strict=False):
            inverse, following = _pseudoinverse(middle, truncation)
            wide, rank = part.shape[1], inverse.shape[1]
            core = projector @ part[..., :rank].reshape(count, wide, -1)
            cores.append(core.reshape(count, -1, rank) @ inverse)
            opened = roots[-1] @ cores[-1].reshape(count, roots[-1].shape[2], -1)
            opened, projector = opened.reshape(count, -1, rank), following
            roots.append(_root(opened, _GRAM_ROUNDING * _norms(opened)))
        cores.append((projector @ parts[length - 1][..., 0]).reshape(count, -1, 1))
        return self._rounded(cores, roots, truncation)

    def _rounded(
        self, cores: list[np.ndarray], roots: list[np.ndarray], truncation: Truncation
    ) -> list[Train]:
        """From right to left. A train with a smaller bond than the batch's is padded with zeros."""
        count, size = len(cores[0]), float(math.prod(self.legs))
        carry, lost, bonds = np.ones((count, 1, 1)), np.zeros(count), [[1] * count]
        for site in range(len(cores) - 1, 0, -1):
            # Its axes are (train, left bond, leg and new right bond).
            matrix = (cores[site] @ carry).reshape(count, roots[site].shape[2], -1)
            squares, rows = _right_singular(roots[site] @ matrix, truncation)
            kept, dropped = np.transpose([truncation.kept(row, size) for row in squares.tolist()])
            most = int(kept.max())
            rows = rows[:, :most] * (np.arange(most) < kept[:, None])[..., None]
            cores[site], carry, lost = rows, matrix @ _adjoint(rows), lost + dropped
            bonds.insert(0, kept.astype(int).tolist())
        cores[0] = (cores[0] @ carry).reshape(count, 1, -1)

        def train(number: int) -> Train:
            edges = [1, *(bond[number] for bond in bonds)]
            own = (
                core[number, :left].reshape(left, leg, -1)[..., :right].copy()
                for core, leg, left, right in zip(cores, self.legs, edges, edges[1:], strict=False)
            )
            return Train(own, math.sqrt(lost[number] / size))

        return [train(number) for number in range(count)]

    def holds(self, bonds: Sequence[int]) -> bool:
        """Whether a result with these bonds left enough of the sketch unused."""
        needed = feasible_bonds(self.legs, _with_room(np.array(bonds, int)))
        return all(need <= rank for need, rank in zip(needed, self.ranks, strict=True))


def _with_room(bonds: np.ndarray) -> np.ndarray:
    """So many random directions find these bonds, with a few per cent more than the least error."""
    return bonds + bonds // 5 + 6


def _adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(1, 2)


def _norms(matrices: np.ndarray) -> np.ndarray:
    parts = matrices.reshape(len(matrices), -1).view(float)
    return np.sqrt(np.vecdot(parts, parts)) + _TINY


def _root(matrices: np.ndarray, damping: np.ndarray) -> np.ndarray:
    """The upper triangle R with R†R = M†M + damping², for each M."""
    gram, diagonal = _adjoint(matrices) @ matrices, np.arange(matrices.shape[2])
    gram[:, diagonal, diagonal] += damping[:, None] ** 2
    return np.linalg.cholesky(gram, upper=True)


def _pseudoinverse(matrices: np.ndarray, truncation: Truncation) -> tuple[np.ndarray, np.ndarray]:
    """R⁻¹ and Q†, whose product inverts as many first columns of each matrix as it needs.

    Directions too faint to matter are damped.
    """
    _, rows, columns = matrices.shape
    norms = _norms(matrices)
    # The frames are nearly orthonormal, so an entry of a sketch is as large as one of its train.
    allowed = np.array([truncation.allowance(norm, rows * columns) for norm in norms.tolist()])
    noise = norms * (_GRAM_ROUNDING if truncation.allows_gram else _ROUNDING)
    damping = np.maximum(_FAINT_SHARE * allowed, noise)
    if truncation.allows_gram:
        q, r = None, _root(matrices, damping)
    else:
        damped = np.concatenate([matrices, np.multiply.outer(damping, np.eye(columns))], axis=1)
        q, r = np.linalg.qr(damped)
    used = _columns_needed(r, rows, allowed)
    most = used.max()
    mask = (np.arange(most) < used[:, None])[:, None]
    inverse = inverse_triangles(r[:, :most, :most]) * mask
    return inverse, _adjoint(matrices[..., :most] @ inverse if q is None else q[:, :rows, :most])


def _columns_needed(triangles: np.ndarray, rows: int, allowed: np.ndarray) -> np.ndarray:
    """For each matrix QR. Most trains need far fewer than the one that the sketch was made for.

    The columns are random, so R[j:, j:] is a sample of what the first j of them miss.
    """
    columns, parts = triangles.shape[2], np.ascontiguousarray(triangles).view(float)
    taken = np.arange(columns)
    missed = np.vecdot(parts, parts)[:, ::-1].cumsum(axis=1)[:, ::-1]
    share = (1 - taken / rows) * (1 - taken / columns)
    enough = (missed > share * allowed[:, None] ** 2).sum(axis=1)
    return np.minimum(_with_room(enough), columns)


def _right_singular(matrices: np.ndarray, truncation: Truncation) -> tuple[np.ndarray, np.ndarray]:
    """The falling squared singular values of each matrix, and its singular vectors as rows."""
    if not truncation.allows_gram:
        factors = [left_singular(matrix.T) for matrix in matrices]
        return np.array([s for _, s in factors]) ** 2, np.array([u.T for u, _ in factors])
    wide = matrices.shape[1] < matrices.shape[2]
    squares, vectors = hermitian_eigen(
        matrices @ _adjoint(matrices) if wide else _adjoint(matrices) @ matrices
    )
    squares, rows = np.maximum(squares[:, ::-1], 0), _adjoint(vectors[..., ::-1])
    if wide:
        rows = rows @ matrices / np.sqrt(squares + _TINY**2)[..., None]
    return squares, rows
