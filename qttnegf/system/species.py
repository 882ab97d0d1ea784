"""Which momenta of a function are solved for, and how the others follow from them.

Symmetry relates the two components X^> − X^< and i(X^> + X^<) at different k, perhaps through a
complex conjugate. If such an operation leaves every k in place, there is a basis T(k) of flavours
in which the function is real, which makes its algebra four times as cheap. The solvers hold

    Y(k) = T† X(k) T / unit,    with unit = i for a real fermion, and else 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qttnegf.system.symmetry import Operation
from qttnegf.system.zone import Zone

FERMION, BOSON = -1, 1
_MOST_FLAVOURS_IN_ONE_PRODUCT = 3  # up to here U ⊗ conj U is faster than one side after the other
_BRANCH_CUT = 1.0  # an angle that no lattice momentum has, so that no root depends on rounding


def rotated(matrices: np.ndarray | None, values: np.ndarray) -> np.ndarray:
    """U X U† for U as (k, a, b) and X as (k, a, b, …). None stands for 1."""
    if matrices is None or not values.size:
        return values
    points, count = values.shape[:2]
    matrices = matrices.astype(np.promote_types(values.dtype, np.complex64), copy=False)
    if count <= _MOST_FLAVOURS_IN_ONE_PRODUCT:
        both = matrices[:, :, None, :, None] * matrices.conj()[:, None, :, None, :]
        flat = values.reshape(points, count**2, -1)
        return (both.reshape(points, count**2, count**2) @ flat).reshape(values.shape)
    half = (matrices @ values.reshape(points, count, -1)).reshape(points, count, count, -1)
    return (matrices.conj()[:, None] @ half).reshape(values.shape)


@dataclass(frozen=True)
class Images:
    """How X at some momenta follows from Y at the solved points."""

    rows: np.ndarray
    """For each momentum, the place of its solved point."""
    conjugated: np.ndarray
    rotations: np.ndarray | None
    statistics: int
    unit: complex

    def __call__(self, values: np.ndarray, partner: np.ndarray | None = None) -> np.ndarray:
        """X as (k, a, b, …) from a component of Y as (row, a, b, …).

        Conjugation swaps greater and lesser. So for one of those, `partner` is the other.
        """
        found = values[self.rows]
        if self.conjugated.any():
            source, sign = (values, 1) if partner is None else (partner, -1)
            mirrored = source[self.rows[self.conjugated]].conj()
            found[self.conjugated] = mirrored if sign == self.statistics else -mirrored
        return rotated(self.rotations, found if self.unit == 1 else self.unit * found)

    def restricted(self, kept: np.ndarray, rows: np.ndarray) -> "Images":
        """Only the `kept` momenta, whose solved points now have the places `rows`."""
        rotations = None if self.rotations is None else self.rotations[kept]
        return replace(self, rows=rows, conjugated=self.conjugated[kept], rotations=rotations)


class Species:
    """A kind of two-time function: its statistics ξ, its flavours and its symmetry.

    `points` are the numbers in `zone` of the points that are solved for, and `weights` their shares
    of the zone, images included.
    """

    def __init__(self, statistics: int, zone: Zone, operations: Sequence[Operation]) -> None:
        self.statistics, self.zone, self.operations = statistics, zone, operations
        self.flavours = len(operations[0].permutation)
        # The zone has the plain operations built in, and only exact hits on its points count.
        self._others = [op for op in operations if not self._built_in(op)]
        lowest, self._chosen = np.arange(len(zone)), np.full(len(zone), -1)
        for number, operation in enumerate(self._others):
            source = zone.locate(operation.source(zone.size, zone.indices))
            self._chosen[source < lowest], lowest = number, np.minimum(source, lowest)
        # The search may have missed a product of two operations, whose points then stay.
        stays = lowest[lowest] != lowest
        lowest[stays], self._chosen[stays] = np.flatnonzero(stays), -1
        self.points = np.flatnonzero(lowest == np.arange(len(zone)))
        self._rows = np.searchsorted(self.points, lowest)
        self.weights: np.ndarray = np.bincount(self._rows, zone.weights)
        self.real, self.basis = self._real_basis()
        """`basis` is T as (point, a, b), or None for 1."""
        self.unit: complex = 1j if self.real and statistics == FERMION else 1

    @classmethod
    def on_one_site(cls, statistics: int, flavours: int, dimension: int, real: bool) -> "Species":
        """That of a local function."""
        identity = np.eye(dimension, dtype=int)
        operations = [Operation.plain(identity, flavours)]
        operations += [Operation.plain(-identity, flavours, conjugates=True)] if real else []
        return cls(statistics, Zone((1,) * dimension, [identity]), operations)

    @property
    def parity(self) -> int:
        """The sign in Y(t′,t) = ±parity · Y(t,t′)†."""
        return 1 if self.unit == 1 else -1

    @cached_property
    def plain_zone(self) -> Zone:
        """The points that differ by more than a plain operation. `zone` may have more."""
        size = self.zone.size
        extra = [op.on_momenta(size) for op in self._others if op.is_plain]
        if not extra:
            return self.zone
        products = (a @ b for a in self.zone.group for b in [self.zone.group[0], *extra])
        return Zone(size, list({matrix.tobytes(): matrix for matrix in products}.values()))

    @cached_property
    def mirror(self) -> Operation | None:
        """An operation that gives X^> from X^< without touching the flavours."""
        return next((op for op in self._others if op.conjugates and op.keeps_flavours), None)

    def images(self, indices: np.ndarray) -> Images:
        """For momentum indices as (k, lattice vector)."""
        points, count = self.zone.locate(indices), self.flavours
        rows, chosen = self._rows[points], self._chosen[points]
        conjugated = np.array([*(op.conjugates for op in self._others), False])[chosen]
        rotations = None
        if count > 1:
            rotations = np.tile(np.eye(count, dtype=complex), (len(points), 1, 1))
            for number, operation in enumerate(self._others):
                here = chosen == number
                rotations[here] = operation.unitary(self.zone.momenta[points[here]])
            if self.basis is not None:
                basis = self.basis[rows]
                rotations @= np.where(conjugated[:, None, None], basis.conj(), basis)
            rotations = (
                None if np.array_equal(rotations, 0 * rotations + np.eye(count)) else rotations
            )
        return Images(rows, conjugated & (not self.real), rotations, self.statistics, self.unit)

    def in_basis(self, matrices: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """T† X T for X as (point, …, a, b) at these places among `points`."""
        if self.basis is None:
            return matrices
        basis = self.basis[rows].reshape(
            len(rows), *[1] * (matrices.ndim - 3), *matrices.shape[-2:]
        )
        return basis.conj().swapaxes(-1, -2) @ matrices @ basis

    def _built_in(self, operation: Operation) -> bool:
        matrix = operation.on_momenta(self.zone.size)
        return operation.is_plain and any(np.array_equal(matrix, g) for g in self.zone.group)

    def _real_basis(self) -> tuple[bool, np.ndarray | None]:
        size, indices = self.zone.size, self.zone.indices[self.points]
        for operation in (op for op in self._others if op.conjugates):
            if self.flavours == 1:  # as stored runs of one band assume
                inverts = np.array_equal(operation.matrix, -np.eye(len(size)))
                if inverts and (self.statistics == BOSON or max(size) == 1):
                    return True, None
            elif np.array_equal(operation.source(size, indices), indices):
                unitary = operation.unitary(self.zone.momenta[self.points])
                if np.abs(unitary - unitary.swapaxes(1, 2)).max() < 1e-9:
                    trivial = operation.keeps_flavours
                    return True, None if trivial else _root(unitary, operation.permutation)
        return False, None


def _root(unitary: np.ndarray, permutation: np.ndarray) -> np.ndarray:
    """T with T Tᵀ = U, for a symmetric U that has one entry in each row."""
    root = np.zeros_like(unitary)
    for a, b in enumerate(permutation):
        turn = np.exp(1j * _BRANCH_CUT)
        phase = np.sqrt(unitary[:, a, b] / turn) * np.sqrt(turn)
        if a == b:
            root[:, a, a] = phase
        elif a < b:
            root[:, [[a], [b]], [a, b]] = phase[:, None, None] * [[1, 1j], [1, -1j]] / 2**0.5
    return root


class ZoneSum:
    """X(R) = (1/N) Σ_k exp(−ik·R) X(k), as far as it comes from the solved points `rows`."""

    def __init__(self, species: Species, rows: np.ndarray, cells: np.ndarray) -> None:
        zone = species.plain_zone
        places = np.full(len(species.points), -1)
        places[rows] = np.arange(len(rows))
        images = species.images(zone.indices)
        kept = places[images.rows] >= 0
        self._images = images.restricted(kept, places[images.rows[kept]])
        self._waves = zone.waves(cells)[:, kept]
        # Without rotations, the images of a point can be summed before they are formed.
        own = self._images.rows[:, None], self._images.conjugated.astype(int)[:, None]
        self._summed = np.zeros((len(rows), 2, len(cells)), complex)
        np.add.at(self._summed, (*own, np.arange(len(cells))), self._waves.T)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """From a component of Y as (row, a, b, …) to (cell, a, b, …)."""
        images, dtype = self._images, np.promote_types(values.dtype, np.complex64)
        if images.rotations is not None:
            return np.tensordot(self._waves.astype(dtype), images(values), 1)
        weights = self._summed.transpose(1, 2, 0).copy()
        weights[1] = weights[1].conj()
        weights = weights.astype(dtype) if weights.imag.any() else weights.real.astype(values.dtype)
        direct, mirrored = np.tensordot(weights, values, 1)
        return (direct + images.statistics * mirrored.conj()) * dtype.type(images.unit)
