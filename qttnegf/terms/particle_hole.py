"""The exchange of particle-hole pairs: P = −i G(z,z′) G(z′,z) and Σ = iG · Σ weight · vBv."""

from qttnegf.terms.base import Contour, Diagram, TwoTime, Value


class ParticleHole(Diagram):
    """Bubbles and their chains, as in second Born, GW and the RPA. P has no spin factor.

    Examples
    --------
    >>> from qttnegf.terms import Boson, ParticleHole, Vertex
    >>> def gw(problem):
    ...     return ParticleHole(problem, Boson("screened", Vertex.hubbard(problem)))
    """

    def polarization(self, green: TwoTime) -> Value:
        return -1j * (green.forward * green.reversed)

    def self_energy(self, green: TwoTime, interaction: Value, contour: Contour) -> Value:
        return 1j * (green.forward * interaction)
