"""The frequencies at which an observable oscillates, from a start t₀ to the run's end T.

    amplitude(ω) = 2 |∫ w x exp(iωt) dt| / ∫ w dt,        w = sin²(π(t − t₀)/(T − t₀))

x is the observable less the straight line that fits it best. So a cos(Ωt) gives a peak of height a.
"""

import numpy as np
from numpy.typing import ArrayLike

from qttnegf.analysis import defaults
from qttnegf.analysis.currents import fourier, time_rule
from qttnegf.analysis.observables import observables
from qttnegf.analysis.results import Results, frequencies, warn
from qttnegf.analysis.table import Table
from qttnegf.errors import InputError

# The window gives every peak side lobes of 2.7% of its height, which must not count as modes.
_FAINTEST_PEAK = 0.05
_STEPS_ACROSS_A_PEAK = 32  # which is 8π/(T − t₀) wide at its foot
_MOST_FREQUENCIES = 4000


class Signal:
    def __init__(
        self, results: Results, column: str, start: float | None, omega: ArrayLike | None
    ) -> None:
        results.require_duration()
        self.start = defaults.free_from(results) if start is None else results.within(start).item()
        if self.start >= results.t_end:
            raise InputError(f"start = {self.start:g}: give a time before the end of the run")
        length = results.t_end - self.start
        self._foot, self._noise = 4 * np.pi / length, results.deck.solver.tolerance
        top = max(results.model.top_frequency, 2.5 * max(results.carriers, default=0.0))
        count = min(int(_STEPS_ACROSS_A_PEAK * top / (2 * self._foot)) + 64, _MOST_FREQUENCIES)
        self.omega = np.linspace(0, top, count) if omega is None else frequencies(omega)
        fastest = np.append(self.omega, 2 * self._foot)
        self.times, weights = time_rule([results], self.start, results.t_end, fastest)
        table = observables(results, self.times, excited=column == "n_excited")
        if column not in table or column == "t":
            names = ", ".join(list(observables(results, [0.0]))[1:])
            raise InputError(f"of = {column}: this run has {names}")
        self.values, elapsed = table[column], (self.times - self.start) / length
        weights = weights * np.sin(np.pi * elapsed) ** 2
        line = np.polynomial.Polynomial.fit(elapsed, self.values, 1, w=np.sqrt(weights))
        self._weighted = 2 * weights * (self.values - line(elapsed)) / weights.sum()

    def amplitudes(self, omega: np.ndarray) -> np.ndarray:
        return np.abs(fourier(omega, self.times, self._weighted))

    def spectrum(self) -> Table:
        return {"omega": self.omega, "amplitude": self.amplitudes(self.omega)}

    def peaks(self) -> Table:
        """The highest first. Those within the tolerance, or of under two periods, are left out."""
        from scipy.optimize import minimize_scalar

        step = 2 * self._foot / _STEPS_ACROSS_A_PEAK
        grid = np.arange(max(self.omega.min() - step, 0), self.omega.max() + 2 * step, step)
        heights = self.amplitudes(grid)
        inner = heights[1:-1]
        tops = (inner > heights[:-2]) & (inner >= heights[2:]) & (grid[1:-1] > self._foot)
        tops &= inner > max(self._noise, _FAINTEST_PEAK * heights.max(initial=0))

        def depth(omega: float) -> float:
            return -self.amplitudes(np.array([omega])).item()

        brackets = ((top - step, top, top + step) for top in grid[1:-1][tops])
        found = np.array([minimize_scalar(depth, bracket).x for bracket in brackets])
        if not len(found):
            warn("no oscillation of two or more periods stands out above the tolerance")
            return {"omega": found, "amplitude": found}
        order = np.argsort(-self.amplitudes(found))
        return {"omega": found[order], "amplitude": self.amplitudes(found[order])}
