"""A stored run of the global solver, as the analysis reads it."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from qttnegf.approximations import model_of
from qttnegf.approximations.frame import Frame
from qttnegf.contour.quantics import Axis
from qttnegf.deck import Deck
from qttnegf.solvers.base import Compression, EqualTime, Tail
from qttnegf.solvers.global_update.course import stored_history
from qttnegf.solvers.global_update.grid import frequency_bound
from qttnegf.solvers.global_update.patch import Patch
from qttnegf.solvers.global_update.state import (
    read_trains,
    record_name,
    stored_end,
    stored_patches,
    two_time_names,
)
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


def _numbers(patches: list[Patch], times: np.ndarray) -> np.ndarray:
    """Of the patch that each time lies in."""
    return np.searchsorted([patch.stop for patch in patches[:-1]], times)


@dataclass(frozen=True)
class PatchedFunction:
    """As a `TrainFunction`, with a strip for each patch, which is read when first needed."""

    patches: list[Patch]
    strips: Callable[[int], tuple[Train, Train]]
    phase: Callable[[np.ndarray], np.ndarray]

    def sample(self, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rows, columns = np.asarray(rows, float), np.asarray(columns, float)
        values = np.empty((2, len(rows), len(columns)), complex)
        of_rows, of_columns = _numbers(self.patches, rows), _numbers(self.patches, columns)
        for number in np.union1d(of_rows, of_columns).tolist():
            patch = self.patches[number]
            i, j = np.flatnonzero(of_rows == number), np.flatnonzero(of_columns <= number)
            early, late = np.flatnonzero(of_rows < number), np.flatnonzero(of_columns == number)
            if not (i.size * j.size or early.size * late.size):
                continue
            for out, strip in zip(values, self.strips(number), strict=True):
                out[np.ix_(i, j)] = patch.axis.table(strip, rows[i], columns[j], patch.cells)
                mirrored = patch.axis.table(strip, columns[late], rows[early], patch.cells)
                out[np.ix_(early, late)] = -mirrored.conj().T
        values *= np.outer(np.exp(-1j * self.phase(rows)), np.exp(1j * self.phase(columns)))
        return values[0], values[1]


class GlobalSolution:
    tail = Tail()

    def __init__(self, deck: Deck, stored: Stored) -> None:
        self._problem, self._stored = deck.problem(), stored
        self.t_end = stored_end(stored)
        density = float(stored.shared["density"])
        self.frame = Frame(model_of(self._problem), density, self._problem.mu)
        self._patches = stored_patches(stored)
        self._axis = self._patches[0].axis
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
        times = np.asarray(times, float)
        numbers = _numbers(self._patches, times)

        def values(name: str) -> np.ndarray:
            found = np.empty((len(times), len(self._points)))
            for number in np.unique(numbers).tolist():
                here, cells = numbers == number, self._patches[number].cells
                for point, train in self._read(number, name, self._points).items():
                    found[here, point] = self._axis.values(train, times[here], cells).real
            return found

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
    ) -> TrainFunction | PatchedFunction:
        function, source = "boson" if boson else "green", point or 0
        prefix = f"local.{function}_" if point is None else f"{function}."
        phase = np.zeros_like if boson else self.frame.phase

        @cache
        def strips(number: int) -> tuple[Train, Train]:
            spectral, lesser = (
                self._read(number, prefix + name, [source])[source] * weights.item()
                for name in ("spectral", "lesser")
            )
            return spectral, lesser

        if self._patches[0].level == 0:
            return TrainFunction(self._axis, *strips(0), phase)
        return PatchedFunction(self._patches, strips, phase)

    def compression(self) -> dict[str, Compression]:
        """The largest bond of any patch, and the bytes of all."""
        result, dense = {}, 16.0 * (self.t_end / self._axis.step) ** 2 * len(self._points)
        for function in ("green", "boson"):
            for name in (f"{function}.{part}" for part in two_time_names(self._problem)):
                bonds, sizes = np.zeros((2, len(self._points)), int)
                for number, point in np.ndindex(len(self._patches), len(self._points)):
                    train = self._read(number, name, [point])[point]
                    bonds[point] = max(bonds[point], train.max_bond)
                    sizes[point] += train.nbytes
                result[name] = Compression(np.array(self._points), bonds, sizes, dense)
        return result

    def _read(self, number: int, name: str, points: Iterable[int]) -> dict[int, Train]:
        return read_trains(self._stored, record_name(number, name), points)

    def convergence(self) -> dict[str, np.ndarray]:
        return stored_history(self._stored)
