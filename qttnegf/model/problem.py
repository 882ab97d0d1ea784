"""All the physics of one run, with nothing of how it is solved."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from qttnegf.contour.quadrature import antiderivative
from qttnegf.model.coupling import Coupling
from qttnegf.model.field import Field
from qttnegf.model.lattice import Lattice
from qttnegf.model.zone import Zone, point_group


@dataclass(frozen=True, kw_only=True)
class Problem:
    kind: Literal["hubbard", "holstein"]
    approximation: str
    lattice: Lattice
    beta: float
    mu: float = 0.0
    coupling: Coupling
    phonon_frequency: float = 0.0
    field: Field
    use_symmetry: bool = True

    @property
    def group(self) -> list[np.ndarray]:
        """The point group. Cheap, unlike `zone`, which holds an entry for every site."""
        if not self.use_symmetry:
            return [np.eye(self.lattice.dimension, dtype=int)]
        acting = [pulse.polarization for pulse in self.field.pulses if pulse.peak > 0]
        return point_group(self.lattice.size, acting)

    @cached_property
    def zone(self) -> Zone:
        return Zone(self.lattice.size, self.group)

    @property
    def particle_hole_symmetric(self) -> bool:
        """Whether G^>(k) = conj G^<(k + π) may be used. It holds in a field too."""
        return self.use_symmetry and self.lattice.bipartite and self.mu == 0

    @property
    def kinks(self) -> list[float]:
        """The times after 0 where the Hamiltonian is not smooth, in order."""
        return sorted({*self.coupling.kinks, *self.field.kinks})

    @cached_property
    def momenta(self) -> np.ndarray:
        """k of each point of the zone."""
        return self.lattice.momenta(self.zone.indices)

    def band_phase(self, points: ArrayLike, times: ArrayLike, start: float = 0.0) -> np.ndarray:
        """∫ ε(k − A(s)) ds from `start` to `times`, with axes (point, time)."""
        vectors, amplitudes = self.lattice.bonds

        def peierls_factors(s: np.ndarray) -> np.ndarray:
            return np.exp(-1j * (self.field.potential(s) @ vectors.T))

        breaks = self.field.breaks(start, float(np.max(times, initial=start)))
        integrals = antiderivative(peierls_factors, times, breaks, start)
        waves = amplitudes * np.exp(1j * (self.momenta[np.asarray(points, int)] @ vectors.T))
        return (waves @ integrals.T).real
