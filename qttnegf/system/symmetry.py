"""The symmetries of a model, found by trying operations on its Hamiltonian.

An operation takes flavour a of cell R to flavour π(a) of cell S R + d_a, with a phase s_a and
perhaps the sign (−1)^(Q·R). It may also exchange particles and holes. Geometry only proposes S, π
and d, since orbitals need not be s-like: the phases follow from the hoppings, and then every part
of the Hamiltonian is tested. For X = G^> − G^< or i(G^> + G^<) it gives

    X(k) = U X(Sᵀk + Q) U†,    or with the exchange    X(k) = −U conj X(−Sᵀk + Q) U†,

where U_π(a),a = s_a exp(−ik·d_a).
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from qttnegf.system.bonds import Bonds
from qttnegf.system.zone import Zone, dual_matrix

# Geometry only proposes, so it may be as rough as the centres of Wannier functions are.
_ROUGHLY = 1e-3
# A symmetry that is broken by this share cannot show at the tightest tolerance.
_EXACTLY = 1e-12
# Of the ways to permute flavours that share a position. Missing a symmetry only costs time.
_MOST_PERMUTATIONS = 24


@dataclass(frozen=True, eq=False)
class Operation:
    matrix: np.ndarray
    """S."""
    permutation: np.ndarray
    shifts: np.ndarray
    """d as (flavour, lattice vector)."""
    phases: np.ndarray
    stagger: np.ndarray
    """Q/π."""
    conjugates: bool = False

    @classmethod
    def plain(cls, matrix: np.ndarray, flavours: int, conjugates: bool = False) -> "Operation":
        shifts = np.zeros((flavours, len(matrix)), int)
        return cls(matrix, np.arange(flavours), shifts, np.ones(flavours), shifts[0], conjugates)

    @property
    def keeps_flavours(self) -> bool:
        """Whether U is 1."""
        in_place = np.array_equal(self.permutation, np.arange(len(self.permutation)))
        return in_place and not self.shifts.any() and bool(np.abs(self.phases - 1).max() < 1e-9)

    @property
    def is_plain(self) -> bool:
        """Whether it only says X(k) = X(Sᵀk)."""
        return self.keeps_flavours and not self.conjugates and not self.stagger.any()

    def on_momenta(self, size: Sequence[int]) -> np.ndarray:
        """Sᵀ or −Sᵀ, on momentum indices."""
        return np.rint(dual_matrix(self.matrix, size)).astype(int) * (-1 if self.conjugates else 1)

    def source(self, size: Sequence[int], indices: np.ndarray) -> np.ndarray:
        """The momenta from which X at `indices` follows."""
        return (indices @ self.on_momenta(size).T + self.stagger * np.array(size) // 2) % size

    def on_sites(self, sites: Zone) -> tuple[np.ndarray, np.ndarray]:
        """For each of these irreducible sites R, the number of S R and the sign (−1)^(Q·R)."""
        images = sites.locate(sites.indices @ self.matrix.T)
        return images, 1 - 2 * (sites.indices @ self.stagger % 2)

    def unitary(self, momenta: np.ndarray) -> np.ndarray:
        """U as (k, a, b)."""
        count = len(self.permutation)
        matrices = np.zeros((len(momenta), count, count), complex)
        waves = np.exp(-1j * (momenta @ self.shifts.T))
        matrices[:, self.permutation, np.arange(count)] = self.phases * waves
        return matrices


@dataclass(frozen=True, kw_only=True)
class Invariants:
    """All that a symmetry must keep."""

    size: tuple[int, ...]
    vectors: np.ndarray
    positions: np.ndarray
    """Of the flavours."""
    charges: np.ndarray
    """All flavours must keep theirs, or all reverse it."""
    polarizations: Sequence[Sequence[float]]
    energies: Sequence[Bonds]
    """Terms c†c, which the exchange of particles and holes turns into −conj."""
    currents: Sequence[Bonds]
    """Hoppings times their length along a field, which the exchange turns into conj."""
    interactions: Sequence[Bonds]
    """Terms δn δn."""
    staggers: Sequence[np.ndarray]
    """The Q/π to try."""


def find_operations(model: Invariants, exchange: bool) -> list[Operation]:
    """All that hold, the identity first. `exchange` allows those that swap particles and holes."""
    count, zero = len(model.positions), np.zeros(len(model.size), int)
    kinds = [
        (stagger, swap) for swap in (False, True)[: 1 + exchange] for stagger in model.staggers
    ]
    found = []
    for matrix in _rotations(model):
        if count == 1:
            # Stored runs of one band rely on just these: rotations, and G^>(k) = conj G^<(k + π).
            kinds = [(zero, False)]
            if exchange and np.array_equal(matrix, -np.eye(len(zero))):
                kinds += [(stagger, True) for stagger in model.staggers if stagger.all()]
        for permutation, shifts in _flavour_maps(matrix, model.positions):
            for stagger, swap in kinds:
                trial = Operation(matrix, permutation, shifts, np.ones(count), stagger, swap)
                if operation := _tested(trial, model):
                    found.append(operation)
    return found


def _rotations(model: Invariants) -> list[np.ndarray]:
    """The S that keep lengths, the periodic lattice, and the line of every polarization."""
    dimension = len(model.size)
    entries = np.indices((3,) * dimension**2).reshape(dimension**2, -1).T - 1
    matrices = entries.reshape(-1, dimension, dimension)
    metric = model.vectors @ model.vectors.T
    mismatch = np.abs(matrices.swapaxes(1, 2) @ metric @ matrices - metric).max(axis=(1, 2))
    fields = [model.vectors @ field for field in model.polarizations]
    kept = [
        matrix
        for matrix in matrices[mismatch < _ROUGHLY * metric.diagonal().min()]
        if not (dual_matrix(matrix, model.size) % 1).any()
        and all(_parallel(matrix.T @ field, field) for field in fields)
    ]
    return sorted(kept, key=lambda matrix: not np.array_equal(matrix, np.eye(dimension)))


def _parallel(first: np.ndarray, second: np.ndarray) -> bool:
    gap = min(np.abs(first - second).max(), np.abs(first + second).max())
    return bool(gap <= _ROUGHLY * np.abs(second).max())


def _flavour_maps(
    matrix: np.ndarray, positions: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each π and d for which S τ_a + translation = τ_π(a) + d_a."""
    turned, seen = positions @ matrix.T, set()
    for translation in positions - turned[0]:
        offsets = (turned + translation)[:, None] - positions
        fits = np.abs(offsets - np.rint(offsets)).max(axis=2) < _ROUGHLY
        if fits.tobytes() in seen or not fits.any(axis=1).all():
            continue
        seen.add(fits.tobytes())
        for permutation in itertools.islice(_matchings(fits, ()), _MOST_PERMUTATIONS):
            shifts = np.rint(offsets[np.arange(len(fits)), permutation]).astype(int)
            yield np.array(permutation), shifts - shifts[0]


def _matchings(fits: np.ndarray, chosen: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
    if len(chosen) == len(fits):
        yield chosen
    elif chosen or np.array_equal(fits.sum(axis=1), fits.sum(axis=0)[fits.argmax(axis=1)]):
        for image in np.flatnonzero(fits[len(chosen)]).tolist():
            if image not in chosen:
                yield from _matchings(fits, (*chosen, image))


def _tested(trial: Operation, model: Invariants) -> Operation | None:
    """The operation with its phases, if it is a symmetry."""
    if np.ptp(model.charges[trial.permutation] * model.charges):
        return None
    if not all(_equal(_images(trial, bonds), bonds.values) for bonds in model.interactions):
        return None
    sides = []
    for parts, sign in ((model.energies, -1), (model.currents, 1)):
        for bonds in parts:
            values = bonds.values * (1 - 2 * (bonds.cells @ trial.stagger % 2))[:, None, None]
            sides.append(
                (_images(trial, bonds), sign * values.conj() if trial.conjugates else values)
            )
    phases = _phases(*(np.concatenate(side) for side in zip(*sides, strict=True)))
    gauge = phases[:, None] * phases.conj()
    if not all(_equal(images, gauge * values) for images, values in sides):
        return None
    if len(phases) == 1 and model.polarizations and not _keeps_fields(trial, model):
        return None
    return replace(trial, phases=phases)


def _keeps_fields(trial: Operation, model: Invariants) -> bool:
    """Stored runs of one band assume this even where no hopping feels the field."""
    fields = np.array(model.polarizations) @ model.vectors.T
    return _equal(fields @ trial.matrix * (-1 if trial.conjugates else 1), fields)


def _images(operation: Operation, bonds: Bonds) -> np.ndarray:
    """X_π(a),π(b)(S R + d_b − d_a) as (R, a, b); zero where that bond does not exist."""
    shifts, permutation = operation.shifts, operation.permutation
    targets = (bonds.cells @ operation.matrix.T)[:, None, None] + shifts - shifts[:, None]
    span = 2 * int(max(np.abs(targets).max(), np.abs(bonds.cells).max())) + 1
    wanted, present = (x @ span ** np.arange(x.shape[-1]) for x in (targets, bonds.cells))
    order = np.argsort(present)
    places = order[np.searchsorted(present[order], wanted).clip(max=len(order) - 1)]
    return bonds.values[places, permutation[:, None], permutation] * (present[places] == wanted)


def _phases(images: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The s with images = s_a conj(s_b) values, if there are any: passed on along the bonds."""
    overlaps = (images * values.conj()).sum(axis=0)
    phases = np.zeros(len(overlaps), complex)
    for first in range(len(phases)):
        if not phases[first]:
            phases[first], queue = 1, [first]
            for a in queue:
                for b in np.flatnonzero((overlaps[a] != 0) & (phases == 0)).tolist():
                    phases[b] = phases[a] * overlaps[a, b].conj() / abs(overlaps[a, b])
                    queue.append(b)
    return phases


def _equal(first: np.ndarray, second: np.ndarray) -> bool:
    return bool(np.abs(first - second).max() <= _EXACTLY * np.abs(second).max())
