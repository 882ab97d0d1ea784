"""The Σ of the interactions, formed at the wanted times from the stored G and bosons.

It goes the solvers' way, G(k) → G(r) → the model's diagrams → Σ(r) → Σ(k), on plain arrays with the
axes (component, site or momentum, a, b, z′, z), whose components are the greater and the lesser.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from qttnegf.analysis.progress import track
from qttnegf.analysis.results import Momentum, Results, slices, warn
from qttnegf.analysis.windows import sample_pairs
from qttnegf.errors import InputError
from qttnegf.solvers.base import Sampler
from qttnegf.solvers.self_consistency import Work, done, finish, self_energy
from qttnegf.terms import base
from qttnegf.terms.base import Boson, Diagram, Modes
from qttnegf.terms.non_crossing import NO_SELF_ENERGY

_VALUES_AT_ONCE = 2**21  # in one component on the lattice; about ten such arrays live at a time


class SelfEnergy:
    """Σ_ab weights_ab Σ_ab at some momenta of the grid, or at [None] its local part."""

    def __init__(
        self, results: Results, momenta: Sequence[Momentum | None], weights: np.ndarray
    ) -> None:
        if results.model.impurity:
            raise InputError(NO_SELF_ENERGY)
        self._results, self._weights = results, weights
        self._points = [None if k is None else results.point(k) for k in momenta]
        terms = results.model.interactions
        if not terms:
            warn(f'"{results.problem.approximation}" has no self-energy beyond its mean field')
        # Σ(r = 0) needs the rest of the zone only if a vertex leads to another cell.
        vertices = (boson.vertex for term in terms for boson in term.bosons)
        extended = self._points != [None] or not all(v.within_a_cell for v in vertices)
        one_site = (1,) * len(results.problem.size)
        self._groups = [
            (group, results.problem.size if extended and not local else one_site)
            for local in (False, True)
            if (group := [term for term in terms if term.local == local])
        ]
        sites = max((math.prod(size) for _, size in self._groups), default=1)
        self._samples_at_once = max(1, _VALUES_AT_ONCE // (sites * weights.size))

    def sample(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Σ^> − Σ^< and Σ^<, as (component, momentum, t in rows, t′ in columns)."""
        values = np.empty((2, len(self._points), len(rows), len(columns)), complex)
        side = math.isqrt(self._samples_at_once)
        blocks = list(itertools.product(slices(len(rows), side), slices(len(columns), side)))
        for down, across in track(blocks, "self-energy"):
            times = _Times(self._results, rows[down][None], columns[across][:, None], paired=False)
            values[:, :, down, across] = self._at(times).swapaxes(2, 3)
        return values

    def pairs(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The diagonal of `sample`."""
        parts = track(slices(len(rows), self._samples_at_once), "self-energy")
        times = (_Times(self._results, rows[None, p], columns[None, p], paired=True) for p in parts)
        empty = np.empty((2, len(self._points), 0))
        return np.concatenate([empty, *(self._at(part)[:, :, 0] for part in times)], axis=2)

    def _at(self, times: "_Times") -> np.ndarray:
        shape = np.broadcast_shapes(times.later.shape, times.earlier.shape)
        total, zone = np.zeros((2, len(self._points), *shape), complex), self._results.problem.zone
        for terms, size in self._groups:
            space = _Lattice(self._results, size, times)
            green = space.stored(None, len(self._weights))
            if terms[0].local:
                green *= self._results.problem.flavours.same_site[:, :, None, None]
            in_zone = finish(self_energy(terms, space, space.bosons, green))
            sigma = np.einsum("ckab...,ab->ck...", in_zone, self._weights)
            for place, point in enumerate(self._points):
                if point is None or math.prod(size) == 1:
                    total[:, place] += sigma.mean(axis=1)
                else:
                    total[:, place] += sigma[:, np.ravel_multi_index(zone.indices[point], size)]
        return np.stack([total[0] - total[1], total[1]])


@dataclass(frozen=True)
class _Times:
    """A `Contour` of real times, with axes (z′, z): a table, or else one row of pairs."""

    results: Results
    later: np.ndarray
    earlier: np.ndarray
    paired: bool

    def left(self, coupling: str) -> np.ndarray:
        return self._strength(coupling, self.later)

    def right(self, coupling: str) -> np.ndarray:
        return self._strength(coupling, self.earlier)

    def free(self, modes: Modes) -> np.ndarray:
        raise InputError("the self-energy of a diagram with a bath of its own cannot be formed")

    @property
    def longest(self) -> float:
        return self.results.t_end

    def read(self, function: Sampler) -> np.ndarray:
        """X^> and X^<, as (component, z′, z)."""
        rows, columns = self.later.ravel(), self.earlier.ravel()
        if self.paired:
            difference, lesser = sample_pairs(function, rows, columns)[:, None]
        else:
            difference, lesser = (part.T for part in function.sample(rows, columns))
        return np.stack([difference + lesser, lesser])

    def _strength(self, name: str, times: np.ndarray) -> np.ndarray:
        coupling = self.results.model.couplings.get(name)
        return coupling(times.ravel()).reshape(times.shape) if coupling else np.zeros(times.shape)


@dataclass(frozen=True)
class _Lattice:
    """The `Space` of all sites of the lattice, or of one site with the averages over the zone."""

    results: Results
    size: tuple[int, ...]
    times: _Times

    def stored(self, boson: Boson | None, count: int) -> np.ndarray:
        """G or a boson, which is a matrix of `count` rows, on the whole zone."""
        solution, zone = self.results.solution, self.results.problem.zone
        whole = math.prod(self.size) > 1
        units = np.eye(count**2).reshape(-1, count, count)
        elements = [
            self.times.read(solution.two_time(boson, point, unit))
            for point in (range(len(zone)) if whole else [None])
            for unit in units
        ]
        values = np.moveaxis(np.reshape(elements, (-1, count, count, *elements[0].shape)), 3, 0)
        return values[:, zone.orbit.ravel()] if whole else values

    def bosons(self, term: Diagram, bubble: np.ndarray) -> Work[list[np.ndarray]]:
        """A boson without a channel is not stored, and equals its bubble."""
        return done([self.stored(b, bubble.shape[2]) if b.channel else bubble for b in term.bosons])

    def green_on_sites(self, green: np.ndarray) -> Work[np.ndarray]:
        return done(self._transformed(green, np.fft.fftn))

    def polarization(self, term: Diagram, green: np.ndarray) -> Work[np.ndarray]:
        bubble = np.array([term.polarization(line) for line in _lines(green)])
        return done(self._transformed(bubble, np.fft.ifftn))

    def interaction(self, term: Diagram, bosons: Sequence[np.ndarray]) -> Work[np.ndarray]:
        parts = []
        for boson, values in zip(term.bosons, bosons, strict=True):
            if not term.brings_vertices:
                left, right = (
                    self._vertex(boson, at) for at in (self.times.left, self.times.right)
                )
                values = np.einsum("kac...,xkcd...->xkad...", left, values)
                values = np.einsum("xkad...,kdb...->xkab...", values, right)
            parts.append(boson.weight * values)
        return done(self._transformed(np.sum(parts, axis=0), np.fft.fftn))

    def self_energy(
        self, green: np.ndarray, terms: Sequence[tuple[Diagram, np.ndarray | None]]
    ) -> Work[np.ndarray]:
        sigma = np.zeros_like(green)
        for component, line in enumerate(_lines(green)):
            for term, interaction in terms:
                own = None if interaction is None else interaction[component]
                sigma[component] += term.self_energy(line, own, self.times)
        return done(self._transformed(sigma, np.fft.ifftn))

    def _vertex(self, boson: Boson, strength: Callable[[str], np.ndarray]) -> np.ndarray:
        """v(q) as (momentum, a, b, z′, z)."""
        momenta = 2 * np.pi * np.indices(self.size).reshape(len(self.size), -1).T / self.size
        parts = boson.vertex.at(momenta).items()
        return np.sum([part[..., None, None] * strength(name) for name, part in parts], axis=0)

    def _transformed(self, values: np.ndarray, transform: Callable[..., np.ndarray]) -> np.ndarray:
        """X(r) = (1/N) Σ_k exp(−ik·r) X(k) with `fftn`, and the way back with `ifftn`."""
        lattice = values.reshape(2, *self.size, *values.shape[2:])
        axes = range(1, 1 + len(self.size))
        return transform(lattice, axes=axes, norm="forward").reshape(values.shape)


def _lines(green: np.ndarray) -> list[base.TwoTime]:
    """The greater and the lesser G as diagrams take them. Each reverses into the other."""
    greater, lesser = green
    return [
        base.TwoTime(greater, lambda: -lesser.conj()),
        base.TwoTime(lesser, lambda: -greater.conj()),
    ]
