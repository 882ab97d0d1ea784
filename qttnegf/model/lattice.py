"""Periodic chains, square and cubic lattices: ε(k) = Σ_δ t_δ cos(k·δ)."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True)
class Lattice:
    size: tuple[int, ...]
    hopping: float = 1.0
    next_hopping: float = 0.0

    @property
    def dimension(self) -> int:
        return len(self.size)

    @property
    def sites(self) -> int:
        return math.prod(self.size)

    @property
    def bipartite(self) -> bool:
        return self.next_hopping == 0 and all(length % 2 == 0 for length in self.size)

    @property
    def half_bandwidth(self) -> float:
        """A bound on |ε| in any field."""
        return float(np.abs(self.bonds[1]).sum())

    @cached_property
    def bonds(self) -> tuple[np.ndarray, np.ndarray]:
        """The vectors δ, one of each pair ±δ, and their amplitudes t_δ."""
        axes = list(np.eye(self.dimension))
        second = [a + sign * b for a, b in itertools.combinations(axes, 2) for sign in (1, -1)]
        second = (second or [2 * axes[0]]) if self.next_hopping else []
        amplitudes = [self.hopping] * len(axes) + [self.next_hopping] * len(second)
        return np.array(axes + second), -2 * np.array(amplitudes)

    def momenta(self, indices: np.ndarray) -> np.ndarray:
        """k = 2πj/L for indices j along the last axis."""
        return 2 * np.pi * np.asarray(indices) / np.array(self.size)

    def dispersion(self, momenta: np.ndarray) -> np.ndarray:
        vectors, amplitudes = self.bonds
        return np.cos(momenta @ vectors.T) @ amplitudes

    def velocity(self, momenta: np.ndarray) -> np.ndarray:
        """∇ε, with the shape of `momenta`."""
        vectors, amplitudes = self.bonds
        return -(np.sin(momenta @ vectors.T) * amplitudes) @ vectors
