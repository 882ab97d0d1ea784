"""The columns t′ that the open rows still reach back to.

If all kernels vanish for t − t′ > T, the equations close within that distance from the diagonal
(Stahl, Dasari, Li, Picano, Werner, Eckstein, Phys. Rev. B 105, 115146). So old columns may go once
every function has decayed there, or because the deck's `memory` says so.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qttnegf.contour.panels import GaussRule
from qttnegf.solvers.base import Tail
from qttnegf.solvers.causal.panel import Panel
from qttnegf.solvers.causal.settings import Settings

# A function must be small over this share of the window and these many panels besides those that
# go, so that a node of a slow beat does not pass for decay.
_QUIET_SHARE, _QUIET_PANELS = 0.1, 3
_MOST_DROPPED_AT_ONCE = 4
_FEWEST_PANELS = 2  # so that even the shortest memory leaves a kernel whose tail can be measured
# The decay time of a kernel comes from the oldest quarter of the window and the one before it.
_STRETCH = 0.25
_GATHERING = 0.7  # with this the estimate was above the true error in all trials, mostly tenfold
_SAFETY = 1.25  # on the advised memory, since tails decay ever more slowly


@dataclass
class Window:
    settings: Settings
    offset: int
    """The tiles of imaginary time, which come first and go first."""
    first: int = 0
    """The oldest column of tiles that is kept."""

    def kept(self, edges: np.ndarray) -> np.ndarray:
        return edges[max(self.first - self.offset, 0) :]

    def panel(self, rule: GaussRule, edges: np.ndarray, width: float, rest: float) -> Panel:
        widths = np.diff(edges)
        changes = 1 + np.flatnonzero(~np.isclose(widths[1:], widths[:-1]))
        breaks = tuple((self.offset + np.append(0, changes)).tolist())
        return Panel(rule, self.kept(edges), width, self.first == 0, breaks, rest)

    def after(self, panel: Panel, sizes: Callable[[int], np.ndarray]) -> tuple[int, bool]:
        """The next `first`, and whether `memory` is what moves it.

        `sizes` gives the largest value of any function in each of so many oldest tiles.
        """
        edges, imaginary = np.append(panel.edges, panel.end), self.offset * panel.imaginary
        decayed = 0
        quiet = _QUIET_PANELS + np.searchsorted(edges, edges[0] + _QUIET_SHARE * np.ptp(edges))
        if self.settings.negligible and len(edges) > 2 * quiet + _MOST_DROPPED_AT_ONCE:
            large = sizes(imaginary + quiet + _MOST_DROPPED_AT_ONCE) > self.settings.negligible
            decayed = int(np.argmax(np.append(large, True))) - imaginary - quiet
        forgotten = int(np.searchsorted(edges, panel.end - self.settings.memory, "right")) - 1
        forgotten = min(forgotten, len(edges) - 1 - _FEWEST_PANELS)
        if decayed <= 0 and forgotten < 0:
            return self.first, False
        return self.first + imaginary + int(max(decayed, forgotten)), forgotten >= max(decayed, 0)


def dropped_tail(sizes: np.ndarray, panel: Panel, propagates: bool, tolerance: float) -> Tail:
    """From the largest |K| in each finished panel of the window.

    A kernel K enters χ all but directly. A function that `propagates` gathers it over its decay
    time.
    """
    lags = panel.end - panel.edges[:-1]
    reach, envelope = float(lags[0]), np.maximum.accumulate(sizes + 1e-300)
    # The envelope at a lag covers all older ones, so these are a stretch apart.
    outer, inner = np.interp(-reach * (1 - _STRETCH * np.array([0.5, 1.5])), -lags, envelope)
    rate = math.log(inner / outer) / (_STRETCH * reach)
    time = min(1 / max(rate, 1e-300), reach)
    error = (
        outer * math.exp(-_STRETCH / 2 * reach * rate) * (_GATHERING * time if propagates else 1)
    )
    more = time * math.log(max(error / tolerance, 1))
    return Tail(float(error), _SAFETY * (reach + more) if error > tolerance else 0.0)
