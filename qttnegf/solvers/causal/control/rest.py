"""How long a run has been at rest, which the error budgets need not count.

Budgets fall with time because a steady state repeats its errors, which heat or cool it. That would
show in the occupations. While those stand still nothing piles up, and the budgets may stay.
"""

import numpy as np

from qttnegf.parallel.ranks import Ranks
from qttnegf.solvers.causal.control.settings import Settings

# Occupations that stay within this share of ε are at rest; the energy moves up to three times more.
_STILL_SHARE = 1 / 30


class Rest:
    """It is not stored, since it follows from the occupations."""

    def __init__(self, settings: Settings, ranks: Ranks) -> None:
        self._settings, self._ranks = settings, ranks
        self._since = 0.0
        self._occupations: np.ndarray | float = np.inf

    def watch(self, time: float, occupations: np.ndarray) -> None:
        """Take those of this rank's points at the end of a panel. All ranks call this together."""
        moved = self._ranks.max(np.abs(occupations - self._occupations).max(initial=0))
        if moved >= _STILL_SHARE * self._settings.target or not self._settings.can_rest:
            self._since, self._occupations = time, occupations

    def age(self, window: np.ndarray) -> float:
        """At the last of these edges. Errors in the phase of G pile up over the whole window."""
        age = max(self._since, self._settings.long_time, window[-1] - window[0])
        return float(min(age, window[-1]))
