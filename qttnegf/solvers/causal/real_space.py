"""The diagrams: from G to P, and from G and the boson to Σ, through real space.

Functions come and go as arrays (my point, component, sample…), with the components of `species`.
"""

import math
from collections.abc import Iterator

import numpy as np

from qttnegf.diagrams import approximations
from qttnegf.model import Problem, Zone
from qttnegf.parallel.ranks import Ranks
from qttnegf.parallel.transform import LatticeTransform, Ownership
from qttnegf.solvers.causal.species import SPECTRAL, STATISTICAL, Species, bosons, electrons

# Samples go through in pieces of about this many numbers, which stay in the cache.
_PIECE = 2**15

Pair = tuple[np.ndarray, np.ndarray]


class Distribution:
    """One species over the ranks, and its way between momentum and real space."""

    def __init__(
        self, species: Species, zone: Zone, transform: LatticeTransform, ranks: Ranks
    ) -> None:
        self.species = species
        dealt = ranks.deal(len(species.points))
        # The ranks that have one electron point more get one boson point less.
        self.ownership = Ownership(ranks, dealt if species.name == "green" else dealt[::-1])
        self.points = species.points[self.ownership.mine]
        self.weights = species.weights[self.ownership.mine]
        self._transform = transform
        self._size = len(zone)
        self._rows = species.points[self.ownership.order]
        if species.partners is not None:
            self._partner_rows = species.partners[self.ownership.order]
            self._source_rows = np.empty(len(zone), int)
            for rows in (self._partner_rows, self._rows):
                self._source_rows[rows] = np.arange(len(rows))
            self._opposite = zone.opposite
            self._stagger = (1 - 2 * (zone.indices.sum(axis=1, keepdims=True) % 2)).astype(np.int8)

    @property
    def lesser_suffices(self) -> bool:
        return self.species.partners is not None

    def spread(self, values: np.ndarray) -> Pair:
        samples = values.reshape(len(values), 2, math.prod(values.shape[2:]))
        return self.ownership.spread(samples[:, SPECTRAL]), self.ownership.spread(
            samples[:, STATISTICAL]
        )

    def collect(self, values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """From (point, component, my sample) back to (my point, component, *shape)."""
        mine = self.ownership.collect(values, math.prod(shape))
        return mine.reshape(len(mine), 2, *shape)

    def to_sites(self, spectral: np.ndarray, statistical: np.ndarray) -> list[np.ndarray]:
        """X^< at the sites, and X^> too unless it follows from X^<."""
        if self.species.real:
            lesser = np.empty(spectral.shape, np.promote_types(spectral.dtype, np.complex64))
            lesser.real, lesser.imag = spectral, statistical
            lesser *= -0.5
            return [self._transform.to_sites(lesser[self._source_rows])]
        lesser = np.empty((self._size, spectral.shape[1]), spectral.dtype)
        mean, half = statistical * -0.5j, spectral * 0.5
        lesser[self._rows] = mean - half
        mean += half
        if self.species.partners is not None:
            lesser[self._partner_rows] = np.conjugate(mean, out=mean)
            return [self._transform.to_sites(lesser)]
        greater = np.empty_like(lesser)
        greater[self._rows] = mean
        return [self._transform.to_sites(lesser), self._transform.to_sites(greater)]

    def greater(self, sites: list[np.ndarray]) -> np.ndarray:
        """X^> from a result of `to_sites`."""
        if self.species.real:
            return -sites[0].conj()
        if self.species.partners is not None:
            return sites[0][self._opposite].conj() * self._stagger
        return sites[1]

    def from_sites(self, sites: list[np.ndarray], out: np.ndarray) -> None:
        """The inverse of `to_sites`, into (point, component, sample)."""
        everywhere = self._transform.to_momenta(sites[0])
        lesser = everywhere[self._rows]
        if self.species.real:
            np.multiply(lesser.real, -2, out=out[:, 0])
            np.multiply(lesser.imag, -2, out=out[:, 1])
            return
        if self.species.partners is not None:
            greater = everywhere[self._partner_rows].conj()
        else:
            greater = self._transform.to_momenta(sites[1])[self._rows]
        np.subtract(greater, lesser, out=out[:, 0])
        greater += lesser
        np.multiply(greater, 1j, out=out[:, 1])


class RealSpace:
    """Call `polarization`, then `self_energy`, which reuses the G of that call."""

    def __init__(self, problem: Problem, ranks: Ranks) -> None:
        self.diagrams = approximations()[problem.approximation]
        transform = LatticeTransform(problem.zone)
        self.electrons = Distribution(electrons(problem), problem.zone, transform, ranks)
        self.bosons = Distribution(bosons(problem), problem.zone, transform, ranks)
        self._piece = max(64, _PIECE // len(problem.zone))
        self._green: list[list[np.ndarray]] = []

    def polarization(self, green: np.ndarray) -> np.ndarray:
        spectral, statistical = self.electrons.spread(green)
        species = self.bosons.species
        dtype = green.real.dtype if species.real else green.dtype
        result = np.empty((len(species.points), 2, spectral.shape[1]), dtype)
        self._green = []
        for piece in self._pieces(spectral):
            sites = self.electrons.to_sites(spectral[:, piece], statistical[:, piece])
            self._green.append(sites)
            lesser, greater = sites[0], self.electrons.greater(sites)
            bubble = [self.diagrams.polarization(lesser, -greater.conj())]
            if not self.bosons.lesser_suffices:
                bubble.append(self.diagrams.polarization(greater, -lesser.conj()))
            self.bosons.from_sites(bubble, result[..., piece])
        return self.bosons.collect(result, green.shape[2:])

    def self_energy(self, boson: np.ndarray) -> np.ndarray:
        """Σ without its two couplings."""
        spectral, statistical = self.bosons.spread(boson)
        dtype = np.promote_types(boson.dtype, np.complex64)
        result = np.empty((len(self.electrons.species.points), 2, spectral.shape[1]), dtype)
        for piece in self._pieces(spectral):
            green = self._green.pop(0)
            sites = self.bosons.to_sites(spectral[:, piece], statistical[:, piece])
            sigma = [self.diagrams.self_energy(green[0], sites[0])]
            if not self.electrons.lesser_suffices:
                sigma.append(self.diagrams.self_energy(green[1], self.bosons.greater(sites)))
            self.electrons.from_sites(sigma, result[..., piece])
        return self.electrons.collect(result, boson.shape[2:])

    def _pieces(self, values: np.ndarray) -> Iterator[slice]:
        return (slice(at, at + self._piece) for at in range(0, values.shape[1], self._piece))
