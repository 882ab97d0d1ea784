"""Everything that the causal solver derives from the tolerance.

The shares below were set by comparing runs with much tighter ones (docs/validation.md). None
depends on t_max, so that a run can be extended.
"""

from dataclasses import dataclass

import numpy as np

from qttnegf.deck import Deck
from qttnegf.model import Problem
from qttnegf.solvers.causal.species import Species

_TIGHTEST, _FINEST_IN_SINGLE_PRECISION = 1e-10, 1e-6
_PATIENCE = 6.0


@dataclass(frozen=True)
class Settings:
    strength: float
    """The size of the self-energy, as the Hubbard U that would give it."""
    nodes: int
    max_width: float
    resolution: float
    """The interpolation error that a panel may have."""
    truncation: float
    drift: float
    """The error per unit time that a source may add where errors pile up."""
    iteration: float
    max_iterations: int
    thermal: float
    """The accuracy of the initial state."""
    single: bool
    """The precision of two-time functions."""

    @property
    def real(self) -> type[np.floating]:
        return np.float32 if self.single else np.float64

    @property
    def complex(self) -> type[np.complexfloating]:
        return np.complex64 if self.single else np.complex128

    @property
    def noise(self) -> float:
        """The change that rounding alone can cause in a function of size one."""
        return 16 * float(np.finfo(self.real).eps)

    def drift_at(self, time: float) -> float:
        """Late errors are held smaller, since they add to all that came before."""
        return self.drift / max(1, time / _PATIENCE) ** 0.5

    def screening_at(self, time: float) -> float:
        """The error that one band may add to χ. Σ takes it up with U², and G piles it up."""
        return min(self.drift_at(time), self.drift / max(1, self.strength) ** 2)

    def dtype(self, species: Species) -> type[np.inexact]:
        return self.real if species.real else self.complex

    @classmethod
    def of(cls, deck: Deck) -> "Settings":
        problem, pinned = deck.problem(), deck.solver.causal
        # Beyond 3e-3, errors stop being small corrections, and no time is saved.
        target = min(deck.solver.tolerance, 3e-3)
        # A cluster of a few sites damps nothing, so its errors grow; but it is cheap.
        target = max(target * min(1, problem.lattice.sites / 8) ** 4, _TIGHTEST)
        finest = min(pinned.truncation or 1, pinned.iteration_tolerance or 1, target / 50)
        single = finest >= _FINEST_IN_SINGLE_PRECISION and not pinned.double_precision
        # Phonons are larger than χ, and some are hardly damped.
        phonons = problem.kind == "holstein"
        # The quadrature's error enters Σ with U², and makes the energy drift.
        strength = _strength(problem)
        return cls(
            strength=strength,
            nodes=pinned.nodes or 16,
            max_width=pinned.max_width or np.inf,
            resolution=target / (3 if phonons else min(max(strength**2 / 1.5, 2), 10)),
            truncation=pinned.truncation or target / 15,
            drift=target / (100 if phonons else 25),
            iteration=pinned.iteration_tolerance or target / 2,
            max_iterations=pinned.max_iterations or 8 - int(np.log10(target)) * 2,
            thermal=max(target * 1e-4, 1e-13),
            single=single,
        )


def _strength(problem: Problem) -> float:
    if problem.kind == "hubbard":
        return problem.coupling.largest
    variance = 1 / np.tanh(problem.beta * problem.phonon_frequency / 2)
    return 2 * problem.coupling.largest * float(np.sqrt(variance))
