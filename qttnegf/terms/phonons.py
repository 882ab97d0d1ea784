"""One phonon on each site: H = Σ_i Ω b†_i b_i + g X_i q_i, with X = b + b† and the charge q.

The mean displacement follows i d⟨b⟩/dt = Ω⟨b⟩ + g⟨q⟩ and gives the Hartree term g⟨X⟩. Its
fluctuations give Migdal's diagram: Π = −i spins · g GG g, D = D0 + D0∗Π∗D and Σ = i g GD g.
"""

import numpy as np

from qttnegf.system import Bonds, Problem
from qttnegf.terms.base import Boson, Contour, Diagram, TwoTime, Value, Vertex
from qttnegf.terms.mean_field import Integral, MeanField, State


def _coupling_matrix(problem: Problem) -> np.ndarray:
    """(site, flavour), for g = 1."""
    return problem.flavours.site_charge * problem.crystal.couplings[problem.flavours.orbital]


def phonon_strength(coupling: float, frequency: float, beta: float) -> float:
    """The U that gives a self-energy as large: 2g times the rms displacement."""
    return 2 * abs(coupling) / float(np.sqrt(np.tanh(beta * frequency / 2)))


def phonon_vertex(problem: Problem) -> Vertex:
    """g, over sites."""
    scales = problem.crystal.couplings[problem.flavours.orbital_of_site]
    return Vertex({"g": Bonds.in_cell(np.diag(scales), len(problem.size))})


class Displacement(MeanField):
    def __init__(self, problem: Problem) -> None:
        self._matrix, self._flavours = _coupling_matrix(problem), problem.flavours
        self.frequency, self.modes = problem.phonon_frequency, problem.flavours.sites
        largest = problem.coupling.largest * np.abs(self._matrix).max()
        self.strength = phonon_strength(largest, self.frequency, problem.beta)

    def potential(self, state: State) -> np.ndarray:
        field = np.zeros_like(state.excess)
        pull = state.strengths["g"][:, None] * 2 * state.amplitudes.real
        np.einsum("taa->ta", field[:, 0])[...] = pull @ self._matrix
        return field

    def forces(self, state: State) -> dict[str, np.ndarray]:
        return {"g": (2 * state.amplitudes.real * self._charges(state)).mean(axis=1)}

    def at_rest(self, state: State) -> np.ndarray:
        return -state.strengths["g"][:, None] * self._charges(state) / self.frequency + 0j

    def evolved(self, start: np.ndarray, elapsed: np.ndarray, integral: Integral) -> np.ndarray:
        def push(since: np.ndarray, state: State) -> np.ndarray:
            wave = state.strengths["g"] * np.exp(1j * self.frequency * since)
            return wave[:, None] * self._charges(state)

        return np.exp(-1j * self.frequency * elapsed)[:, None] * (start - 1j * integral(push))

    def _charges(self, state: State) -> np.ndarray:
        """⟨q⟩ times the site's factor of g."""
        occupations = np.einsum("taa->ta", state.excess[:, 0]).real
        return self._flavours.degeneracy * occupations @ self._matrix.T


class Migdal(Diagram):
    polarization_kind = "site"
    decays_as_a_bubble = True
    energy_share = 1.0

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem, Boson("phonon", phonon_vertex(problem)))
        self._flavours = flavours = problem.flavours
        self._shared_sites = flavours.sites < len(flavours)
        self._signs = np.outer(flavours.charge, flavours.charge).astype(np.int8)[..., None, None]

    def polarization(self, green: TwoTime) -> Value:
        bubble = -1j * self._flavours.degeneracy * (green.forward * green.reversed)
        if not self._shared_sites:
            return bubble
        sites = self._flavours.sites
        charged = (self._signs * bubble).reshape(len(bubble), sites, 2, sites, 2, *bubble.shape[3:])
        return charged.sum(axis=(2, 4))

    def self_energy(self, green: TwoTime, interaction: Value, contour: Contour) -> Value:
        if self._shared_sites:
            site = self._flavours.site
            interaction = self._signs * interaction[:, site[:, None], site]
        return 1j * (green.forward * interaction)
