"""A stored run, opened for analysis, and the checks on what is asked of it."""

import hashlib
import math
import warnings
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from qttnegf.analysis.elements import Element
from qttnegf.approximations import plug_in_source
from qttnegf.approximations.model import Model
from qttnegf.deck import Deck
from qttnegf.errors import InputError
from qttnegf.solvers import method
from qttnegf.solvers.base import Sampler, Solution
from qttnegf.store import open_run
from qttnegf.store.snapshot import Stored
from qttnegf.system import Problem

Momentum = Sequence[int] | np.ndarray | int

MOST_ROWS = 20_000_000
_ROUNDING = 1e-9


class AnalysisWarning(UserWarning):
    """A result is given, but it may not be what was meant."""


def warn(message: str) -> None:
    warnings.warn(message, AnalysisWarning, stacklevel=3)


def unwarned() -> AbstractContextManager[None]:
    """For a trial, whose result is not shown."""
    return warnings.catch_warnings(action="ignore", category=AnalysisWarning)


def require_positive(name: str, value: float) -> None:
    if not 0 < value < math.inf:
        raise InputError(f"{name} = {value:g}: give a positive number")


def require_rows(count: float) -> None:
    if count > MOST_ROWS:
        raise InputError(
            f"the table would have {count:.3g} rows, and the limit is {MOST_ROWS:,}: "
            "use a larger step"
        )


def frequencies(omega: ArrayLike) -> np.ndarray:
    omega = np.asarray(omega, float).ravel()
    if not len(omega) or not np.isfinite(omega).all():
        raise InputError("omega: give one or more finite frequencies")
    return omega


def even_grid(start: float, stop: float, step: float) -> np.ndarray:
    """start, start + step, …, with `stop` itself if a step lands on it."""
    require_positive("step", step)
    require_rows((stop - start) / step)
    count = int((stop - start) / step * (1 + _ROUNDING)) + 1
    grid = np.minimum(start + step * np.arange(count), stop)
    return np.where(np.abs(grid) < _ROUNDING * step, 0.0, grid)


def slices(count: int, size: int) -> list[slice]:
    return [slice(start, start + size) for start in range(0, count, size)]


@dataclass(frozen=True)
class Results:
    deck: Deck
    solution: Solution
    status: str = "finished"
    message: str = ""
    stored: Stored | None = None

    @property
    def model(self) -> Model:
        return self.solution.frame.model

    @property
    def problem(self) -> Problem:
        return self.model.problem

    @property
    def has_momenta(self) -> bool:
        """Neither a cluster nor the Bethe lattice has."""
        return math.prod(self.problem.size) > 1

    @property
    def t_end(self) -> float:
        return float(self.solution.t_end)

    @property
    def memory(self) -> float:
        """The largest |t − t′| at which functions are known."""
        solver = self.deck.solver
        return (solver.causal.memory or math.inf) if solver.method == "causal" else math.inf

    def mind_the_tail(self, distance: float) -> None:
        """Warn if two-time values so far apart feel what `memory` has dropped."""
        if distance > (tail := self.solution.tail).trusted:
            warn(
                f"solver.causal.memory = {self.memory:g} may spoil two-time values beyond "
                f"|t − t′| = {tail.trusted:.3g}; {tail.advice}"
            )

    @property
    def carriers(self) -> list[float]:
        """The carrier frequencies of the pulses that have one."""
        return [abs(pulse.frequency) for pulse in self.deck.pulse if pulse.shape != "table"]

    def every(self, step: float) -> np.ndarray:
        """0, step, 2 step, … as far as the run has come."""
        return even_grid(0.0, self.t_end, step)

    def within(self, times: ArrayLike) -> np.ndarray:
        """`times` as a vector, if the run covers them."""
        times = np.asarray(times, float).ravel()
        if not len(times):
            raise InputError(f"give one or more times from 0 to {self.t_end:g}")
        outside = times[~((times >= 0) & (times <= self.t_end * (1 + _ROUNDING)))]
        if len(outside):
            raise InputError(
                f"time {outside[0]:g} is outside the run, which has t from 0 to {self.t_end:g}"
            )
        return np.minimum(times, self.t_end)

    def require_duration(self) -> None:
        if not self.t_end:
            raise InputError(
                "with t_max = 0 the run holds the thermal state alone, which gives values at t = 0 "
                "only; extend it with a larger solver.t_max"
            )

    def require_momenta(self) -> None:
        if self.problem.bethe:
            raise InputError("the Bethe lattice has no momenta; ask for local functions only")

    def point(self, k: Momentum) -> int:
        """The point of the zone that stands for momentum indices `k`."""
        self.require_momenta()
        size, indices = self.problem.size, np.atleast_1d(k)
        if (
            indices.shape != (len(size),)
            or indices.dtype.kind not in "iuf"
            or not all(j in range(length) for j, length in zip(indices.tolist(), size, strict=True))
        ):
            available = ", ".join(f"0 to {length - 1}" for length in size)
            raise InputError(
                f"k = {','.join(map(str, indices.ravel()))} is off the {'×'.join(map(str, size))} "
                f"grid: give one whole index j per axis (k = 2πj/L), from {available}"
            )
        return int(self.problem.zone.locate(indices.astype(int)))

    def function(
        self, element: Element, k: Momentum | None, weights: np.ndarray | None = None
    ) -> Sampler:
        """G or a boson at `k`, or its local part. `weights` replace those of the element."""
        point, boson = None if k is None else self.point(k), None
        if element.function == "boson":
            term, boson = element.boson(self.model)
            if term.local and k is not None:
                warn("with local = true the boson is that of one site, the same at every momentum")
        weights = element.weights(self.model) if weights is None else weights
        return self.solution.two_time(boson, point, weights)


def open_results(path: str | Path) -> Results:
    """Open a run directory, and warn if the run in it is not finished."""
    stored = open_run(Path(path))
    _warn_of_another_plug_in(stored.deck, stored.plug_in)
    solution = method(stored.deck.solver.method).open_solution(stored.deck, stored)
    results = Results(stored.deck, solution, stored.status, stored.message, stored)
    if results.t_end <= 0 < results.deck.solver.t_max:
        raise InputError(f"{path} has no real times yet ({results.status}): only its initial state")
    if results.status != "finished":
        reason = f" ({results.message})" if results.message else ""
        warn(
            f"{path} is {results.status}{reason}; these are the values of its last checkpoint, "
            f"up to t = {results.t_end:g} of {results.deck.solver.t_max:g}"
        )
    return results


def _warn_of_another_plug_in(deck: Deck, solved_with: str | None) -> None:
    """`solved_with` is the digest of the theory's file, which older runs did not record."""
    name = deck.model.approximation
    file = plug_in_source(name)
    if solved_with is None or not (solved_with or file):
        return
    digest = hashlib.sha256(file.read_bytes()).hexdigest() if file and file.exists() else ""
    if digest != solved_with:
        warn(
            f'"{name}" is now {file or "the built-in theory"}, which is not what the run was '
            "solved with; energies and boson spectra are wrong if its diagrams differ"
        )
