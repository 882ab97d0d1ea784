"""Pulses: a scalar profile E(t), which a fixed polarization turns into an electric field.

Without a polarization they serve as the profiles of couplings.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

BOX_EDGE = 0.1
"""The time in which the edge of a box falls by a factor of e, unless a deck gives another."""
# A panel ends at every kink, so a long table must not have one at each sample. Only a few corners
# count, where the slope changes by this share of the steepest; error control resolves the others.
_MOST_CORNERS, _CORNER_SHARE = 16, 0.5


@dataclass(frozen=True, kw_only=True, eq=False)
class Pulse(ABC):
    polarization: tuple[float, ...] = ()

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


@dataclass(frozen=True, kw_only=True)
class _Carrier(Pulse):
    """E = amplitude · f(s) c(x): an envelope in s = t − center, and a wave in x = ωs + phase.

    With `on_potential` the envelope shapes A = amplitude · f c′/ω instead, which returns to zero
    after the pulse. Then E = −dA/dt = amplitude · (f c − f′ c′/ω).
    """

    amplitude: float
    frequency: float
    center: float
    width: float
    phase: float = 0.0
    on_potential: bool = False

    def __call__(self, times: np.ndarray) -> np.ndarray:
        s = times - self.center
        x = self.frequency * s + self.phase
        field = self._envelope(s) * self._wave(x)
        if self.on_potential:
            field = field - self._slope(s) * self._wave(x + np.pi / 2) / self.frequency
        return self.amplitude * field

    @property
    def peak(self) -> float:
        # No envelope is steeper than 1/(2 `_envelope_time`).
        steepest = 0.5 / (self._envelope_time * self.frequency) if self.on_potential else 0.0
        return abs(self.amplitude) * math.hypot(1, steepest)

    @property
    def pace(self) -> float:
        """The number of `breaks` in a unit of time."""
        return max(abs(self.frequency), 1 / self._envelope_time)

    def breaks(self, start: float, stop: float) -> np.ndarray:
        return np.linspace(start, stop, int((stop - start) * self.pace) + 2)

    @abstractmethod
    def _wave(self, x: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def _envelope(self, s: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def _slope(self, s: np.ndarray) -> np.ndarray:
        """That of the envelope."""

    @property
    @abstractmethod
    def _envelope_time(self) -> float:
        """The time over which the envelope is featureless."""


class GaussianPulse(_Carrier):
    """amplitude · exp(−s²/width²) · sin(frequency · s + phase), with s = t − center."""

    final = 0.0

    def rate(self, times: np.ndarray) -> np.ndarray:
        """The derivative of the formula above."""
        s = times - self.center
        x = self.frequency * s + self.phase
        turning = self.frequency * self._envelope(s) * np.cos(x)
        return self.amplitude * (self._slope(s) * np.sin(x) + turning)

    @property
    def bounds(self) -> tuple[float, float]:
        return -self.peak, self.peak

    @property
    def support(self) -> tuple[float, float]:
        return self.center - 6 * self.width, self.center + 6 * self.width

    def _wave(self, x: np.ndarray) -> np.ndarray:
        return np.sin(x)

    def _envelope(self, s: np.ndarray) -> np.ndarray:
        return np.exp(-((s / self.width) ** 2))

    def _slope(self, s: np.ndarray) -> np.ndarray:
        return -2 * s / self.width**2 * self._envelope(s)

    @property
    def _envelope_time(self) -> float:
        return self.width / 2


@dataclass(frozen=True, kw_only=True)
class BoxPulse(_Carrier):
    """amplitude · cos(frequency · s + phase) between two Fermi-function edges at s = ±width/2."""

    edge: float = BOX_EDGE

    @property
    def support(self) -> tuple[float, float]:
        reach = self.width / 2 + 36 * self.edge
        return self.center - reach, self.center + reach

    def _wave(self, x: np.ndarray) -> np.ndarray:
        return np.cos(x)

    def _edges(self, s: np.ndarray) -> list[np.ndarray]:
        """The rising and the falling Fermi function."""
        return [(1 + np.tanh((self.width / 2 + x) / (2 * self.edge))) / 2 for x in (s, -s)]

    def _envelope(self, s: np.ndarray) -> np.ndarray:
        rise, fall = self._edges(s)
        return rise * fall

    def _slope(self, s: np.ndarray) -> np.ndarray:
        rise, fall = self._edges(s)
        return rise * fall * (fall - rise) / self.edge

    @property
    def _envelope_time(self) -> float:
        return 2 * self.edge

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

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, TablePulse) or type(other) is not type(self):
            return False
        names = ("polarization", "times", "values")
        return all(np.array_equal(getattr(self, name), getattr(other, name)) for name in names)

    def __hash__(self) -> int:
        return hash((len(self.times), self.support))

    def rate(self, times: np.ndarray) -> np.ndarray:
        return np.nan_to_num(self._spline(times, 1))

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
        """The times between the samples where the profile has a maximum or a minimum."""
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

    def rate(self, times: np.ndarray) -> np.ndarray:
        return self._slopes[np.searchsorted(self.times, times, side="right")]

    def turning_points(self) -> np.ndarray:
        return np.empty(0)

    @cached_property
    def _slopes(self) -> np.ndarray:
        """Before the first sample, between each two, and after the last."""
        return np.pad(np.diff(self.values) / np.diff(self.times), 1)

    @property
    def kinks(self) -> list[float]:
        """The ends, and the sharpest corners."""
        slopes = self._slopes[1:-1]
        bends = np.abs(np.diff(slopes))
        sharpest = np.argsort(-bends, kind="stable")[:_MOST_CORNERS]
        sharp = sharpest[bends[sharpest] > _CORNER_SHARE * np.abs(slopes).max()]
        return sorted([*self.support, *self.times[1 + sharp].tolist()])
