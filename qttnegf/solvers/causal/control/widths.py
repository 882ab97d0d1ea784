"""The choice of panel widths.

Widths lie on a ladder and change only for a reason, because equal panels compress and predict
best. The last panel may reach past t_max, so that an extended run equals a longer one.
"""

import math
from dataclasses import dataclass

import numpy as np

from qttnegf.approximations.model import Model
from qttnegf.contour.quadrature import antiderivative
from qttnegf.solvers.causal.control.settings import Settings, iterable_width, resolved_width
from qttnegf.solvers.causal.equations.free_motion import free_evolution

# One rung changes the interpolation error of 16 nodes by a factor of two.
_RUNGS_PER_DOUBLING = 16
# A second width doubles the kinds of tiles, which costs more than one rung gains. And a small error
# says little about a much wider panel.
_FEWEST_RUNGS_UP, _MOST_RUNGS_UP = 2, 16
_MOST_HALVINGS = 12  # a panel so much narrower than the usual one points to a singularity
# A rejected panel is work lost, so for so many panels after one the widths grow less, or not at all
# if its iteration failed.
_PANELS_OF_CAUTION, _PANELS_AFTER_A_FAILURE = 12, 100
_AIMED_SHARE = 0.9  # of the allowed error, since the next panel's is a little different
# Keeping step with a drive is worth this share of the width, but no narrower panel.
_NARROWEST_IN_STEP = 0.85
_SAMPLED_POINTS = 23  # at which the free motion is tested; a prime avoids the lattice's own periods


def first_width(model: Model, settings: Settings) -> float:
    """A width that resolves the bubble's frequencies, and over which the iteration converges."""
    resolved = resolved_width(model, settings.nodes, settings.resolution)
    return min(resolved, iterable_width(model), settings.max_width)


@dataclass
class Widths:
    model: Model
    settings: Settings
    rung: int
    caution: int = 0
    """The panels until a rejected one is forgotten."""

    @classmethod
    def initial(cls, model: Model, settings: Settings) -> "Widths":
        return cls(model, settings, _rung(first_width(model, settings)))

    @classmethod
    def restored(cls, model: Model, settings: Settings, state: np.ndarray) -> "Widths":
        """Formats 1 and 2 have more entries, of which only the rung counts."""
        return cls(model, settings, *state.tolist()[: 2 if len(state) == 2 else 1])

    @property
    def state(self) -> np.ndarray:
        return np.array([self.rung, self.caution])

    @property
    def exhausted(self) -> bool:
        """Whether panels have shrunk so far that narrower ones will not help."""
        problem = self.model.problem
        times = [1 / pulse.peak for pulse in problem.field.pulses if pulse.peak]
        times += [np.ptp(drive.profile.support) for drive in problem.drives if drive.profile]
        natural = min([first_width(self.model, self.settings), *times])
        return self.rung < _rung(natural) - _MOST_HALVINGS * _RUNGS_PER_DOUBLING

    def propose(self, start: float) -> float:
        """The widest panel that the last ones allow and that resolves the free motion."""
        while True:
            width = min(2 ** (self.rung / _RUNGS_PER_DOUBLING), self.settings.max_width)
            width = self._in_step(start, width)
            room = min(
                (k - start for k in self.model.problem.kinks if k > start + 1e-12), default=np.inf
            )
            if room < 1.5 * width:
                width = room if room <= width else room / 2
            if self.exhausted or self._resolves(start, width):
                return width
            self.rung = min(self.rung, _rung(width)) - 2

    def accept(self, width: float, error: float) -> None:
        """Adapt to a panel that converged and was resolved."""
        self.caution = max(self.caution - 1, 0)
        if self.caution > _PANELS_OF_CAUTION:
            return
        # An estimate below rounding error is only noise, and would keep the panels narrow.
        error *= error > self.settings.at(0.0).noise
        rungs = min(self._rungs_to_spare(error) - bool(self.caution), _MOST_RUNGS_UP)
        wanted = min(_rung(width) + rungs, _rung(iterable_width(self.model)))
        if wanted >= self.rung + _FEWEST_RUNGS_UP:
            self.rung = wanted

    def unresolved(self, width: float, error: float) -> None:
        if error < 2 * self.settings.resolution:
            self.caution = max(self.caution, _PANELS_OF_CAUTION)
        self.rung = _rung(width) + min(self._rungs_to_spare(error), -1)

    def unconverged(self, width: float) -> None:
        self.rung, self.caution = _rung(width) - _RUNGS_PER_DOUBLING // 2, _PANELS_AFTER_A_FAILURE

    def _in_step(self, start: float, width: float) -> float:
        """Narrow a panel a little to keep step with a periodic drive, so that tiles repeat."""
        for pulse in self.model.problem.field.pulses:
            if period := pulse.period_at(start):
                fitting = max(period / math.ceil(period / width), width // period * period)
                return fitting if fitting > _NARROWEST_IN_STEP * width else width
        return width

    def _rungs_to_spare(self, error: float) -> int:
        """How far the width may change if the error goes as width^nodes, with a margin."""
        headroom = math.log2(_AIMED_SHARE * self.settings.resolution / max(error, 1e-300))
        return math.floor(headroom * _RUNGS_PER_DOUBLING / self.settings.nodes)

    def _resolves(self, start: float, width: float) -> bool:
        """Whether the nodes see all that drives the system, even a pulse that fits between them."""
        rule, errors = self.settings.rule, [self._free_error(start, width)]
        times = start + width * np.append(rule.nodes, 1)
        for drive in self.model.problem.drives:
            if len(breaks := drive.breaks(start, start + width)):
                phases = width * np.vstack([rule.partial, rule.weights]) @ drive(times[:-1])
                errors.append(np.abs(phases - antiderivative(drive, times, breaks, start)).max())
        return max(errors) <= self.settings.resolution

    def _free_error(self, start: float, width: float) -> float:
        """The interpolation error of the free motion."""
        breaks = self.model.problem.hamiltonian.breaks(start, start + width)
        if not len(breaks):
            return 0.0
        rule = self.settings.rule
        tested = np.concatenate([(breaks - start) / width, np.linspace(0, 1, rule.order)])
        problem = self.model.problem
        count, flavours = len(problem.zone), len(problem.flavours)
        points = np.linspace(0, count - 1, min(count, _SAMPLED_POINTS // flavours + 1)).astype(int)
        times = start + width * np.concatenate([rule.nodes, tested])
        levels = problem.hamiltonian.on_site(times[:1])
        steady = (levels - np.trace(levels[0]) / flavours * np.eye(flavours)).repeat(len(points), 0)
        waves = free_evolution(
            problem.hamiltonian, problem.zone.momenta[points], steady, start, times
        )
        interpolated = np.einsum(
            "tn,knab->ktab", rule.interpolation(tested), waves[:, : rule.order]
        )
        return float(np.abs(interpolated - waves[:, rule.order :]).max())


def _rung(width: float) -> int:
    return math.floor(_RUNGS_PER_DOUBLING * math.log2(width) + 1e-6)
