"""A number of the Hamiltonian that may depend on time: U, V, g, an energy, a hopping or a field."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from qttnegf.system.pulses import TablePulse


class Profile(Protocol):
    """A function f(t) that is constant outside its `support`. Equal ones compare as equal."""

    def __call__(self, times: np.ndarray) -> np.ndarray: ...

    def rate(self, times: np.ndarray) -> np.ndarray:
        """df/dt."""

    def breaks(self, start: float, stop: float) -> np.ndarray:
        """Times that cut a part of the support into pieces on which f is featureless."""

    @property
    def support(self) -> tuple[float, float]: ...

    @property
    def bounds(self) -> tuple[float, float]:
        """No value lies below the first or above the second."""

    @property
    def final(self) -> float:
        """The value after the support."""

    @property
    def kinks(self) -> list[float]:
        """The times where f is not smooth."""


@dataclass(frozen=True)
class Coupling:
    """λ = `initial` in the thermal state, and λ(t) = `level` + `amplitude` · f(t) from t = 0 on.

    Without a `profile` f it is a quench, or a constant. With one it may jump at t = 0 as well.
    """

    initial: float
    level: float
    amplitude: float = 0.0
    profile: Profile | None = None

    def __post_init__(self) -> None:
        if not self.amplitude:
            object.__setattr__(self, "profile", None)

    @classmethod
    def ramp(cls, initial: float, final: float, duration: float) -> "Coupling":
        return cls(initial, initial, final - initial, _Ramp(duration))

    @classmethod
    def through(cls, samples: TablePulse, initial: float | None = None) -> "Coupling":
        """The first and the last sample hold outside the table. By default λ(0) is thermal too."""
        level = float(samples.values[0])
        changes = samples.values - level
        # Tables that differ in a factor and a constant then have one profile.
        amplitude = float(changes[np.abs(changes).argmax()])
        profile = _Held(replace(samples, values=changes / (amplitude or 1)))
        found = cls(level, level, amplitude, profile)
        return replace(found, initial=float(found(0.0)) if initial is None else initial)

    def __call__(self, times: ArrayLike) -> np.ndarray:
        times = np.asarray(times, float)
        shape = self.profile(times) if self.profile else np.zeros_like(times)
        return self.level + self.amplitude * shape

    def __mul__(self, factor: float) -> "Coupling":
        initial, level, amplitude = (factor * x for x in (self.initial, self.level, self.amplitude))
        return Coupling(initial, level, amplitude, self.profile)

    __rmul__ = __mul__

    def rate(self, times: ArrayLike) -> np.ndarray:
        """dλ/dt for t > 0."""
        times = np.asarray(times, float)
        return self.amplitude * self.profile.rate(times) if self.profile else np.zeros_like(times)

    @property
    def constant(self) -> bool:
        """Whether λ keeps its thermal value at all times."""
        return self.profile is None and self.level == self.initial

    @property
    def final(self) -> float:
        return self.level + (self.amplitude * self.profile.final if self.profile else 0.0)

    @property
    def duration(self) -> float:
        """The time from which on λ has its `final` value."""
        return max(self.profile.support[1], 0.0) if self.profile else 0.0

    @property
    def bounds(self) -> tuple[float, float]:
        """Below and above λ at all times, the thermal state included."""
        shapes = self.profile.bounds if self.profile else (0.0,)
        values = [self.initial, *(self.level + self.amplitude * shape for shape in shapes)]
        return min(values), max(values)

    @property
    def largest(self) -> float:
        """A bound on |λ|."""
        return max(map(abs, self.bounds))

    @property
    def kinks(self) -> list[float]:
        """The times after 0 where λ is not smooth."""
        return [time for time in self.profile.kinks if time > 0] if self.profile else []

    def breaks(self, start: float, stop: float) -> np.ndarray:
        """Sorted times in [start, stop] between which λ is featureless; none if it is constant."""
        if self.profile is None:
            return np.empty(0)
        first, last = max(self.profile.support[0], start), min(self.profile.support[1], stop)
        if first >= last:
            return np.empty(0)
        return merged([np.array([first, last]), self.profile.breaks(first, last)])


def merged(breaks: Iterable[np.ndarray]) -> np.ndarray:
    """All these times in order, each once."""
    # A plain np.unique would import numpy.ma, which a short run feels.
    times = np.sort(np.concatenate([np.empty(0), *breaks]))
    return times[np.diff(times, prepend=-np.inf) > 0]


def independent_changes(terms: Iterable[tuple[Coupling, np.ndarray]]) -> list[np.ndarray]:
    """What Σ λ(t) M adds to its thermal value: a jump at t = 0, and a matrix for each profile.

    A symmetry holds at all times if it keeps each of these.
    """
    changes: dict[Profile | None, np.ndarray] = {}
    for value, matrix in terms:
        for key, size in ((None, value.level - value.initial), (value.profile, value.amplitude)):
            if size:
                changes[key] = changes.get(key, 0) + size * matrix
    return list(changes.values())


@dataclass(frozen=True)
class _Ramp:
    """sin²(πt / 2 duration), and 1 afterwards."""

    duration: float
    bounds = (0.0, 1.0)
    final = 1.0

    def __call__(self, times: np.ndarray) -> np.ndarray:
        return np.sin(self._angle(times)) ** 2

    def rate(self, times: np.ndarray) -> np.ndarray:
        slope = np.pi / (2 * self.duration) * np.sin(2 * self._angle(times))
        return np.where(times < self.duration, slope, 0.0)

    def breaks(self, start: float, stop: float) -> np.ndarray:
        return np.linspace(start, stop, 4)

    @property
    def support(self) -> tuple[float, float]:
        return 0.0, self.duration

    @property
    def kinks(self) -> list[float]:
        return [self.duration]

    def _angle(self, times: np.ndarray) -> np.ndarray:
        return np.pi / 2 * (np.minimum(times, self.duration) / self.duration)


@dataclass(frozen=True)
class _Held:
    """A table that keeps its first and last values outside its times."""

    table: TablePulse

    def __call__(self, times: np.ndarray) -> np.ndarray:
        return self.table(np.clip(times, *self.support))

    def rate(self, times: np.ndarray) -> np.ndarray:
        return self.table.rate(times)

    def breaks(self, start: float, stop: float) -> np.ndarray:
        return self.table.breaks(start, stop)

    @property
    def support(self) -> tuple[float, float]:
        return self.table.support

    @cached_property
    def bounds(self) -> tuple[float, float]:
        values = np.append(self.table.values, self.table(self.table.turning_points()))
        return float(values.min()), float(values.max())

    @property
    def final(self) -> float:
        return float(self.table.values[-1])

    @property
    def kinks(self) -> list[float]:
        return self.table.kinks
