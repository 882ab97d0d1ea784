"""Phonons: H = Σ_q Ω(q) b†b + Σ_q g(q) X_q q_−q + force Σ_i X_i, with X = b + b† and the charge q.

The mean displacement follows i d⟨b⟩/dt = Ω⟨b⟩ + g⟨q⟩ + force, and gives the Hartree term g⟨X⟩. Its
fluctuations give Migdal's diagram: Π = −i spins · g GG g, D = D0 + D0∗Π∗D and Σ = i g GD g.

All branches are one boson, a matrix over (branch, site), and so they mix through the bubble.
"""

from dataclasses import dataclass

import numpy as np

from qttnegf.system import Bonds, Problem
from qttnegf.system.phonons import Phonons, thermal_variance
from qttnegf.terms.base import Boson, Contour, Diagram, TwoTime, Value, Vertex
from qttnegf.terms.mean_field import Integral, MeanField, State


def _site_factors(problem: Problem) -> np.ndarray:
    return problem.crystal.couplings[problem.flavours.orbital_of_site]


def phonon_strength(coupling: float, frequency: float, beta: float) -> float:
    """The U that gives a self-energy as large: 2g times the rms displacement."""
    return 2 * abs(coupling) / float(np.sqrt(np.tanh(beta * frequency / 2)))


def _strength_of_branches(problem: Problem) -> float:
    """As `phonon_strength`, for the displacement of all modes together."""
    phonons = problem.phonons
    squares = phonons.form_factors(phonons.on_zone) ** 2
    squares *= thermal_variance(phonons.on_zone, problem.beta)
    couplings = np.array([branch.coupling.largest for branch in phonons.branches])
    variance = phonons.zone.weights @ squares.mean(axis=2) @ couplings**2
    return float(2 * np.sqrt(variance) * np.abs(_site_factors(problem)).max())


def phonon_vertex(problem: Problem) -> Vertex:
    """g over the sites, with their factors, for one optical branch."""
    return Vertex({"g": Bonds.in_cell(np.diag(_site_factors(problem)), len(problem.size))})


@dataclass(frozen=True, eq=False)
class _BranchVertex(Vertex):
    """g(q) over the modes. Each part picks a branch, and the sites' factors are left to P and Σ."""

    phonons: Phonons

    @property
    def within_a_cell(self) -> bool:
        return all(branch.kind == "optical" for branch in self.phonons.branches)

    def at(self, momenta: np.ndarray) -> dict[str, np.ndarray]:
        parts = super().at(momenta)
        if self.within_a_cell:
            return parts
        factors = self.phonons.matrices(momenta, self.phonons.form_factors)
        return {name: factors @ part for name, part in parts.items()}


class Displacement(MeanField):
    """The modes at q = 0. Its amplitudes are ⟨b⟩ over (branch, site)."""

    def __init__(self, problem: Problem) -> None:
        phonons, flavours, origin = problem.phonons, problem.flavours, problem.zone.momenta[:1]
        self.frequency, self.modes = problem.phonon_frequency, phonons.modes
        self.strength = _strength_of_branches(problem)
        self._degeneracy, self._sites = flavours.degeneracy, flavours.sites
        self._couplings, self._forces = problem.names_of_branches("g"), problem.forces
        self._names_of_forces = problem.names_of_branches("force")
        charges = flavours.site_charge * _site_factors(problem)[:, None]
        factors = phonons.matrices(origin, phonons.form_factors)[0].real
        self._matrix = factors @ np.tile(charges, (len(phonons.branches), 1))
        """(mode, flavour), for g = 1."""
        frequencies, states = phonons.spectrum(origin)
        self._frequencies = frequencies.ravel()
        self._states = np.kron(np.eye(len(phonons.branches)), states[0])

    def potential(self, state: State) -> np.ndarray:
        field = np.zeros_like(state.excess)
        pull = self._by_mode(state, self._couplings) * 2 * state.amplitudes.real
        np.einsum("taa->ta", field[:, 0])[...] = pull @ self._matrix
        return field

    def forces(self, state: State) -> dict[str, np.ndarray]:
        displacements = 2 * state.amplitudes.real
        found = dict(
            zip(self._couplings, self._by_branch(displacements * self._charges(state)), strict=True)
        )
        driven = zip(self._names_of_forces, self._by_branch(displacements), strict=True)
        return found | {name: values for name, values in driven if name in self._forces}

    def energy(self, state: State) -> np.ndarray | float:
        """That of a force counts with the phonons' own."""
        forces = self.forces(state)
        return sum(state.strengths[name] * forces[name] for name in self._couplings)

    def at_rest(self, state: State) -> np.ndarray:
        stiffness = np.where(self._frequencies > 0, self._frequencies, np.inf)
        return (-self._push(state) / stiffness @ self._states.T).real + 0j

    def evolved(self, start: np.ndarray, elapsed: np.ndarray, integral: Integral) -> np.ndarray:
        def push(since: np.ndarray, state: State) -> np.ndarray:
            return np.exp(1j * self._frequencies * since[:, None]) * self._push(state)

        turned = start @ self._states.conj() - 1j * integral(push)
        return np.exp(-1j * self._frequencies * elapsed[:, None]) * turned @ self._states.T

    def _push(self, state: State) -> np.ndarray:
        """g⟨q⟩ + force, as (time, normal mode)."""
        push = self._by_mode(state, self._couplings) * self._charges(state)
        return (push + self._by_mode(state, self._names_of_forces)) @ self._states.conj()

    def _charges(self, state: State) -> np.ndarray:
        """⟨q⟩ as each mode feels it."""
        occupations = np.einsum("taa->ta", state.excess[:, 0]).real
        return self._degeneracy * occupations @ self._matrix.T

    def _by_mode(self, state: State, names: list[str]) -> np.ndarray:
        """The strengths of these names, one for each branch, as (time, mode)."""
        absent = np.zeros(len(state.excess))
        return np.transpose([state.strengths.get(n, absent) for n in names]).repeat(self._sites, 1)

    def _by_branch(self, values: np.ndarray) -> np.ndarray:
        """The mean over the sites, from (time, mode) to (branch, time)."""
        return values.reshape(len(values), len(self._couplings), self._sites).mean(axis=2).T


class Migdal(Diagram):
    polarization_kind = "site"
    decays_as_a_bubble = True
    energy_share = 1.0

    def __init__(self, problem: Problem) -> None:
        phonons, flavours = problem.phonons, problem.flavours
        self._flavours, self._branches = flavours, len(phonons.branches)
        picks = np.eye(self._branches).repeat(phonons.sites, axis=1)
        parts = {
            name: Bonds.in_cell(np.diag(pick), len(problem.size))
            for name, pick in zip(problem.names_of_branches("g"), picks, strict=True)
        }
        # Beside U, the charge channel is that of χ.
        vertex, alone = _BranchVertex(parts, phonons), problem.kind == "holstein"
        super().__init__(problem, Boson("phonon", vertex, channel="charge" if alone else "phonon"))
        self.strength = _strength_of_branches(problem)
        self._shared_sites = flavours.sites < len(flavours)
        charges = flavours.charge * problem.crystal.couplings[flavours.orbital]
        self._charges = None if (charges == 1).all() else np.outer(charges, charges)

    def polarization(self, green: TwoTime) -> Value:
        bubble = self._charged(-1j * self._flavours.degeneracy * (green.forward * green.reversed))
        if self._shared_sites:
            sites = self._flavours.sites
            bubble = bubble.reshape(len(bubble), sites, 2, sites, 2, *bubble.shape[3:])
            bubble = bubble.sum(axis=(2, 4))
        if self._branches > 1:
            bubble = np.tile(bubble, (1, self._branches, self._branches, 1, 1))
        return bubble

    def self_energy(self, green: TwoTime, interaction: Value, contour: Contour) -> Value:
        if self._branches > 1:
            modes = (self._branches, self._flavours.sites) * 2
            by_branch = interaction.reshape(len(interaction), *modes, *interaction.shape[3:])
            interaction = by_branch.sum(axis=(1, 3))
        if self._shared_sites:
            site = self._flavours.site
            interaction = interaction[:, site[:, None], site]
        return 1j * (green.forward * self._charged(interaction))

    def _charged(self, values: Value) -> Value:
        """Times the charges of both flavours, each with its site's factor."""
        if self._charges is None:
            return values
        return values * self._charges.astype(values.real.dtype)[..., None, None]
