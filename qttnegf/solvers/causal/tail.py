"""How much `memory` loses by cutting a kernel, and which memory would do."""

import math

import numpy as np

from qttnegf.solvers.base import Tail
from qttnegf.solvers.causal.panel import Panel

# The decay time of a kernel comes from the oldest quarter of the window and the one before it.
_STRETCH = 0.25
_GATHERING = 0.7  # with this the estimate was above the true error in all trials, mostly tenfold
_SAFETY = 1.25  # on the advised memory, since tails decay ever more slowly


def tail_is_due(panel: Panel, number: int) -> bool:
    """Whether to measure it on the panel of this number.

    A column counts for half a stretch before it goes, and so is seen at least twice.
    """
    return panel.imaginary or number % max(int(_STRETCH / 4 * len(panel.edges)), 1) == 0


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
