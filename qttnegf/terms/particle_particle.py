"""The scattering of pairs: Φ = −i G(z,z′) G(z,z′), T = Φ − Φ∗u∗T and Σ = i uTu · G(z′,z)."""

from qttnegf.terms.base import Contour, Diagram, TwoTime, Value


class ParticleParticle(Diagram):
    """Ladders of two electrons with opposite spins.

    Examples
    --------
    >>> from qttnegf.terms import Boson, ParticleParticle, Vertex
    >>> def t_matrix(problem):
    ...     ladder = Boson("screened", -1 * Vertex.hubbard(problem), channel="pair")
    ...     return ParticleParticle(problem, ladder)
    """

    polarization_kind = "pair"

    def polarization(self, green: TwoTime) -> Value:
        return -1j * (green.forward * green.forward)

    def self_energy(self, green: TwoTime, interaction: Value, contour: Contour) -> Value:
        return 1j * (interaction * green.reversed)
