"""One species over the ranks, and its way between momentum and real space.

Dyson equations want all columns of a few points on a rank, and diagrams a few columns of all sites.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from qttnegf.parallel.points import Points
from qttnegf.parallel.ranks import Ranks
from qttnegf.parallel.transform import LatticeTransform
from qttnegf.solvers.causal.strips import SPECTRAL, STATISTICAL, as_held, as_strip, by_flavour
from qttnegf.system.species import FERMION, Species, ZoneSum, rotated
from qttnegf.terms.base import TwoTime

Places = np.ndarray | slice

_NUMBERS_IN_AN_AVERAGE = 2**20  # bounds the memory of the images that are formed for it


@dataclass(frozen=True)
class OnSites:
    """A piece of a function in real space, as (site, a, b, column, node)."""

    lesser: np.ndarray
    greater: np.ndarray | None
    """None where the species' mirror gives it."""


class Distribution(Points):
    def __init__(self, species: Species, ranks: Ranks) -> None:
        super().__init__(species, ranks)
        order = self.ownership.order
        zone = species.plain_zone
        self.sites, self._transform = zone.dual, LatticeTransform(zone)
        images = species.images(zone.indices)
        self._images = replace(images, rows=np.argsort(order)[images.rows])
        solved = species.zone.indices[species.points[order]]
        self._solved = zone.locate(solved)
        self._to_basis = None if species.basis is None else species.basis[order].conj().mT
        self._local = ZoneSum(species, self.rows, np.zeros((1, len(zone.size)), int))
        if mirror := species.mirror:
            # X^>(k) = −ξ conj X^<(source of k), and −conj X^>(r) = ξ (−1)^(Q·r) X^<(S r).
            self._mirrored_momenta = zone.locate(mirror.source(zone.size, solved))
            self._mirrored_sites, signs = mirror.on_sites(self.sites)
            self._signs = (species.statistics * signs).astype(np.float32).reshape(-1, 1, 1, 1, 1)

    def places_of(self, other: "Distribution") -> Places:
        """For each site of `other`, the one here that has its value."""
        same = np.array_equal(self.sites.indices, other.sites.indices)
        return slice(None) if same else self.sites.locate(other.sites.indices)

    def columns(self, strip: np.ndarray, block: range) -> np.ndarray:
        """A view of the strip at these times t′."""
        return strip[:, :, block.start * self.species.flavours : block.stop * self.species.flavours]

    def share(self, block: range) -> int:
        """How many of these times each rank gets. The last ranks' may run past the end."""
        return -(-len(block) // self.ranks.size)

    def spread(self, strip: np.ndarray) -> np.ndarray:
        """From a strip of my points to one of my share of the columns, for all points."""
        points, _, columns, nodes = strip.shape
        flat = strip.reshape(points, 2, columns * nodes)
        shares = self.ownership.spread(flat, self.species.flavours * nodes)
        return shares.reshape(len(shares), 2, -1, nodes)

    @contextmanager
    def collecting(self, strip: np.ndarray, block: range) -> Iterator[np.ndarray]:
        """The inverse of `spread`: shares to be filled, which then go to a block of the strip."""
        mine, flavours = self.columns(strip, block), self.species.flavours
        if self.ranks.size == 1:
            yield mine
            return
        shape = len(self.species.points), 2, self.share(block) * flavours, strip.shape[3]
        yield (shares := np.empty(shape, strip.dtype))
        flat = mine.reshape(len(mine), 2, mine.shape[2] * mine.shape[3])  # still a view
        self.ownership.collect(shares.reshape(len(shares), 2, -1), flat)

    def to_sites(self, shares: np.ndarray, columns: slice) -> OnSites:
        values = by_flavour(shares, self.species.flavours)[..., columns, :]
        spectral, statistical = values[:, :, :, SPECTRAL], values[:, :, :, STATISTICAL]
        if self.species.real:
            lesser = np.empty(spectral.shape, np.promote_types(values.dtype, np.complex64))
            lesser.real, lesser.imag = spectral, statistical
            lesser *= -0.5
            greater = None if self.species.mirror else -lesser.conj()
        else:
            greater = np.multiply(statistical, -0.5j, order="C")
            half = np.multiply(spectral, 0.5, order="C")
            lesser = greater - half
            greater += half
        on_sites = self._transform.to_sites(self._images(lesser, greater))
        if greater is None or self.species.mirror:
            return OnSites(on_sites, None)
        return OnSites(on_sites, self._transform.to_sites(self._images(greater, lesser)))

    def component(self, values: OnSites, greater: bool, places: Places) -> TwoTime:
        """X^< or X^> at these sites, with its reversed line."""

        def minus_conj_greater() -> np.ndarray:
            if values.greater is not None:
                return -values.greater[places].conj()
            return values.lesser[self._mirrored_sites[places]] * self._signs[places]

        if not greater:
            return TwoTime(values.lesser[places], minus_conj_greater)
        forward = -minus_conj_greater().conj() if values.greater is None else values.greater[places]
        return TwoTime(forward, lambda: -values.lesser[places].conj())

    @property
    def components(self) -> tuple[bool, ...]:
        """The values of `greater` for which `from_sites` needs a formula."""
        return (False,) if self.species.mirror or self.species.real else (False, True)

    def from_sites(self, values: list[np.ndarray], shares: np.ndarray, columns: slice) -> None:
        """The inverse of `to_sites`, into these columns of `shares`."""
        out = by_flavour(shares, self.species.flavours)[..., columns, :]
        spectral, statistical = out[:, :, :, SPECTRAL], out[:, :, :, STATISTICAL]
        everywhere = self._transform.to_momenta(values[0].astype(_complex(shares), copy=False))
        lesser = rotated(self._to_basis, everywhere[self._solved])
        if self.species.real:
            lesser *= -2 / self.species.unit
            spectral[...], statistical[...] = lesser.real, lesser.imag
            return
        if self.species.mirror:
            greater = everywhere[self._mirrored_momenta].conj()
            greater = greater if self.species.statistics == FERMION else -greater
        else:
            greater = self._transform.to_momenta(values[1].astype(shares.dtype, copy=False))
            greater = greater[self._solved]
        np.subtract(greater, lesser, out=spectral)
        greater += lesser
        np.multiply(greater, 1j, out=statistical)

    def share_of_average(self, strip: np.ndarray) -> np.ndarray:
        """What this rank adds to the strip of X(R = 0), which is complex and over flavours."""
        values = by_flavour(strip, self.species.flavours)
        count = 1 if self.species.flavours == 1 else -(-values.size // _NUMBERS_IN_AN_AVERAGE)
        parts = np.array_split(values, min(max(count, 1), values.shape[4]), axis=4)
        return as_strip(np.concatenate([self._local(part) for part in parts], axis=4))

    def from_local(self, strip: np.ndarray, rows: slice) -> np.ndarray:
        """A local function as it is held at these of my points; the first axis may broadcast."""
        if self.species.basis is not None:
            basis, values = (
                self.species.basis[self.rows[rows]],
                by_flavour(strip, self.species.flavours),
            )
            copies = np.broadcast_to(np.ascontiguousarray(values), (len(basis), *values.shape[1:]))
            strip = as_strip(rotated(basis.conj().mT, copies))
        return as_held(strip, self.species)


def _complex(values: np.ndarray) -> np.dtype:
    return np.promote_types(values.dtype, np.complex64)
