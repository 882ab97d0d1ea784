"""The `Space` of strips: diagrams are evaluated in real space, a few columns at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from qttnegf.model.species import FERMION, Species
from qttnegf.parallel.ranks import Ranks
from qttnegf.solvers.causal.distribution import Distribution, OnSites
from qttnegf.solvers.causal.times import StripTimes
from qttnegf.solvers.causal.vertices import Legs
from qttnegf.solvers.self_consistency import Work, done, finish, self_energy
from qttnegf.terms.base import Boson, Diagram
from qttnegf.terms.model import Model

# Samples go through in pieces of about this many numbers, which stay in the cache.
_PIECE = 2**15
# Fewer columns than this would leave the matrix products of the transform too thin.
_LEAST_COLUMNS = 4

Solve = Callable[[Boson, np.ndarray], np.ndarray]
"""From a boson and the strip of its polarization to its own strip."""
Pieces = Callable[[slice], OnSites]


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

    def self_energy(self, green: np.ndarray, times: StripTimes, solve: Solve) -> np.ndarray:
        """The strip of Σ, vertices included."""
        lattice, local = self.split(self.model.diagrams)
        sigma = self.evaluate(lattice, green, times, solve) if lattice else np.zeros_like(green)
        if local:
            on_site = self.evaluate(local, self.on_site(green), times, solve)
            step = max(1, 8 * _PIECE // on_site.size)
            for rows in (slice(at, at + step) for at in range(0, len(sigma), step)):
                sigma[rows] += self.electrons.from_local(on_site, rows)
        return sigma

    def on_site(self, green: np.ndarray) -> np.ndarray:
        """The strip of G between the flavours of one site."""
        strip, count = self.electrons.average(green), len(self._same_site)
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
    diagrams: Diagrams
    electrons: Distribution
    times: StripTimes
    precision: np.dtype

    def __post_init__(self) -> None:
        ranks, nodes = self.electrons.ranks, len(self.times.nodes)
        self._share = -(-len(self.times.columns) // ranks.size)
        numbers = len(self.electrons.sites) * self.electrons.species.flavours**2 * nodes
        step = max(_LEAST_COLUMNS, _PIECE // numbers)
        self._pieces = [
            slice(at, min(at + step, self._share)) for at in range(0, self._share, step)
        ]
        self._green: dict[int, OnSites] = {}

    def green_on_sites(self, green: np.ndarray) -> Work[Pieces]:
        shares = self.electrons.spread(green)
        self._green = {
            piece.start: self.electrons.to_sites(shares, piece) for piece in self._pieces
        }
        return done(lambda piece: self._green[piece.start])

    def polarization(self, term: Diagram, green: Pieces) -> Work[np.ndarray]:
        bosons = self.diagrams.distributions[term]
        shares, places = self._empty(bosons), self.electrons.places_of(bosons)
        for piece in self._pieces:
            lines = (self.electrons.component(green(piece), c, places) for c in bosons.components)
            bosons.from_sites([term.polarization(line) for line in lines], shares, piece)
        return done(bosons.collect(shares, len(self.times.columns)))

    def interaction(self, term: Diagram, bosons: Sequence[np.ndarray]) -> Work[Pieces]:
        distribution, total = self.diagrams.distributions[term], None
        for boson, strip in zip(term.bosons, bosons, strict=True):
            if term.brings_vertices:
                part = boson.weight * strip
            else:
                part = self.diagrams.legs[boson].attach(strip, self.times, weight=boson.weight)
            total = part if total is None else np.add(total, part, out=total)
        assert total is not None
        shares = distribution.spread(total)
        return done(lambda piece: distribution.to_sites(shares, piece))

    def self_energy(
        self, green: Pieces, terms: Sequence[tuple[Diagram, Pieces | None]]
    ) -> Work[np.ndarray]:
        electrons, first = self.electrons, self.electrons.ranks.rank * self._share
        shares, sources = self._empty(electrons), self.diagrams.distributions
        places = {term: sources[term].places_of(electrons) for term, _ in terms if term.bosons}
        for piece in self._pieces:
            on_sites = self._green.pop(piece.start)
            interactions = {term: pieces(piece) for term, pieces in terms if pieces}
            columns, values = slice(first + piece.start, first + piece.stop), []
            for greater in electrons.components:
                line = electrons.component(on_sites, greater, slice(None))
                contour, total = replace(self.times, piece=columns, greater=greater), None
                for term, _ in terms:
                    boson = None
                    if term.bosons:
                        found = sources[term].component(interactions[term], greater, places[term])
                        boson = found.forward
                    sigma = term.self_energy(line, boson, contour)
                    total = sigma if total is None else total + sigma
                values.append(np.asarray(total))
            electrons.from_sites(values, shares, piece)
        return done(electrons.collect(shares, len(self.times.columns)))

    def _empty(self, distribution: Distribution) -> np.ndarray:
        species, nodes = distribution.species, len(self.times.nodes)
        dtype = self.precision if species.real else np.promote_types(self.precision, np.complex64)
        shape = len(species.points), 2, self._share * species.flavours, nodes * species.flavours
        return np.empty(shape, dtype)
