"""Baths, one on each site, which stay at the deck's β and μ.

    electrons   Σ = λ² g, for a semi-elliptic band around μ
    phonons     Σ = i λ² G D0

A bath gives the kernel Σ a twin K, in which each of its modes is weighted with its energy. The
bath's own energy then grows at a rate that is linear in −i Tr[K∗G]^<(t,t), which makes the heat
independent of the energy balance that it is checked against.
"""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from qttnegf.system import Bath, Problem
from qttnegf.system.species import BOSON, FERMION
from qttnegf.terms.base import Contour, Diagram, Modes, TwoTime, Value
from qttnegf.terms.phonons import phonon_strength

# N Chebyshev levels give g(t) until t · half width nears 2N, and resolve the Fermi edge to
# exp(−2πN / (β · half width)). These factors put both errors below 1e-13.
_LEVELS_PER_TIME, _LEVELS_PER_BETA, _SPARE_LEVELS = 0.6, 5.0, 32


@dataclass(frozen=True)
class Flows:
    """Per site, summed over spins."""

    coupling_energy: np.ndarray
    power: np.ndarray
    """The growth of the bath's H − μN."""
    particles: np.ndarray
    """The growth of the bath's N."""


class Reservoir(Diagram):
    def __init__(self, problem: Problem, bath: Bath, name: str) -> None:
        super().__init__(problem)
        self.local, self.name, self._bath = True, name, bath
        self._flavours = problem.flavours
        self.couplings = (name, f"{name}.power")

    @abstractmethod
    def flows(self, correlations: Mapping[str, np.ndarray]) -> Flows:
        """From −i Tr[K∗G]^<(t,t) per site and spin, by the names in `couplings`."""


class ElectronBath(Reservoir):
    exchanges_particles = True

    def __init__(self, problem: Problem, bath: Bath, name: str) -> None:
        super().__init__(problem, bath, name)
        self.couplings += (f"{name}.particles",)
        self.strength, self._beta = abs(bath.coupling), problem.beta
        self.frequency = max(0.0, bath.energy / 2 - problem.half_bandwidth)

    def self_energy(self, green: TwoTime, interaction: Value, contour: Contour) -> Value:
        half_width = self._bath.energy / 2
        needed = half_width * max(_LEVELS_PER_TIME * contour.longest, _LEVELS_PER_BETA * self._beta)
        levels, weighted = _band(half_width, _SPARE_LEVELS * (2 + int(needed / _SPARE_LEVELS)))
        hybridization, power, particles = (contour.left(name) for name in self.couplings)
        factors = hybridization + particles * self._flavours.charge[:, None, None]
        diagonal = factors * contour.free(levels)
        if power.any():
            diagonal = diagonal + power * contour.free(weighted)
        sigma = np.zeros_like(green.forward)
        np.einsum("raa...->ra...", sigma)[...] = diagonal * contour.right(self.name)
        return sigma

    def flows(self, correlations: Mapping[str, np.ndarray]) -> Flows:
        factor = 2 * self._flavours.degeneracy * self._bath.coupling
        energy, power, particles = (factor * correlations[name] for name in self.couplings)
        return Flows(energy.real, -power.imag, -particles.imag)


class PhononBath(Reservoir):
    def __init__(self, problem: Problem, bath: Bath, name: str) -> None:
        super().__init__(problem, bath, name)
        self.strength = phonon_strength(bath.coupling, bath.energy, problem.beta)
        self.frequency = bath.energy
        energies, signs = np.array([bath.energy, -bath.energy]), np.array([1.0, -1.0])
        self._modes = Modes(BOSON, energies, signs)
        self._derivative = Modes(BOSON, energies, -1j * energies * signs)

    def self_energy(self, green: TwoTime, interaction: Value, contour: Contour) -> Value:
        coupling, power = (contour.left(name) for name in self.couplings)
        phonon = coupling * contour.free(self._modes)
        if power.any():
            phonon = phonon + power * contour.free(self._derivative)
        charges = np.outer(self._flavours.charge, self._flavours.charge)[:, :, None, None]
        return 1j * green.forward * charges.astype(np.int8) * (phonon * contour.right(self.name))

    def flows(self, correlations: Mapping[str, np.ndarray]) -> Flows:
        factor = self._flavours.degeneracy * self._bath.coupling
        energy, power = (factor * correlations[name].real for name in self.couplings)
        return Flows(energy, -power, np.zeros_like(power))


@lru_cache(maxsize=8)
def _band(half_width: float, count: int) -> tuple[Modes, Modes]:
    """The Gauss rule of the semi-ellipse, and the same weighted with the energy."""
    angles = np.pi * np.arange(1, count + 1) / (count + 1)
    energies, weights = half_width * np.cos(angles), 2 * np.sin(angles) ** 2 / (count + 1)
    return Modes(FERMION, energies, weights), Modes(FERMION, energies, weights * energies)
