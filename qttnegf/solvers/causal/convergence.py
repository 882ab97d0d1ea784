"""When the iteration on a panel may end.

The error that remains in G is estimated as contraction × last change. It accumulates from panel to
panel, so it must stay below the allowed drift.
"""

import math
from collections import deque
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from qttnegf.solvers.causal.panel import Panel
from qttnegf.solvers.causal.settings import Settings

# The contraction per (strength · width)², before it has been seen, and of a phonon.
_FIRST_CONTRACTION, _PHONON_CONTRACTION = 0.01, 0.05
# Among alike panels the first contraction is the worst of the last few that were measured, and it
# is measured again after so many panels.
_REMEMBERED, _MOST_UNCHECKED = 3, 11
_ROUNDING = 3  # units in the last place by which G changes in any iteration
_NEAR_NOISE = 3  # two contractions take a change of so many times the noise far below the drift


class Change(NamedTuple):
    """Of G in one iteration."""

    largest: float
    typical: float
    """The mean over the zone of each point's largest change. That is what the diagrams feel."""


class Convergence:
    """It is not stored: a resumed run measures anew."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._unchecked = settings, 0
        self._seen: deque[float] = deque(maxlen=_REMEMBERED)

    def forget(self) -> None:
        """The next panel is unlike the last ones."""
        self._seen.clear()

    def reached(self, panel: Panel, changes: list[Change]) -> bool:
        settings, (change, typical) = self._settings, changes[-1]
        stiffness = (settings.strength * panel.width) ** 2
        rate, lagging = _FIRST_CONTRACTION * stiffness, change
        if len(changes) > 1:
            ratios = np.array([new.largest / old.largest for old, new in pairwise(changes)])
            # Near rounding error the last ratio says nothing of the contraction.
            rate = min(ratios[-1], 3 * ratios.min())
        elif len(self._seen) == _REMEMBERED and self._unchecked < _MOST_UNCHECKED:
            # A steady state repeats this error in every panel.
            seen = max(self._seen) * settings.strictness_at(panel.age)
            rate, lagging = min(rate, seen), typical
        if settings.phonons:  # they lag one iteration behind G, which accumulates as well
            rate = max(rate, _PHONON_CONTRACTION * stiffness)
        allowed = settings.drift_at(panel.age) * max(panel.width, 0.5) / 4
        # The bosons are those of the last iterate, and a strong coupling amplifies errors.
        excess = max(change * max(rate, 1e-6) / allowed, lagging / settings.iteration)
        return excess * max(1, settings.strength) < 1 or self._only_rounding(changes)

    def learn(self, changes: list[Change]) -> None:
        """From a panel that has converged."""
        self._unchecked = self._unchecked + 1 if len(changes) == 1 else 0
        if len(changes) > 1:
            unit = float(np.finfo(self._settings.real).eps)
            second = math.sqrt(max(changes[1].largest ** 2 - (_ROUNDING * unit) ** 2, unit**2))
            contraction = second / changes[0].largest
            # Rounding hides the second change of a steady state, which then only gives a bound.
            if self._seen and second < _ROUNDING * unit:
                contraction = min(contraction, self._seen[-1])
            self._seen.append(contraction)

    def _only_rounding(self, changes: list[Change]) -> bool:
        """One small change does not show that: its real part may repeat in every panel."""
        noise, last = self._settings.noise, [change.largest for change in changes[-2:]]
        return len(last) == 2 and last[1] < noise and last[0] < _NEAR_NOISE * noise
