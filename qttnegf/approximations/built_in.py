"""The approximations that come with the program. u is the on-site U, and χ[v] = P + P∗v∗χ[v]."""

from qttnegf.approximations.theory import Theory
from qttnegf.system import Problem
from qttnegf.terms import Boson, Diagram, ParticleHole, ParticleParticle, Vertex
from qttnegf.terms.exchange import Exchange
from qttnegf.terms.non_crossing import NonCrossing
from qttnegf.terms.phonons import Migdal


class HartreeFockOnly(Theory):
    name, kind, takes_v, takes_order = "hartree-fock", "hubbard", "yes", True

    def diagrams(self, problem: Problem) -> list[Diagram]:
        return []


class SecondBorn(Theory):
    """Σ = degeneracy · iG vPv + exchange, with v = u + V."""

    name, kind, takes_v, takes_order = "second-born", "hubbard", "in a cell", True

    def diagrams(self, problem: Problem) -> list[Diagram]:
        between, spins = Vertex.between_sites(problem), problem.flavours.degeneracy
        vertex = Vertex.hubbard(problem) + between
        if spins == 2 and not between.parts:  # the exchange cancels the bubble of the same spin
            return [ParticleHole(problem, Boson("bubble", vertex))]
        return [ParticleHole(problem, Boson("bubble", vertex, spins)), Exchange(problem, vertex)]


class GW(Theory):
    """Σ = iG uχ[u]u."""

    name, kind = "gw", "hubbard"

    def diagrams(self, problem: Problem) -> list[Diagram]:
        return [ParticleHole(problem, Boson("screened", Vertex.hubbard(problem)))]


class RPA(Theory):
    """Σ = iG vχ[v]v over spin-orbitals, which for equal spins splits into charge and spin."""

    name, kind, takes_v, takes_order = "rpa", "hubbard", "yes", True

    def diagrams(self, problem: Problem) -> list[Diagram]:
        on_site, between = Vertex.hubbard(problem), Vertex.between_sites(problem)
        if problem.flavours.degeneracy == 1:
            return [ParticleHole(problem, Boson("screened", on_site + between))]
        charge = Boson("screened", on_site + 2 * between, 0.5)
        return [ParticleHole(problem, charge, Boson("screened", -1 * on_site, 0.5, "spin"))]


class TMatrix(Theory):
    """Σ = i uTu G(z′,z)."""

    name, kind = "t-matrix", "hubbard"

    def diagrams(self, problem: Problem) -> list[Diagram]:
        ladder = Boson("screened", -1 * Vertex.hubbard(problem), channel="pair")
        return [ParticleParticle(problem, ladder)]


class FLEX(Theory):
    """All three ladders. Each starts with the second-order diagram, which must count once."""

    name, kind = "flex", "hubbard"

    def diagrams(self, problem: Problem) -> list[Diagram]:
        on_site = Vertex.hubbard(problem)
        charge = Boson("screened", on_site, 0.5)
        spin = Boson("screened", -1 * on_site, 1.5, "spin")
        counted_twice = Boson("bubble", on_site, -2.0, channel=None)
        return [ParticleHole(problem, charge, spin, counted_twice), *TMatrix().diagrams(problem)]


class NCA(Theory):
    """Dynamical mean-field theory, to the lowest order in the hybridization of the site."""

    name, kind, takes_order = "nca", "hubbard", True

    def diagrams(self, problem: Problem) -> list[Diagram]:
        return [NonCrossing(problem)]


class SelfConsistentMigdal(Theory):
    """Σ = i g GD g."""

    name, kind, takes_order = "migdal", "holstein", True

    def diagrams(self, problem: Problem) -> list[Diagram]:
        return [Migdal(problem)]
