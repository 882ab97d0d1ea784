"""The scattering of pairs: Φ = −i G(z,z′) G(z,z′), T = Φ − Φ∗u∗T and Σ = i uTu · G(z′,z)."""

from qttnegf.terms.base import Contour, Diagram, TwoTime, Value


class ParticleParticle(Diagram):
    """Ladders of two electrons with opposite spins.

    Parameters
    ----------
    problem : Problem
        As `Theory.diagrams` was given it.
    *bosons : Boson
        They follow from P = −i G(z,z′) G(z,z′), and give Σ = iW · G(z′,z).

    Examples
    --------
    The T-matrix, whose vertex is −u:

    >>> from qttnegf.diagrams import Theory
    >>> from qttnegf.terms import Boson, ParticleParticle, Vertex
    >>> class PairLadder(Theory):
    ...     name, kind = "pair-ladder", "hubbard"
    ...
    ...     def diagrams(self, problem):
    ...         ladder = Boson("screened", -Vertex.hubbard(problem), channel="pair")
    ...         return [ParticleParticle(problem, ladder)]
    """

    polarization_kind = "pair"
    decays_as_a_bubble = True

    def polarization(self, green: TwoTime) -> Value:
        return -1j * (green.forward * green.forward)

    def self_energy(self, green: TwoTime, interaction: Value, contour: Contour) -> Value:
        return 1j * (interaction * green.reversed)
