"""Electric-field pulses: a scalar profile E(t) times a fixed polarization."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

_BOX_STEEPNESS = 10.0
# A panel ends at every kink, so a long table must not have one at each sample. Only a few corners
# count, where the slope changes by this share of the steepest; error control resolves the others.
_MOST_CORNERS, _CORNER_SHARE = 16, 0.5


@dataclass(frozen=True, kw_only=True, eq=False)
class Pulse(ABC):
    polarization: tuple[float, ...]

    @abstractmethod
    def __call__(self, times: np.ndarray) -> np.ndarray:
        """The profile E(t)."""

    @property
    @abstractmethod
    def support(self) -> tuple[float, float]:
        """The interval outside which the profile is below rounding error."""

    @property
    @abstractmethod
    def peak(self) -> float:
        """A bound on |E(t)|."""

    @abstractmethod
    def breaks(self, start: float, stop: float) -> np.ndarray:
        """Times that cut a part of the support into pieces on which E(t) is featureless."""

    @property
    def kinks(self) -> list[float]:
        """The times where the profile is not smooth."""
        return []

    def period_at(self, time: float) -> float | None:
        """The period, where the profile repeats itself."""
        return None


@dataclass(frozen=True, kw_only=True, eq=False)
class _Carrier(Pulse):
    amplitude: float
    frequency: float
    center: float
    width: float
    phase: float = 0.0

    @property
    def peak(self) -> float:
        return abs(self.amplitude)

    def _even_breaks(self, start: float, stop: float, envelope_time: float) -> np.ndarray:
        rate = max(abs(self.frequency), 1 / envelope_time)
        return np.linspace(start, stop, int((stop - start) * rate) + 2)


class GaussianPulse(_Carrier):
    """amplitude · exp(−s²/width²) · sin(frequency · s + phase), with s = t − center."""

    def __call__(self, times: np.ndarray) -> np.ndarray:
        s = times - self.center
        envelope = self.amplitude * np.exp(-((s / self.width) ** 2))
        return envelope * np.sin(self.frequency * s + self.phase)

    @property
    def support(self) -> tuple[float, float]:
        return self.center - 6 * self.width, self.center + 6 * self.width

    def breaks(self, start: float, stop: float) -> np.ndarray:
        return self._even_breaks(start, stop, self.width / 2)


class BoxPulse(_Carrier):
    """amplitude · cos(frequency · s + phase) between two Fermi-function edges at s = ±width/2."""

    def __call__(self, times: np.ndarray) -> np.ndarray:
        s = times - self.center
        rise, fall = (1 + np.tanh(_BOX_STEEPNESS / 2 * (self.width / 2 + x)) for x in (s, -s))
        return self.amplitude * rise * fall / 4 * np.cos(self.frequency * s + self.phase)

    @property
    def support(self) -> tuple[float, float]:
        reach = self.width / 2 + 36 / _BOX_STEEPNESS
        return self.center - reach, self.center + reach

    def breaks(self, start: float, stop: float) -> np.ndarray:
        return self._even_breaks(start, stop, 2 / _BOX_STEEPNESS)

    def period_at(self, time: float) -> float | None:
        steady = self.frequency and abs(time - self.center) < self.width / 2
        return 2 * np.pi / abs(self.frequency) if steady else None


@dataclass(frozen=True, kw_only=True, eq=False)
class TablePulse(Pulse):
    """A cubic spline through `values` at increasing `times`, and zero outside them."""

    times: np.ndarray
    values: np.ndarray

    def __call__(self, times: np.ndarray) -> np.ndarray:
        return np.nan_to_num(self._spline(times))

    @property
    def support(self) -> tuple[float, float]:
        return float(self.times[0]), float(self.times[-1])

    @property
    def peak(self) -> float:
        return float(np.abs(self.values).max())

    def breaks(self, start: float, stop: float) -> np.ndarray:
        return self.times[(self.times >= start) & (self.times <= stop)]

    @property
    def kinks(self) -> list[float]:
        return list(self.support)

    def turning_points(self) -> np.ndarray:
        """The times where the spline has a maximum or a minimum."""
        roots = self._spline.derivative().roots()
        return np.asarray(roots[np.isfinite(roots)])

    @cached_property
    def _spline(self) -> Any:
        from scipy.interpolate import CubicSpline

        return CubicSpline(self.times, self.values, extrapolate=False)


class LinearPulse(TablePulse):
    """Straight segments through the samples, and zero outside them."""

    def __call__(self, times: np.ndarray) -> np.ndarray:
        return np.interp(times, self.times, self.values, left=0.0, right=0.0)

    @property
    def kinks(self) -> list[float]:
        """The ends, and the sharpest corners."""
        slopes = np.diff(self.values) / np.diff(self.times)
        bends = np.abs(np.diff(slopes))
        sharpest = np.argsort(-bends, kind="stable")[:_MOST_CORNERS]
        sharp = sharpest[bends[sharpest] > _CORNER_SHARE * np.abs(slopes).max()]
        return sorted([*self.support, *self.times[1 + sharp].tolist()])
