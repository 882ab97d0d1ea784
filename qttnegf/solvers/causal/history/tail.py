"""How much `memory` loses by cutting a kernel, and which memory would do.

What lies beyond the window is not known. But the oldest stretch within it is a larger sample of the
same tail, so the solver measures what that stretch adds to the collision integral.
"""

import math

import numpy as np

from qttnegf.parallel.points import Points
from qttnegf.solvers.base import Tail
from qttnegf.solvers.causal.control.settings import Settings
from qttnegf.solvers.causal.equations.open_rows import OpenRows
from qttnegf.solvers.causal.equations.propagating import Propagating
from qttnegf.solvers.causal.equations.step import Step
from qttnegf.solvers.causal.history.integral import history_integral
from qttnegf.solvers.causal.panel import Panel
from qttnegf.solvers.causal.strips import SPECTRAL, largest_by_tile, newest
from qttnegf.system.species import FERMION

_STRETCH = 0.25  # of the window
_ENERGIES = 3  # the collision integral enters the total energy up to so many times
_SAFETY = 1.25  # on the advised memory, since tails decay ever more slowly


def tail_is_due(panel: Panel, number: int) -> bool:
    """Whether to measure it on the panel of this number: once in each stretch."""
    return panel.imaginary or number % _tiles_in_a_stretch(panel) == 0


def dropped_tail(rows: OpenRows, where: Points, panel: Panel, settings: Settings) -> Tail:
    """Of one function, whose window `memory` is about to move. All ranks call this together."""
    tiles, stretch = len(panel.edges) - 1, _tiles_in_a_stretch(panel)
    lags, found = panel.end - panel.edges[:-1], np.zeros((3, tiles))
    for at, step in rows.steps:
        if len(step.quadrature.panel.edges) > tiles:  # or else these points have decayed sooner
            assert rows.kernel
            kernel = newest(rows.kernel(at), step.quadrature.columns)
            fermion = where.species.statistics == FERMION
            found = np.maximum(found, _effects(step, rows.own(at, step), kernel, settings, fermion))
    sizes, at_equal_times, at_two_times = where.ranks.max(found)

    # A tail that decays slowly outweighs the stretch, as far back as there are times.
    older, newer = (sizes[: count * stretch].max() + 1e-300 for count in (1, 2))
    length = float(lags[0] - (panel.end - panel.edges[stretch]))
    decay = min(length / max(math.log(newer / older), 1e-300), max(panel.edges[0], length))
    error = float(at_equal_times[0]) * max(1, decay / length)
    spoiled = np.flatnonzero(at_two_times * max(1, decay / length) > settings.tolerance)
    trusted = float(panel.end - panel.edges[spoiled[-1] + 1]) if len(spoiled) else math.inf
    worst = max(error, at_two_times.max())
    more = min(decay, lags[0]) * math.log(max(worst / settings.tolerance, 1))
    return Tail(error, _SAFETY * float(lags[0] + more) if more else 0.0, trusted)


def _effects(
    step: Step, strip: np.ndarray, kernel: np.ndarray, settings: Settings, fermion: bool
) -> np.ndarray:
    """For each real tile |K|, and the errors at equal times and at that tile, as (3, tile)."""
    rule, panel, count = step.quadrature, step.quadrature.panel, step.quadrature.flavours
    real, tiles = slice(rule.imaginary, rule.past), len(panel.edges) - 1
    oldest = slice(rule.imaginary, rule.imaginary + _tiles_in_a_stretch(panel) * rule.size)
    weighted = np.zeros_like(kernel[:, :, : rule.past])
    weighted[:, :, oldest] = rule.weighted(kernel)[:, :, oldest]
    # The sum oscillates with its cut, so all cuts within the stretch count.
    values, factors = strip[:, :, oldest, -count:].conj(), weighted[:, ::-1, oldest, -count:]
    by_column = np.einsum("kcsb,kcsa->ksab", values, factors)
    sums = np.cumsum(by_column.reshape(len(strip), -1, count, count, count).sum(axis=2), axis=1)
    direct = _ENERGIES * np.abs(sums).max(axis=(1, 2, 3))
    collision = history_integral(step.history, weighted, panel.budget.screening)[:, :, real]
    at_two_times = largest_by_tile(np.ascontiguousarray(collision))
    error = direct * max(1, settings.strength)
    if isinstance(step, Propagating):
        # It gathers a rate for as long as it remembers, or else since columns began to go.
        left = largest_by_tile(strip[:, [SPECTRAL] * 2, oldest]).max(axis=1).clip(1e-30, 1 - 1e-6)
        lifetime = (panel.end - panel.edges[0]) / -np.log(left)
        rates = np.abs(sums - sums.conj().mT).max(axis=(1, 2, 3)) / 2 if fermion else direct
        gathered = np.minimum(lifetime / 2, max(panel.edges[0], panel.width))
        error = direct / settings.unit + rates * gathered
        at_two_times = at_two_times * np.minimum(lifetime, panel.width)[:, None]
    sizes = largest_by_tile(np.ascontiguousarray(kernel[:, :, real]))
    return np.array([sizes.max(axis=0), np.full(tiles, error.max()), at_two_times.max(axis=0)])


def _tiles_in_a_stretch(panel: Panel) -> int:
    return max(int(_STRETCH * (len(panel.edges) - 1)), 1)
