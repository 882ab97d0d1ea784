"""The coupling λ(t): Hubbard's U or Holstein's g."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Coupling:
    """`initial` in the thermal state, then a sin² ramp to `final`; no `duration` is a quench."""

    initial: float
    final: float
    duration: float = 0.0

    def __call__(self, times: ArrayLike) -> np.ndarray:
        return self.initial + (self.final - self.initial) * np.sin(self._angle(times)) ** 2

    def rate(self, times: ArrayLike) -> np.ndarray:
        """dλ/dt for t > 0."""
        slope = (self.final - self.initial) * np.pi / (2 * self.duration) if self.ramped else 0.0
        return slope * np.sin(2 * self._angle(times))

    @property
    def ramped(self) -> bool:
        return self.duration > 0 and self.initial != self.final

    @property
    def largest(self) -> float:
        return max(abs(self.initial), abs(self.final))

    @property
    def kinks(self) -> list[float]:
        """The times after 0 where λ is not smooth."""
        return [self.duration] if self.ramped else []

    def breaks(self, start: float, stop: float) -> np.ndarray:
        """Sorted times in [start, stop] between which λ is featureless; none if it is constant."""
        last = min(stop, self.duration)
        return np.linspace(start, last, 4) if self.ramped and start < last else np.empty(0)

    def _angle(self, times: ArrayLike) -> np.ndarray:
        times = np.asarray(times, float)
        done = np.minimum(times / self.duration, 1) if self.ramped else np.ones_like(times)
        return np.pi / 2 * done
