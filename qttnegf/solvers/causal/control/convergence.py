"""Which columns of a panel must be iterated again, and so when the iteration ends.

The error that remains in G is estimated as contraction × change. It accumulates from panel to
panel, so it must stay below the allowed drift. The bosons are those of the last iterate, and so
lack about the mean change over the zone. Columns that meet both bounds keep their P and Σ.
"""

from collections import deque
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from qttnegf.parallel.points import Points
from qttnegf.solvers.causal.control.settings import Settings
from qttnegf.solvers.causal.panel import Panel

# The contraction per (strength · width)², before it has been seen, and of a phonon.
_FIRST_CONTRACTION, _PHONON_CONTRACTION = 0.01, 0.05
# Among alike panels the first contraction is the worst of the last few that were measured, and it
# is measured again after so many panels.
_REMEMBERED, _MOST_UNCHECKED = 3, 11


class Change(NamedTuple):
    """Of G in each column of tiles, since the diagrams there were formed."""

    largest: np.ndarray
    typical: np.ndarray
    """The mean over the zone of each point's largest change. That is what the diagrams feel."""

    @classmethod
    def over_the_zone(cls, changes: np.ndarray, lag: float, where: Points) -> "Change":
        """From (my point, tile). `lag` is what the diagonal tile has not finished."""
        *largest, lag = where.ranks.max(np.append(changes.max(axis=0, initial=0), lag))
        both = np.array([largest, where.ranks.sum(where.weights @ changes)])
        both[:, -1] = np.maximum(both[:, -1], lag)
        return cls(*both)

    def before(self, tiles: int, new: "Change") -> "Change":
        """After a round that formed the diagrams in so many finished columns of tiles."""
        kept = np.arange(len(self.largest))[::-1] > tiles
        return Change(*(np.array(new) + kept * np.array(self)))


class Convergence:
    """It is not stored: a resumed run measures anew."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._unchecked = settings, 0
        self._seen: deque[float] = deque(maxlen=_REMEMBERED)

    def forget(self) -> None:
        """The next panel is unlike the last ones."""
        self._seen.clear()

    def unsettled(self, panel: Panel, changes: list[float], stale: Change) -> int | None:
        """How many finished columns of tiles to iterate again, or None if the panel is done.

        `changes` has the largest of each round.
        """
        settings, budget = self._settings, panel.budget
        width = panel.width * settings.unit
        stiffness = (settings.strength * width) ** 2
        rate, rounding = _FIRST_CONTRACTION * stiffness, 0.0
        if len(changes) > 1:
            # Near rounding error the last ratio says nothing of the contraction.
            ratios = [new / max(old, 1e-300) for old, new in pairwise(changes)]
            rate, rounding = min(ratios[-1], 3 * min(ratios)), budget.noise / 2
        elif len(self._seen) == _REMEMBERED and self._unchecked < _MOST_UNCHECKED:
            rate = min(rate, max(self._seen) * budget.strictness)
        if settings.phonons:  # they lag one iteration behind G, which accumulates as well
            rate = max(rate, _PHONON_CONTRACTION * stiffness)
        allowed = budget.drift / settings.unit * max(width, 0.5) / 4
        excess = np.maximum(stale.largest * rate / allowed, stale.typical / budget.iteration)
        # A strong coupling amplifies errors.
        settled = (excess * max(1, settings.strength) < 1) | (stale.largest <= rounding)
        return None if settled.all() else len(settled) - 1 - int(settled.argmin())

    def learn(self, changes: list[float]) -> None:
        """From a panel that has converged."""
        self._unchecked = self._unchecked + 1 if len(changes) == 1 else 0
        if len(changes) > 1:
            rounding = self._settings.at(0.0).noise / 5  # three units in the last place
            second = max(changes[1] ** 2 - rounding**2, (rounding / 3) ** 2) ** 0.5
            contraction = second / max(changes[0], 1e-300)
            # Rounding hides the second change of a steady state, which then only gives a bound.
            hidden = self._seen and second < rounding
            self._seen.append(min(contraction, self._seen[-1]) if hidden else contraction)
