"""The interface of a solver towards the run loop, and of its results towards the analysis."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from qttnegf.store.snapshot import Snapshot, Stored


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


class TwoTime(Protocol):
    """G or the boson at one point of the zone."""

    def sample(self, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """X^> − X^< and X^<, with axes (t in rows, t′ in columns), on both sides of t = t′.

        The first is the retarded function where t ≥ t′. The cost follows the window that the
        times span, not the whole function.
        """


@dataclass(frozen=True)
class EqualTime:
    """What a solver knows at equal times. The first axis is time."""

    occupations: np.ndarray
    """n_k per spin, with a second axis for the points of the zone."""
    correlation: np.ndarray
    """c/λ(t), where c = (−i/N) Σ_k [Σ∗G]^<(t,t). It is finite where λ = U or g vanishes."""
    x_variance: np.ndarray | None = None
    """⟨δX²⟩ per site, for phonons. The means are those of `model.MeanField`."""
    p_variance: np.ndarray | None = None
    """⟨δP²⟩, with P = i(b† − b), so that ⟨b†b⟩ = (⟨X²⟩ + ⟨P²⟩)/4 − ½."""


@dataclass(frozen=True)
class Compression:
    """The size of one stored component, with one entry for each of `points`."""

    points: np.ndarray
    largest_bond: np.ndarray
    stored_bytes: np.ndarray
    dense_bytes: float
    """The component as complex matrices on the solver's own grid, for the whole zone's points."""


class Solution(Protocol):
    """A stored run of either solver. It reads what it is asked for, and never starts MPI."""

    @property
    def t_end(self) -> float:
        """The last time that has been solved."""

    @property
    def density(self) -> float:
        """n per spin in the initial state, which fixes the `model.MeanField`."""

    @property
    def edges(self) -> np.ndarray:
        """Times from 0 to `t_end`; 20 Gauss nodes between each two resolve the solution."""

    def equal_time(self, times: np.ndarray) -> EqualTime: ...

    def two_time(self, function: Literal["green", "boson"], point: int) -> TwoTime:
        """G, with the Hartree term and μ, or the boson (χ or D, without couplings)."""

    def local(self, function: Literal["green", "boson"]) -> TwoTime:
        """The average of `two_time` over the zone, which solvers store to spare the sum."""

    def compression(self) -> dict[str, Compression]:
        """By component, named as in "green.lesser" or "boson.retarded"."""

    def convergence(self) -> dict[str, np.ndarray]:
        """Columns with a row for each step. The first is the abscissa, and one is "error"."""
