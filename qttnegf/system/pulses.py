"""Pulses: a scalar profile E(t), which a fixed polarization turns into an electric field.

Without a polarization they serve as the profiles of couplings.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from qttnegf.contour.quadrature import antiderivative

MOST_RADIANS = 2e6
"""By which the drives of a run may turn. Each radian takes ten nodes of a quadrature."""
BOX_EDGE = 0.1
"""The time in which the edge of a box falls by a factor of e, unless a deck gives another."""
_PIECES_AT_ONCE = 2**14  # of a quadrature, to keep a long table within the cache
_ROOT_2 = math.sqrt(2)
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

    @property
    def pace(self) -> float:
        """The radians that the profile turns by in a unit of time, if it is known."""
        return 0.0

    @property
    def strength(self) -> float:
        """A bound on each component of the field, and so on the rate of a Peierls phase."""
        return self.peak * max(map(abs, self.polarization), default=0.0)

    def period_at(self, time: float) -> float | None:
        """The period, where the profile repeats itself."""
        return None

    def within(self, start: float, stop: float) -> tuple[float, float]:
        """The part of the support between these times. It may have no length."""
        first, last = (min(max(end, start), stop) for end in self.support)
        return first, last

    def radians(self, start: float, stop: float) -> float:
        """Those of the profile and of a Peierls phase between these times."""
        first, last = self.within(start, stop)
        return (last - first) * (self.pace + self.strength) if first < last else 0.0

    def area(self, times: np.ndarray) -> np.ndarray:
        """∫₀ᵗ of the profile, and zero before t = 0."""
        first, last = self.within(0.0, float(times.max(initial=0.0)))
        if first == last:
            return np.zeros(times.shape)
        return antiderivative(self, np.clip(times, first, last), self.breaks(first, last), first)

    def squared_integral(self, start: float, stop: float) -> float:
        """∫ |E|² dt between these times, with the polarization."""
        found = self.integral(lambda times: self(times) ** 2, start, stop)
        return found * math.hypot(*self.polarization) ** 2

    def integral(
        self, function: Callable[[np.ndarray], np.ndarray], start: float, stop: float
    ) -> float:
        """That of a function which is as smooth as the profile, and has its support."""
        first, last = self.within(start, stop)
        if first == last:
            return 0.0
        edges = np.concatenate([[first], self.breaks(first, last), [last]])
        parts = (edges[i : i + _PIECES_AT_ONCE + 1] for i in range(0, len(edges), _PIECES_AT_ONCE))
        return float(sum(antiderivative(function, part[-1], part, part[0]) for part in parts))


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
        steepest = 0.5 / self._envelope_time / self.frequency if self.on_potential else 0.0
        return abs(self.amplitude) * math.hypot(1, steepest)

    @property
    def pace(self) -> float:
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

    @property
    def fwhm(self) -> float:
        """The full width of the squared envelope at half of its maximum."""
        return self.width * math.sqrt(2 * math.log(2))

    def width_for(self, fwhm: float) -> float:
        return fwhm / math.sqrt(2 * math.log(2))

    def _wave(self, x: np.ndarray) -> np.ndarray:
        return np.sin(x)

    def _envelope(self, s: np.ndarray) -> np.ndarray:
        return np.exp(-(self._in_widths(s) ** 2))

    def _slope(self, s: np.ndarray) -> np.ndarray:
        return -2 * self._in_widths(s) * self._envelope(s) / self.width

    def _in_widths(self, s: np.ndarray) -> np.ndarray:
        """Beyond 30 widths the envelope is exactly zero, and the square might overflow."""
        return np.clip(s, -30 * self.width, 30 * self.width) / self.width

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

    @property
    def fwhm(self) -> float:
        """That of the squared envelope: cosh(fwhm/2e) = √2 + (√2 − 1) cosh(width/2e), e = edge."""
        return _cosh_map(self.width, 2 * self.edge, _ROOT_2 - 1, _ROOT_2)

    def width_for(self, fwhm: float) -> float:
        """The inverse, or zero if the edges alone are longer."""
        return _cosh_map(fwhm, 2 * self.edge, _ROOT_2 + 1, -_ROOT_2 - 2)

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


def _cosh_map(x: float, scale: float, factor: float, shift: float) -> float:
    """The y ≥ 0 with cosh(y/scale) = factor · cosh(x/scale) + shift, or else zero."""
    if x > 40 * scale:  # where cosh is an exponential to rounding error
        return x + scale * math.log(factor)
    return scale * math.acosh(max(factor * math.cosh(x / scale) + shift, 1.0))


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

    @cached_property
    def peak(self) -> float:
        return float(np.abs(self.values).max())

    def breaks(self, start: float, stop: float) -> np.ndarray:
        return self.times[self.times.searchsorted(start) : self.times.searchsorted(stop, "right")]

    def area(self, times: np.ndarray) -> np.ndarray:
        ends = np.clip(np.maximum(times, 0.0), *self.support)
        return self._antiderivative(ends) - self._antiderivative(np.clip(0.0, *self.support))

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

    @cached_property
    def _antiderivative(self) -> Any:
        return self._spline.antiderivative()


class LinearPulse(TablePulse):
    """Straight segments through the samples, and zero outside them."""

    def __call__(self, times: np.ndarray) -> np.ndarray:
        return np.interp(times, self.times, self.values, left=0.0, right=0.0)

    def rate(self, times: np.ndarray) -> np.ndarray:
        return self._slopes[np.searchsorted(self.times, times, side="right")]

    def turning_points(self) -> np.ndarray:
        return np.empty(0)

    @cached_property
    def _spline(self) -> Any:
        from scipy.interpolate import PPoly

        return PPoly([self._slopes[1:-1], self.values[:-1]], self.times, extrapolate=False)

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
