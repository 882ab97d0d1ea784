"""What a diagram of the self-energy is made of. `mean_field.py` has the other kind of term.

Diagrams are formulas in real space on contour values, so one line serves the greater, lesser, mixed
and Matsubara components, and arrays as well as trains. Arrays have the axes (site, a, b, z′, z).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any, ClassVar, Literal, Protocol, get_args

import numpy as np

from qttnegf.errors import InputError
from qttnegf.system import Bonds, Problem
from qttnegf.system.problem import BosonKind

Value = Any
"""An array or a train. Both can be added, and multiplied by their like or by a number."""
Channel = Literal["charge", "spin", "pair", "phonon"]


class TwoTime:
    """One component of G in real space, and the line that runs the other way.

    `forward` is G_ab(r; z,z′) and `reversed` is G_ba(−r; z′,z), which is −conj G^≶_ab(r; t,t′) for
    the component ≷, and conj G^⌉_ab(r; t, β − τ) for ⌉.
    """

    def __init__(self, forward: Value, reverse: Callable[[], Value]) -> None:
        self.forward, self._reverse = forward, reverse

    @cached_property
    def reversed(self) -> Value:
        return self._reverse()


@dataclass(frozen=True, eq=False)
class Vertex:
    """A density-density interaction v(R,t) = Σ λ(t) v_λ(R), with a part for each named coupling.

    Get one from `hubbard` or `between_sites`. Vertices can be added, and multiplied by a real
    number.

    Examples
    --------
    The RPA, with the charge vertex u + 2V and the spin vertex −u:

    >>> from qttnegf.diagrams import Theory
    >>> from qttnegf.terms import Boson, ParticleHole, Vertex
    >>> class ChargeAndSpin(Theory):
    ...     name, kind = "charge-and-spin", "hubbard"
    ...     takes_v = "yes"
    ...
    ...     def diagrams(self, problem):
    ...         u, v = Vertex.hubbard(problem), Vertex.between_sites(problem)
    ...         charge = Boson("screened", u + 2 * v, weight=0.5)
    ...         spin = Boson("screened", -u, weight=0.5, channel="spin")
    ...         return [ParticleHole(problem, charge, spin)]
    """

    parts: Mapping[str, Bonds]

    @classmethod
    def hubbard(cls, problem: Problem) -> "Vertex":
        """The on-site U(t), with each orbital's factor.

        Parameters
        ----------
        problem : Problem
            As `Theory.diagrams` was given it.

        Returns
        -------
        Vertex
            It is empty for spinless fermions.

        Examples
        --------
        GW:

        >>> from qttnegf.diagrams import Theory
        >>> from qttnegf.terms import Boson, ParticleHole, Vertex
        >>> class ScreenedU(Theory):
        ...     name, kind = "screened-u", "hubbard"
        ...
        ...     def diagrams(self, problem):
        ...         return [ParticleHole(problem, Boson("screened", Vertex.hubbard(problem)))]
        """
        if problem.spins == 1:
            return cls({})
        flavours, dimension = problem.flavours, len(problem.size)
        scales = problem.crystal.couplings[flavours.orbital]
        parts = {"U": Bonds.in_cell(flavours.hubbard * scales, dimension)}
        if (scales != 1).any():  # a coupling of strength zero, whose force counts every site alike
            parts["double_occupation"] = Bonds.in_cell(flavours.hubbard, dimension)
        return cls(parts)

    @classmethod
    def between_sites(cls, problem: Problem) -> "Vertex":
        """V(t), on the deck's pairs of sites.

        Parameters
        ----------
        problem : Problem
            As `Theory.diagrams` was given it.

        Returns
        -------
        Vertex
            It is empty without V, and for local diagrams, which leave V to the Hartree-Fock term.

        Examples
        --------
        The RPA of spinless fermions:

        >>> from qttnegf.diagrams import Theory
        >>> from qttnegf.terms import Boson, ParticleHole, Vertex
        >>> class ScreenedV(Theory):
        ...     name, kind = "screened-v", "hubbard"
        ...     takes_v = "yes"
        ...
        ...     def diagrams(self, problem):
        ...         plasmon = Boson("screened", Vertex.between_sites(problem))
        ...         return [ParticleHole(problem, plasmon)]
        """
        unused = problem.local or not problem.nonlocal_coupling
        return cls({} if unused else {"V": problem.flavours.pairs})

    def __add__(self, other: "Vertex") -> "Vertex":
        parts = {**self.parts, **other.parts}
        for name in self.parts.keys() & other.parts.keys():  # one coupling has one set of cells
            parts[name] = Bonds(parts[name].cells, parts[name].values + self.parts[name].values)
        return Vertex(parts)

    def __mul__(self, factor: float) -> "Vertex":
        if not isinstance(factor, Real):
            raise InputError("a Vertex can only be multiplied by a real number")
        return Vertex({name: Bonds(b.cells, factor * b.values) for name, b in self.parts.items()})

    __rmul__ = __mul__

    def __neg__(self) -> "Vertex":
        return -1 * self

    @property
    def within_a_cell(self) -> bool:
        """Whether v does not depend on q."""
        return all(bonds.within_a_cell for bonds in self.parts.values())

    def at(self, momenta: np.ndarray) -> dict[str, np.ndarray]:
        """Each v_λ(q), as (q, a, b)."""
        return {name: bonds.at(momenta) for name, bonds in self.parts.items()}

    def largest(self, problem: Problem) -> float:
        """The root of Σ_b,R v_ab(R)² at its largest: the U that would scatter as much."""
        squares = [
            (problem.couplings[name].largest * np.linalg.norm(bonds.values, axis=(0, 2)).max()) ** 2
            for name, bonds in self.parts.items()
            if name in problem.couplings
        ]
        return float(np.sqrt(sum(squares)))


@dataclass(frozen=True, eq=False)
class Boson:
    """A function B(q; z,z′) that follows from its diagram's polarization P.

    Parameters
    ----------
    equation : {"bubble", "screened", "phonon"}
        B = P, or B = P + P∗v∗B, or B = D0 + D0∗vPv∗B.
    vertex : Vertex
        v. The boson adds `weight` · v(z) B(z,z′) v(z′) to its diagram's interaction.
    weight : float
        Its factor in that sum.
    channel : {"charge", "spin", "pair"} or None
        Its name for `analyze boson`. A bubble may have none, and is then not stored.

    Examples
    --------
    The spin and charge chains, Σ = iG · u(½χ[u] + ½χ[−u])u:

    >>> from qttnegf.diagrams import Theory
    >>> from qttnegf.terms import Boson, ParticleHole, Vertex
    >>> class TwoChains(Theory):
    ...     name, kind = "two-chains", "hubbard"
    ...
    ...     def diagrams(self, problem):
    ...         u = Vertex.hubbard(problem)
    ...         charge = Boson("screened", u, weight=0.5, channel="charge")
    ...         spin = Boson("screened", -u, weight=0.5, channel="spin")
    ...         return [ParticleHole(problem, charge, spin)]
    """

    equation: Literal["bubble", "screened", "phonon"]
    vertex: Vertex
    weight: float = 1.0
    channel: Channel | None = "charge"

    def __post_init__(self) -> None:
        if self.equation not in ("bubble", "screened", "phonon"):
            raise InputError(
                f'a Boson is a "bubble", "screened" or a "phonon", not {self.equation!r}'
            )
        if not isinstance(self.vertex, Vertex):
            raise InputError(
                "a Boson's second argument is a Vertex, such as Vertex.hubbard(problem)"
            )
        if not isinstance(self.weight, Real) or not np.isfinite(self.weight):
            raise InputError(f"a Boson's weight is a real number, not {self.weight!r}")
        if self.channel not in get_args(Channel) and (self.channel or self.equation != "bubble"):
            raise InputError(
                f'a Boson\'s channel is "charge", "spin" or "pair", or None for a bubble; '
                f"this {self.equation!r} one has {self.channel!r}"
            )


@dataclass(frozen=True, eq=False)
class Modes:
    """Free particles with these energies, counted from μ, and these spectral weights."""

    statistics: int
    energies: np.ndarray
    weights: np.ndarray


class Contour(Protocol):
    """The times of the values that a formula is given."""

    def left(self, coupling: str) -> np.ndarray:
        """λ(z). To measure ⟨∂H/∂λ⟩, the solver sets one of these to 1 and the others to 0."""

    def right(self, coupling: str) -> np.ndarray:
        """λ(z′)."""

    def free(self, modes: Modes) -> np.ndarray:
        """The thermal propagator of the modes. Only local diagrams may ask."""

    @property
    def longest(self) -> float:
        """The largest distance t − t′."""


class Term:
    """The base of mean fields and diagrams."""

    strength: float = 0.0
    """Its size, as the Hubbard U that would have as much effect. Error budgets scale with it."""
    frequency: float = 0.0
    """What it adds to the frequencies of the band."""


class Diagram(Term, ABC):
    """A self-energy Σ[G], perhaps by way of bosons.

    Parameters
    ----------
    problem : Problem
        Pass it on to `Vertex`; its attributes are private.
    *bosons : Boson
        All follow from `polarization`.

    Attributes
    ----------
    polarization_kind : {"density", "pair"}
        Whether P has as many forward as reversed lines, or two forward ones.

    Examples
    --------
    The second order, as the scattering of a pair:

    >>> from qttnegf.diagrams import Theory
    >>> from qttnegf.terms import Boson, Diagram, Vertex
    >>> class Pair(Diagram):
    ...     polarization_kind = "pair"
    ...
    ...     def polarization(self, green):
    ...         return -1j * (green.forward * green.forward)
    ...
    ...     def self_energy(self, green, interaction, contour):
    ...         return 1j * (interaction * green.reversed)
    >>> class PairBorn(Theory):
    ...     name, kind = "pair-born", "hubbard"
    ...
    ...     def diagrams(self, problem):
    ...         return [Pair(problem, Boson("bubble", Vertex.hubbard(problem), channel="pair"))]
    """

    polarization_kind: BosonKind = "density"
    """What P correlates: the densities of flavours, their pairs, or the charges of modes."""
    brings_vertices: ClassVar[bool] = False
    """If so, `interaction` is only the weighted sum of the bosons."""
    exchanges_particles: ClassVar[bool] = False
    decays_as_a_bubble: ClassVar[bool] = False
    """Whether P and Σ vanish wherever the bosons and all products of two G do."""
    energy_share: float = 0.5
    """⟨∂H/∂λ⟩ is this share of −i Tr[Σ∗G]^<(t,t)/λ: a half if the vertex has four fermion legs."""
    damping: ClassVar[float] = 1.0
    """The share of its change that a thermal iteration should take."""

    def __init__(self, problem: Problem, *bosons: Boson) -> None:
        if not isinstance(problem, Problem) or not all(isinstance(b, Boson) for b in bosons):
            raise InputError(
                f"write {type(self).__name__}(problem, boson, …), with each boson a Boson"
            )
        self.bosons = bosons
        self.local = problem.local or problem.bethe
        """Whether it is built from the on-site G."""
        self.couplings = tuple(dict.fromkeys(name for b in bosons for name in b.vertex.parts))
        """The names of its left vertices."""
        self.strength = max((boson.vertex.largest(problem) for boson in bosons), default=0.0)

    def polarization(self, green: TwoTime) -> Value:
        """P_ab(r; z,z′), if there are bosons."""
        raise NotImplementedError

    @abstractmethod
    def self_energy(self, green: TwoTime, interaction: Value, contour: Contour) -> Value:
        """Σ_ab(r; z,z′). `interaction` is the sum of weight · v B v over the bosons."""
