"""The exchange of particle-hole pairs: P = −i G(z,z′) G(z′,z) and Σ = iG · Σ weight · vBv."""

from qttnegf.terms.base import Contour, Diagram, TwoTime, Value


class ParticleHole(Diagram):
    """Bubbles and their chains, as in second Born, GW and the RPA. P has no spin factor.

    Parameters
    ----------
    problem : Problem
        As `Theory.diagrams` was given it.
    *bosons : Boson
        They follow from P = −i G(z,z′) G(z′,z), and give Σ = iG · W.

    Examples
    --------
    Second Born:

    >>> from qttnegf.diagrams import Theory
    >>> from qttnegf.terms import Boson, ParticleHole, Vertex
    >>> class OneBubble(Theory):
    ...     name, kind = "one-bubble", "hubbard"
    ...
    ...     def diagrams(self, problem):
    ...         return [ParticleHole(problem, Boson("bubble", Vertex.hubbard(problem)))]
    """

    decays_as_a_bubble = True

    def polarization(self, green: TwoTime) -> Value:
        return -1j * (green.forward * green.reversed)

    def self_energy(self, green: TwoTime, interaction: Value, contour: Contour) -> Value:
        return 1j * (green.forward * interaction)
