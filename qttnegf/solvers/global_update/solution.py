"""A stored run of the global solver, as the analysis reads it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qttnegf.approximations import model_of
from qttnegf.approximations.frame import Frame
from qttnegf.contour.quantics import Axis
from qttnegf.deck import Deck
from qttnegf.solvers.base import Compression, EqualTime, Tail
from qttnegf.solvers.global_update.course import stored_history
from qttnegf.solvers.global_update.grid import frequency_bound
from qttnegf.solvers.global_update.state import read_trains, stored_end, two_time_names
from qttnegf.store.snapshot import Stored
from qttnegf.terms.base import Boson
from qttnegf.tt.train import Train


@dataclass(frozen=True)
class TrainFunction:
    """X^> − X^< and X^< as trains. They lack the factor exp(−i[phase(t) − phase(t′)])."""

    axis: Axis
    spectral: Train
    lesser: Train
    phase: Callable[[np.ndarray], np.ndarray]

    def sample(self, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        factor = np.outer(np.exp(-1j * self.phase(rows)), np.exp(1j * self.phase(columns)))
        return (
            factor * self.axis.table(self.spectral, rows, columns),
            factor * self.axis.table(self.lesser, rows, columns),
        )


class GlobalSolution:
    tail = Tail()

    def __init__(self, deck: Deck, stored: Stored) -> None:
        self._problem, self._stored = deck.problem(), stored
        self.t_end = stored_end(stored)
        density = float(stored.shared["density"])
        self.frame = Frame(model_of(self._problem), density, self._problem.mu)
        self._axis = Axis(self.t_end, int(stored.shared["bits"]))
        self._points = range(len(self._problem.zone))

    @cached_property
    def edges(self) -> np.ndarray:
        problem = self._problem
        frequency = frequency_bound(problem) + abs(self.frame.thermal_level)
        even = np.linspace(0, self.t_end, math.ceil(self.t_end * frequency / 12) + 1)
        driven = problem.breaks(0.0, self.t_end)[::4]
        inner = np.unique(np.concatenate([even, driven, problem.kinks]))
        inner = inner[inner < self.t_end - self._axis.step]
        apart = np.diff(inner, prepend=-np.inf) > self._axis.step
        return np.append(inner[apart], self.t_end)

    def equal_time(self, times: np.ndarray) -> EqualTime:
        def values(name: str) -> np.ndarray:
            trains = read_trains(self._stored, name, self._points)
            return np.stack([self._axis.values(trains[p], times).real for p in self._points], -1)

        weights, variances = self._problem.zone.weights, np.zeros((len(times), 2))
        if self.frame.model.has_phonons:
            variances = np.column_stack([values(f"boson.{x}_variance") @ weights for x in "xp"])
        return EqualTime(
            values("green.occupation")[:, :, None, None],
            {self.frame.model.measured[0]: values("green.correlation") @ weights},
            self.frame.uniform_state(times).amplitudes,
            variances,
        )

    def two_time(
        self, boson: Boson | None, point: int | None, weights: np.ndarray
    ) -> TrainFunction:
        function, source = "boson" if boson else "green", point or 0
        prefix = f"local.{function}_" if point is None else f"{function}."
        spectral, lesser = (
            read_trains(self._stored, prefix + name, [source])[source] * weights.item()
            for name in ("spectral", "lesser")
        )
        phase = np.zeros_like if boson else self.frame.phase
        return TrainFunction(self._axis, spectral, lesser, phase)

    def compression(self) -> dict[str, Compression]:
        result, dense = {}, 16.0 * 4**self._axis.bits * len(self._points)
        for function in ("green", "boson"):
            for name in (f"{function}.{part}" for part in two_time_names(self._problem)):
                trains = (read_trains(self._stored, name, [p])[p] for p in self._points)
                bonds, sizes = np.array([(train.max_bond, train.nbytes) for train in trains]).T
                result[name] = Compression(np.array(self._points), bonds, sizes, dense)
        return result

    def convergence(self) -> dict[str, np.ndarray]:
        return stored_history(self._stored)
