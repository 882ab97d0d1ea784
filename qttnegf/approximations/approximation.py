"""The short way to a theory with one boson: two pointwise formulas in real space."""

from abc import ABC, abstractmethod
from typing import ClassVar, Literal

from qttnegf.approximations.theory import Theory
from qttnegf.system import Problem
from qttnegf.terms.base import Boson, Contour, Diagram, TwoTime, Value, Vertex
from qttnegf.terms.phonons import phonon_vertex


class Approximation(ABC):
    """Σ = λ(z) `self_energy`(G, B) λ(z′), where λ is U or g.

    Attributes
    ----------
    name : str
        The deck's `model.approximation`.
    kind : {"hubbard", "holstein"}
    boson : {"bubble", "screened", "phonon"}
        B = P, or B = P + P∗λ∗B, or B = D0 + D0∗λPλ∗B.

    Examples
    --------
    >>> from qttnegf.diagrams import Approximation
    >>> class Ladder(Approximation):
    ...     name, kind, boson = "ladder", "hubbard", "screened"
    ...
    ...     def polarization(self, green, returning):
    ...         return 1j * (green * returning)
    ...
    ...     def self_energy(self, green, boson):
    ...         return -1j * (green * boson)
    """

    name: ClassVar[str]
    kind: ClassVar[Literal["hubbard", "holstein"]]
    boson: ClassVar[Literal["bubble", "screened", "phonon"]]

    @abstractmethod
    def polarization(self, green: Value, returning: Value) -> Value:
        """P_r(z,z′) from G_r(z,z′) and G_−r(z′,z)."""

    @abstractmethod
    def self_energy(self, green: Value, boson: Value) -> Value:
        """Σ_r(z,z′) without its two couplings."""


def as_theory(formulas: Approximation) -> Theory:
    class Adapted(Theory):
        name, kind = formulas.name, formulas.kind

        def diagrams(self, problem: Problem) -> list[Diagram]:
            return [_Formulas(problem, formulas)]

    return Adapted()


class _Formulas(Diagram):
    brings_vertices = True  # the formulas need not be linear in the boson

    def __init__(self, problem: Problem, formulas: Approximation) -> None:
        phonons = formulas.kind == "holstein"
        vertex = phonon_vertex(problem) if phonons else Vertex.hubbard(problem)
        super().__init__(problem, Boson(formulas.boson, vertex))
        self._formulas, self.energy_share = formulas, 1.0 if phonons else 0.5
        self._scales = {name: b.values[0].real.diagonal() for name, b in vertex.parts.items()}

    def polarization(self, green: TwoTime) -> Value:
        return self._formulas.polarization(green.forward, green.reversed)

    def self_energy(self, green: TwoTime, interaction: Value, contour: Contour) -> Value:
        sigma, name = self._formulas.self_energy(green.forward, interaction), self.couplings[0]
        if len(self._scales[name]) == 1:
            return sigma * (contour.left(name) * contour.right(name))
        left = sum(s[:, None, None, None] * contour.left(n) for n, s in self._scales.items())
        right = self._scales[name][:, None, None] * contour.right(name)
        return sigma * (left * right).astype(sigma.real.dtype)
