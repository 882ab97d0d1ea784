"""The interface of a solver towards the run loop, and of its results towards the analysis."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import astuple, dataclass
from typing import Protocol, runtime_checkable

import numpy as np

from qttnegf.approximations.frame import Frame
from qttnegf.store.snapshot import Snapshot, Stored
from qttnegf.terms.base import Boson


@dataclass(frozen=True)
class Progress:
    """The same on every rank."""

    fraction: float
    """The share of the whole work that is done, from which the time left is estimated."""
    message: str = ""
    """A line for the log, or none where the solver only pauses for signals."""


@dataclass(frozen=True)
class Estimate:
    """Computed from the deck alone, without allocating any function of time."""

    points: int
    seconds: float
    memory_bytes: float
    """The peak, summed over ranks."""


class Solver(Protocol):
    """All ranks call each method together."""

    def restore(self, stored: Stored) -> None:
        """Take up a snapshot of the same physics, before `steps`."""

    def steps(self) -> Iterator[Progress]:
        """Work until done, and pause every few seconds at most. May raise `NotConverged`."""

    def snapshot(self) -> Snapshot | None:
        """The last whole state, if there is one yet. Valid at any pause, end or failure."""


class Sampler(Protocol):
    """One element of G or of a boson, or a sum of some."""

    def sample(self, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """X^> − X^< and X^<, with axes (t in rows, t′ in columns), on both sides of t = t′.

        The first is the retarded function where t ≥ t′. The cost follows the window that the
        times span, not the whole function.
        """


@dataclass(frozen=True)
class EqualTime:
    """What a solver knows at equal times. The first axis is time."""

    density_matrix: np.ndarray
    """ρ_ab(k) = ⟨c†_b c_a⟩ over flavours, as (time, point of the zone, a, b)."""
    correlations: dict[str, np.ndarray]
    """−i Tr[Σ∗G]^<(t,t)/λ(t) per site and spin, for each left vertex λ. It is finite at λ = 0."""
    amplitudes: np.ndarray
    """⟨b⟩ = (⟨X⟩ + i⟨P⟩)/2 of the phonons, as (time, mode)."""
    variances: np.ndarray
    """⟨δX²⟩ of each branch per site and then each ⟨δP²⟩, as (time, 2 · branches)."""
    phonon_energies: np.ndarray | None = None
    """⟨δX Ω δX + δP Ω δP⟩/4 per site, as (time, branch). Flat branches need only `variances`."""


@dataclass(frozen=True)
class Compression:
    """The size of one stored component, with one entry for each of `points`."""

    points: np.ndarray
    largest_bond: np.ndarray
    stored_bytes: np.ndarray
    dense_bytes: float
    """The component as complex matrices on the solver's own grid, for the whole zone's points."""


@dataclass(frozen=True)
class Tail:
    """What `solver.causal.memory` leaves out of the kernels."""

    error: float = 0.0
    """An estimate of its largest effect on a value at equal times."""
    memory: float = 0.0
    """That which would bring all effects within the tolerance, extrapolated; 0 if they are."""
    trusted: float = math.inf
    """Up to this distance |t − t′| it leaves two-time values within the tolerance."""

    @classmethod
    def worst(cls, tails: Iterable["Tail"]) -> "Tail":
        errors, memories, trusted = zip(*map(astuple, [cls(), *tails]), strict=True)
        return cls(float(max(errors)), float(max(memories)), float(min(trusted)))

    @property
    def advice(self) -> str:
        return f"a memory of about {float(f'{self.memory:.2g}'):g} should do"


@runtime_checkable
class KeepsPhonons(Protocol):
    """A `Solution` that may know each mode of the phonons."""

    @property
    def phonons_from(self) -> float:
        """The time from which on it does, which is infinite for a run of format 1 or 2."""

    def phonon_moments(self, times: np.ndarray, indices: np.ndarray) -> np.ndarray:
        """⟨y y† + y† y⟩/2 of y = (δX, δP) at momentum indices, as (time, q, entry, entry)."""


class Solution(Protocol):
    """A stored run of either solver. It reads what it is asked for, and never starts MPI."""

    @property
    def t_end(self) -> float:
        """The last time that has been solved."""

    @property
    def frame(self) -> Frame:
        """It has the initial density and μ."""

    @property
    def edges(self) -> np.ndarray:
        """Times from 0 to `t_end`; 32 Gauss nodes between each two resolve the solution."""

    @property
    def tail(self) -> Tail:
        """What a limited memory has left out."""

    def equal_time(self, times: np.ndarray) -> EqualTime: ...

    def two_time(self, boson: Boson | None, point: int | None, weights: np.ndarray) -> Sampler:
        """Σ_ab weights_ab X_ab of a boson, without its vertices, or else of G, with μ.

        Without a point of the zone it is the average, which solvers store to spare the sum.
        """

    def compression(self) -> dict[str, Compression]:
        """By component, named as in "green.lesser" or "boson.retarded"."""

    def convergence(self) -> dict[str, np.ndarray]:
        """Columns with a row for each step. The first is the abscissa, and one is "error"."""
