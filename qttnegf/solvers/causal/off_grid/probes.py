"""What is asked of G off the grid: Σ_ij u(t_i,ω) X(t_i,t_j) conj u(t_j,ω), for some probes u."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qttnegf.deck import Deck
from qttnegf.solvers.causal.stored.solution import CausalSolution
from qttnegf.solvers.causal.strips import SIGNS, by_flavour
from qttnegf.store.snapshot import Stored


class SolvedRun(CausalSolution):
    """A solution with the snapshot that it reads."""

    def __init__(self, deck: Deck, stored: Stored) -> None:
        super().__init__(deck, stored)
        self.stored = stored


@dataclass(frozen=True)
class Request:
    """Some momenta, which share their probes."""

    momenta: np.ndarray
    """In radians per lattice vector, as (momentum, lattice vector)."""
    inner: np.ndarray
    """For each momentum, whether its Σ is to leave out the outermost sites of the lattice."""
    weights: np.ndarray
    """X is Σ_ab weights_ab G_ab, for a Hermitian matrix."""
    probes: Sequence[tuple[np.ndarray, np.ndarray]]
    """Increasing times t_i, and u as (time, ω)."""


@dataclass(frozen=True)
class Probed:
    integrals: list[np.ndarray]
    """For each request, those of X^> − X^< and X^<, as (component, probe, momentum, ω)."""
    unresolved: float
    """The largest error of interpolating G on the run's panels."""


class NodalProbe:
    """A probe that acts on the values at the nodes, as the solver holds them in its frame."""

    def __init__(self, solution: SolvedRun, times: np.ndarray, waves: np.ndarray) -> None:
        panels, weights = solution.rule.locate(solution.stored.shared["edges"], times)
        waves = waves * np.exp(-1j * solution.frame.phase(times))[:, None]
        self.panels = range(panels[0], panels[-1] + 1)
        self.waves = np.array([weights[panels == n].T @ waves[panels == n] for n in self.panels])
        """As (panel, node, ω)."""

    def of_strip(self, strip: np.ndarray, panel: int, weights: np.ndarray) -> np.ndarray:
        """What its rows and their mirror image add for R and F, as (component, momentum, ω)."""
        waves = self.waves[: panel + 1 - self.panels.start].astype(strip.dtype)
        earlier = waves.conj()
        earlier[-1] /= 2  # the diagonal tile is its own mirror image
        earlier = earlier.reshape(-1, waves.shape[2])
        values = by_flavour(strip, len(weights))[..., -len(earlier) :, :]
        number = np.einsum("kabcji,ab->ckij", values, weights.astype(strip.dtype), order="C")
        by_row = (number.reshape(-1, len(earlier)) @ earlier).reshape(
            2, len(strip), *waves.shape[1:]
        )
        lower = (by_row * waves[-1]).sum(axis=2, dtype=complex)
        return lower + SIGNS[:, None, None] * lower.conj()
