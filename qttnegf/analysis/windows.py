"""Windowed Fourier integrals of a two-time function, by Gauss quadrature on the solver's panels.

Only the window is ever sampled, and in blocks.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.polynomial import legendre

from qttnegf.analysis.results import Results, slices
from qttnegf.errors import InputError
from qttnegf.solvers.base import Sampler

REACH = 5.4
"""Standard deviations of a Gaussian that leave out less than 1e-7 of its area."""

_MOST_WAVES = 2**27  # radians times frequencies; under 1 GB
_ROWS_AT_ONCE = 1024
_PAIRS_AT_ONCE = 256
_MOST_RADIANS = 200.0

_gauss_legendre = cache(legendre.leggauss)


@runtime_checkable
class _Paired(Protocol):
    """A function that gives the diagonal of `sample` without the rest."""

    def pairs(self, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]: ...


@runtime_checkable
class _Factored(Protocol):
    """A function that is a short sum of products, and so applies a probe to each factor."""

    def probed(self, times: np.ndarray, waves: np.ndarray) -> tuple[np.ndarray, np.ndarray]: ...


def sample_pairs(function: Sampler, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """X^> − X^< and X^< at (rows[i], columns[i]), with axes (component, i)."""
    if isinstance(function, _Paired):
        return np.array(function.pairs(rows, columns))
    values = np.empty((2, len(rows)), complex)
    for part in slices(len(rows), _PAIRS_AT_ONCE):
        values[:, part] = [block.diagonal() for block in function.sample(rows[part], columns[part])]
    return values


@dataclass(frozen=True)
class GaussianWindow:
    """A Gaussian of standard deviation `width`, placed at `time`."""

    results: Results
    time: float
    width: float
    omega: np.ndarray
    lines: int = field(default=1, kw_only=True)
    """The function turns as fast as a product of so many G."""

    def gaussian(self, offsets: np.ndarray) -> np.ndarray:
        return np.exp(-0.5 * (offsets / self.width) ** 2)

    @cached_property
    def rate(self) -> float:
        """How fast the integrand turns, apart from what the solver's panels resolve."""
        band = max(
            abs(edge - self.results.solution.frame.mu) for edge in self.results.problem.band_edges
        )
        return float(np.abs(self.omega).max()) + self.lines * band + REACH / self.width

    def _rule(self, start: float, stop: float, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Nodes and weights. Ten nodes a piece serve the solution, and the rest the waves."""
        radians = self.rate * (stop - start)
        if radians * max(len(self.omega), 4096) > _MOST_WAVES:
            raise InputError(
                f"{len(self.omega)} frequencies up to {np.abs(self.omega).max():g} in a window of "
                f"width {self.width:g} are too many: narrow the range of omega, or its step"
            )
        even = np.linspace(start, stop, int(radians / _MOST_RADIANS) + 2)
        cuts = np.unique(np.concatenate([even, edges[(edges > start) & (edges < stop)]]))
        nodes, weights = [np.empty(0)], [np.empty(0)]
        for left, half in zip(cuts, np.diff(cuts) / 2, strict=False):
            x, w = _gauss_legendre(10 + math.ceil(0.55 * self.rate * half))
            nodes.append(left + half * (x + 1))
            weights.append(half * w)
        return np.concatenate(nodes), np.concatenate(weights)


class Probe(GaussianWindow):
    """∬ dt₁ dt₂ S(t₁ − t) S(t₂ − t) exp(iω(t₁ − t₂)) X(t₁, t₂), over the solved times."""

    @property
    def lost(self) -> float:
        """The share of the window's area that lies outside the solved times."""
        room = (self.time, self.results.t_end - self.time)
        return sum(math.erfc(side / self.width / math.sqrt(2)) for side in room) / 2

    def transform(self, function: Sampler) -> np.ndarray:
        """The integrals of X^> − X^< and of X^<, with axes (component, ω)."""
        nodes, waves = self.waves
        if isinstance(function, _Factored):
            return np.array(function.probed(nodes, waves))
        total = np.zeros((2, len(self.omega)), complex)
        for rows in slices(len(nodes), _ROWS_AT_ONCE):
            for integral, values in zip(total, function.sample(nodes[rows], nodes), strict=True):
                integral += (waves[rows] * (values @ waves.conj())).sum(axis=0)
        return total

    @cached_property
    def waves(self) -> tuple[np.ndarray, np.ndarray]:
        """The nodes, and S exp(iωt) dt as (node, ω)."""
        reach = REACH * self.width
        start, stop = max(self.time - reach, 0), min(self.time + reach, self.results.t_end)
        nodes, weights = self._rule(start, stop, self.results.solution.edges)
        offsets = nodes - self.time
        waves = np.exp(1j * np.outer(offsets, self.omega))
        return nodes, (weights * self.gaussian(offsets))[:, None] * waves


@dataclass(frozen=True)
class Wigner(GaussianWindow):
    """∫ ds exp(iωs) S(s) left(t₁) X(t₁, t₂) right(t₂) over s ≥ 0, at t₁, t₂ = t ± s/2."""

    left: Callable[[np.ndarray], np.ndarray] = np.ones_like
    right: Callable[[np.ndarray], np.ndarray] = np.ones_like

    @property
    def longest(self) -> float:
        """The largest relative time in the run."""
        return 2 * min(self.time, self.results.t_end - self.time)

    @property
    def lost(self) -> float:
        """The share of the window's area that lies outside the solved times."""
        return math.erfc(self.longest / self.width / math.sqrt(2))

    def envelope(self, relative: np.ndarray) -> np.ndarray:
        later, earlier = self._pair(relative)
        return self.gaussian(relative) * self.left(later) * self.right(earlier)

    def transform(self, function: Sampler) -> np.ndarray:
        """The integrals of X^> − X^< and of X^<, with axes (component, ω)."""
        nodes, waves = self._waves
        return sample_pairs(function, *self._pair(nodes)) @ waves

    def with_slope(self, pairs: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> np.ndarray:
        """The integral of `pairs`(t₁, t₂) and its derivative in ω, as (derivative, …, ω)."""
        nodes, waves = self._waves
        values = pairs(*self._pair(nodes))
        return np.stack([values @ waves, (1j * nodes * values) @ waves])

    def _pair(self, relative: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        later, earlier = self.time + relative / 2, self.time - relative / 2
        return np.minimum(later, self.results.t_end), np.maximum(earlier, 0)

    @cached_property
    def _waves(self) -> tuple[np.ndarray, np.ndarray]:
        crossings = 2 * np.abs(self.results.solution.edges - self.time)
        nodes, weights = self._rule(0, min(REACH * self.width, self.longest), crossings.round(12))
        waves = np.exp(1j * np.outer(nodes, self.omega))
        return nodes, (weights * self.envelope(nodes))[:, None] * waves
