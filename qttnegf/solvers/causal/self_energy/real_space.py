"""The `Space` of strips: diagrams are evaluated in real space, a few columns at a time."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from qttnegf.approximations.model import Model
from qttnegf.parallel.ranks import Ranks
from qttnegf.solvers.causal.self_energy.distribution import Distribution, OnSites
from qttnegf.solvers.causal.self_energy.times import StripTimes
from qttnegf.solvers.causal.self_energy.vertices import Legs
from qttnegf.solvers.self_consistency import Work, done, finish, self_energy
from qttnegf.system.species import FERMION, Species
from qttnegf.terms.base import Diagram
from qttnegf.terms.unscreened import Unscreened

# Samples go through in pieces of about this many numbers, which stay in the cache.
_PIECE = 2**15
# A rank gets about this many numbers in one exchange, which bounds the memory of its buffers.
_BLOCK = 2**19
# Fewer columns than this would leave the matrix products of the transform too thin.
_LEAST_COLUMNS = 4

Solve = Callable[[Diagram, np.ndarray], Sequence[np.ndarray]]
"""From a diagram and the strip of its polarization to those of its bosons."""
Blocks = Callable[[range], Iterable[OnSites]]
"""The pieces of a block of columns."""


class Diagrams:
    """All of a model's diagrams: those on the lattice, and those of one site.

    Every rank works out the local ones for itself, which takes no longer than waiting for one.
    """

    def __init__(self, model: Model, ranks: Ranks) -> None:
        problem = model.problem
        self.model, self.electrons = model, Distribution(problem.electrons, ranks)
        site = Species.on_one_site(FERMION, len(problem.flavours), len(problem.size), real=False)
        self.site = Distribution(site, Ranks())
        self._same_site = problem.flavours.same_site
        self.distributions = {
            term: Distribution(model.species(term), Ranks() if term.local else ranks)
            for term in model.diagrams
            if term.bosons
        }
        self.legs = {
            boson: Legs(boson.vertex, distribution)
            for term, distribution in self.distributions.items()
            for boson in term.bosons
        }
        self.iterated = [Unscreened(x) if Unscreened.suits(x) else x for x in model.diagrams]
        """The same Σ, with only the bosons that it has to be formed from."""

    def polarization(self, term: Diagram, green: np.ndarray, times: StripTimes) -> np.ndarray:
        """The strip of a diagram's P."""
        electrons, lines = (
            (self.site, self.on_site(green)) if term.local else (self.electrons, green)
        )
        space = _RealSpace(self, electrons, times, green.real.dtype)
        return finish(space.polarization(term, finish(space.green_on_sites(lines))))

    def self_energy(
        self, green: np.ndarray, times: StripTimes, solve: Solve, terms: Sequence[Diagram] = ()
    ) -> np.ndarray:
        """The strip of Σ, vertices included, and by default of all the model's diagrams."""
        lattice, local = self.split(terms or self.model.diagrams)
        sigma = self.evaluate(lattice, green, times, solve) if lattice else np.zeros_like(green)
        if local:
            on_site = self.evaluate(local, self.on_site(green), times, solve)
            step = max(1, 8 * _PIECE // on_site.size)
            for rows in (slice(at, at + step) for at in range(0, len(sigma), step)):
                sigma[rows] += self.electrons.from_local(on_site, rows)
        return sigma

    def on_site(self, green: np.ndarray) -> np.ndarray:
        """The strip of G between the flavours of one site."""
        strip = self.electrons.ranks.sum(self.electrons.share_of_average(green))
        count = len(self._same_site)
        repeats = strip.shape[2] // count, strip.shape[3] // count
        return strip if self._same_site.all() else strip * np.tile(self._same_site, repeats)

    def evaluate(
        self, terms: Sequence[Diagram], green: np.ndarray, times: StripTimes, solve: Solve
    ) -> np.ndarray:
        """The Σ of diagrams that are all local, from the on-site G, or of which none is."""
        electrons = self.site if terms[0].local else self.electrons
        space = _RealSpace(self, electrons, times, green.real.dtype)
        return finish(self_energy(terms, space, lambda *given: done(solve(*given)), green))

    @staticmethod
    def split(terms: Sequence[Diagram]) -> tuple[list[Diagram], list[Diagram]]:
        """Those on the lattice, and the local ones."""
        return [t for t in terms if not t.local], [t for t in terms if t.local]


@dataclass
class _RealSpace:
    """Columns cross between the ranks a block at a time, and are transformed a piece at a time."""

    diagrams: Diagrams
    electrons: Distribution
    times: StripTimes
    precision: np.dtype

    def __post_init__(self) -> None:
        ranks, columns = self.electrons.ranks.size, len(self.times.columns)
        per_site = self.electrons.species.flavours**2 * len(self.times.nodes)
        self._step = max(_LEAST_COLUMNS, _PIECE // (len(self.electrons.sites) * per_site))
        pieces = max(1, _BLOCK // (len(self.electrons.sites) * per_site * self._step))
        width = ranks * pieces * self._step
        self._blocks = [range(at, min(at + width, columns)) for at in range(0, columns, width)]

    def green_on_sites(self, green: np.ndarray) -> Work[Blocks]:
        # On all sites G takes more room than its strip, so only one block is kept between its uses.
        return done(lru_cache(1)(lambda block: list(self._on_sites(self.electrons, green, block))))

    def polarization(self, term: Diagram, green: Blocks) -> Work[np.ndarray]:
        bosons = self.diagrams.distributions[term]
        strip, places = self._empty(bosons), self.electrons.places_of(bosons)
        for block in self._blocks:
            with bosons.collecting(strip, block) as shares:
                for piece, values in zip(self._pieces(block), green(block), strict=True):
                    lines = (self.electrons.component(values, c, places) for c in bosons.components)
                    bosons.from_sites([term.polarization(line) for line in lines], shares, piece)
        return done(strip)

    def interaction(self, term: Diagram, bosons: Sequence[np.ndarray]) -> Work[Blocks]:
        distribution = self.diagrams.distributions[term]

        def on_sites(block: range) -> Iterator[OnSites]:
            times, total = self.times.of_columns(block), None
            for boson, strip in zip(term.bosons, bosons, strict=True):
                part = distribution.columns(strip, block)
                if term.brings_vertices:
                    part = boson.weight * part
                else:
                    part = self.diagrams.legs[boson].attach(part, times, weight=boson.weight)
                total = part if total is None else np.add(total, part, out=total)
            assert total is not None
            return self._on_sites(distribution, total, range(len(block)))

        return done(on_sites)

    def self_energy(
        self, green: Blocks, terms: Sequence[tuple[Diagram, Blocks | None]]
    ) -> Work[np.ndarray]:
        electrons, sources = self.electrons, self.diagrams.distributions
        places = {term: sources[term].places_of(electrons) for term, _ in terms if term.bosons}

        def formula(
            line: OnSites, bosons: dict[Diagram, OnSites], columns: slice, greater: bool
        ) -> np.ndarray:
            own, total = electrons.component(line, greater, slice(None)), None
            contour = replace(self.times, piece=columns, greater=greater)
            for term, _ in terms:
                boson = None
                if term.bosons:
                    boson = sources[term].component(bosons[term], greater, places[term]).forward
                sigma = term.self_energy(own, boson, contour)
                total = sigma if total is None else total + sigma
            return np.asarray(total)

        strip = self._empty(electrons)
        for block in reversed(self._blocks):  # the last is the one that was kept
            interactions = {term: iter(blocks(block)) for term, blocks in terms if blocks}
            first = block.start + electrons.ranks.rank * electrons.share(block)
            with electrons.collecting(strip, block) as shares:
                for piece, line in zip(self._pieces(block), green(block), strict=True):
                    bosons = {term: next(pieces) for term, pieces in interactions.items()}
                    columns = slice(first + piece.start, first + piece.stop)
                    values = [formula(line, bosons, columns, c) for c in electrons.components]
                    electrons.from_sites(values, shares, piece)
        return done(strip)

    def _pieces(self, block: range) -> list[slice]:
        """Within this rank's share of the block."""
        share = self.electrons.share(block)
        return [slice(at, min(at + self._step, share)) for at in range(0, share, self._step)]

    def _on_sites(self, where: Distribution, strip: np.ndarray, block: range) -> Iterator[OnSites]:
        shares = where.spread(where.columns(strip, block))
        return (where.to_sites(shares, piece) for piece in self._pieces(block))

    def _empty(self, distribution: Distribution) -> np.ndarray:
        species, times = distribution.species, self.times
        dtype = self.precision if species.real else np.promote_types(self.precision, np.complex64)
        sizes = (len(axis) * species.flavours for axis in (times.columns, times.nodes))
        return np.empty((len(distribution.points), 2, *sizes), dtype)
