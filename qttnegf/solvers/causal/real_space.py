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


class Distribution:
    """One species over the ranks, and its way between momentum and real space.

    `to_sites` gives X^< at the `sites` of the zone, and X^> too unless it follows from X^<.
    """

    def __init__(self, species: Species, zone: Zone, ranks: Ranks) -> None:
        self.species = species
        dealt = ranks.deal(len(species.points))
        # The ranks that have one electron point more get one boson point less.
        self.ownership = Ownership(ranks, dealt if species.name == "green" else dealt[::-1])
        self.points = species.points[self.ownership.mine]
        self.weights = species.weights[self.ownership.mine]
        self.sites: np.ndarray | slice = slice(None)
        self.everywhere: np.ndarray | slice = slice(None)
        """For each site of the zone, the one among `sites` that has its value."""
        self._rows = species.points[self.ownership.order]
        if species.real:
            # It is even in q and in r, so half of the zone does, with real transforms.
            even = Zone(zone.size, [*zone.group, *(-matrix for matrix in zone.group)])
            if len(even) < len(zone):
                self.sites, self.everywhere = species.points, even.locate(zone.indices)
            zone, self._rows = even, self.ownership.order
        elif species.partners is not None:
            self._partner_rows = species.partners[self.ownership.order]
            self._opposite = zone.opposite
            self._stagger = (2 * (zone.indices.sum(axis=1, keepdims=True) % 2) - 1).astype("f4")
        self._size, self._transform = len(zone), LatticeTransform(zone)

    @property
    def lesser_suffices(self) -> bool:
        return self.species.partners is not None

    def spread(self, values: np.ndarray) -> np.ndarray:
        """From (my point, component, *shape) to (point, component, my sample)."""
        return self.ownership.spread(values.reshape(len(values), 2, math.prod(values.shape[2:])))

    def collect(self, values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        mine = self.ownership.collect(values, math.prod(shape))
        return mine.reshape(len(mine), 2, *shape)

    def to_sites(self, values: np.ndarray) -> list[np.ndarray]:
        spectral, statistical = values[:, SPECTRAL], values[:, STATISTICAL]
        dtype = np.promote_types(values.dtype, np.complex64)
        lesser = np.empty((self._size, values.shape[2]), dtype)
        if self.species.real:
            lesser.real[self._rows], lesser.imag[self._rows] = spectral, statistical
            lesser *= -0.5
            return [self._transform.to_sites(lesser)]
        mean, half = statistical * -0.5j, spectral * 0.5
        lesser[self._rows] = mean - half
        mean += half
        if self.species.partners is not None:
            lesser[self._partner_rows] = np.conjugate(mean, out=mean)
            return [self._transform.to_sites(lesser)]
        greater = np.empty_like(lesser)
        greater[self._rows] = mean
        return [self._transform.to_sites(lesser), self._transform.to_sites(greater)]

    def returning(self, sites: list[np.ndarray], wanted: np.ndarray | slice) -> np.ndarray:
        """−conj G^> at the wanted sites, from a result of `to_sites`."""
        if self.species.partners is not None:
            return sites[0][self._opposite[wanted]] * self._stagger[wanted]
        return -sites[1][wanted].conj()

    def greater(self, sites: list[np.ndarray]) -> np.ndarray:
        """The boson's X^>, from a result of `to_sites`."""
        return -sites[0].conj() if self.species.real else sites[1]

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
        self.electrons = Distribution(electrons(problem), problem.zone, ranks)
        self.bosons = Distribution(bosons(problem), problem.zone, ranks)
        self._piece = max(64, _PIECE // len(problem.zone))
        self._green: list[list[np.ndarray]] = []

    def polarization(self, green: np.ndarray) -> np.ndarray:
        values = self.electrons.spread(green)
        species, wanted = self.bosons.species, self.bosons.sites
        dtype = green.real.dtype if species.real else green.dtype
        result = np.empty((len(species.points), 2, values.shape[2]), dtype)
        self._green = []
        for piece in self._pieces(values):
            sites = self.electrons.to_sites(values[..., piece])
            self._green.append(sites)
            returning = self.electrons.returning(sites, wanted)
            bubble = [self.diagrams.polarization(sites[0][wanted], returning)]
            if not self.bosons.lesser_suffices:
                bubble.append(self.diagrams.polarization(sites[1], -sites[0].conj()))
            self.bosons.from_sites(bubble, result[..., piece])
        del values
        return self.bosons.collect(result, green.shape[2:])

    def self_energy(self, boson: np.ndarray) -> np.ndarray:
        """Σ without its two couplings."""
        values = self.bosons.spread(boson)
        dtype = np.promote_types(boson.dtype, np.complex64)
        result = np.empty((len(self.electrons.species.points), 2, values.shape[2]), dtype)
        for piece in self._pieces(values):
            green = self._green.pop(0)
            sites = self.bosons.to_sites(values[..., piece])
            sites = [component[self.bosons.everywhere] for component in sites]
            sigma = [self.diagrams.self_energy(green[0], sites[0])]
            if not self.electrons.lesser_suffices:
                sigma.append(self.diagrams.self_energy(green[1], self.bosons.greater(sites)))
            self.electrons.from_sites(sigma, result[..., piece])
        del values
        return self.electrons.collect(result, boson.shape[2:])

    def _pieces(self, values: np.ndarray) -> Iterator[slice]:
        return (slice(at, at + self._piece) for at in range(0, values.shape[2], self._piece))
