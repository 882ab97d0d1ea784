"""Which columns of a panel must be iterated again, and so when the iteration ends.

The error that remains in G is estimated as contraction × change. It accumulates from panel to
panel, so it must stay below the allowed drift. The bosons are those of the last iterate, and so
lack about the mean change over the zone. Columns that meet both bounds keep their P and Σ.

Far from the diagonal G has spread over many sites, so that Σ hardly feels a change of it there.
How little is measured, and those columns settle so much sooner.
"""

from collections import deque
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
# The second round mends the guess's fast errors, and their contraction hides an error of the
# energy. That one lies in the diagonal tile and contracts as _FIRST_CONTRACTION says. It adds up
# from panel to panel and shifts the lifetimes of a cold state, so that G errs by this much more.
_ENERGY_GAIN = 5
_SCATTER = 3  # of what Σ is seen to feel in one column, from one round to the next


class Change(NamedTuple):
    """In each column of tiles, oldest first."""

    largest: np.ndarray
    """Of G."""
    typical: np.ndarray
    """The mean over the zone of each point's largest change. That is what the diagrams feel."""
    of_sigma: np.ndarray
    """The largest of Σ; empty if that is not known, and else only where it was formed again."""

    @classmethod
    def over_the_zone(
        cls, changes: np.ndarray, lag: float, where: Points, of_sigma: np.ndarray | tuple[()] = ()
    ) -> "Change":
        """From (my point, tile). `lag` is what the diagonal tile has not finished."""
        count = changes.shape[1]
        found = where.ranks.max(np.hstack([changes.max(axis=0, initial=0), lag, of_sigma]))
        both = np.array([found[:count], where.ranks.sum(where.weights @ changes)])
        both[:, -1] = np.maximum(both[:, -1], found[count])
        return cls(both[0], both[1], found[count + 1 :])

    def before(self, tiles: int, new: "Change") -> "Change":
        """G's since the diagrams were formed, after a round in so many finished tiles."""
        kept = np.arange(len(self.largest))[::-1] > tiles
        largest, typical = np.array(new[:2]) + kept * np.array(self[:2])
        return Change(largest, typical, new.of_sigma)


class Round(NamedTuple):
    change: float
    """The largest of G."""
    cause: float = 1.0
    """The change that its new Σ took up, as Σ feels it. The first round takes up all of G."""


class Convergence:
    """It is not stored: a resumed run measures anew."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._unchecked = settings, 0
        self._seen: deque[float] = deque(maxlen=_REMEMBERED)
        self._felt = np.ones(1)
        """How much Σ feels a change of G, from the diagonal backwards and in units of that."""

    def forget(self) -> None:
        """The next panel is unlike the last ones."""
        self._seen.clear()

    def taken_up(self, stale: Change, tiles: int, new: Change) -> float:
        """The cause of a round in so many finished tiles, which also shows what Σ feels there."""
        if count := len(new.of_sigma):
            felt = (new.of_sigma / (stale.largest[-count:] + 1e-300))[::-1]
            felt = np.minimum(_SCATTER * felt / (felt[:2].max() + 1e-300), 1)
            self._felt = np.append(felt, self._felt[count:] if count < len(stale.largest) else [])
        return float(self._as_felt(stale.largest[-tiles - 1 :]).max())

    def unsettled(self, panel: Panel, rounds: list[Round], stale: Change) -> int | None:
        """How many finished columns of tiles to iterate again, or None if the panel is done."""
        settings, budget = self._settings, panel.budget
        width, felt = panel.width * settings.unit, self._as_felt(stale.largest)
        stiffness = (settings.strength * width) ** 2
        errors = _FIRST_CONTRACTION * stiffness * stale.largest
        if len(rounds) > 1:
            # Near rounding error the last ratio says nothing of the contraction.
            ratios = [change / max(cause, 1e-300) for change, cause in rounds[1:]]
            errors = min(ratios[-1], 3 * min(ratios)) * felt
            slow = _ENERGY_GAIN * _FIRST_CONTRACTION * stiffness
            errors[-1] = max(errors[-1], slow * stale.largest[-1])
        elif len(self._seen) == _REMEMBERED and self._unchecked < _MOST_UNCHECKED:
            errors = np.minimum(errors, max(self._seen) * budget.strictness * felt)
        if settings.phonons:  # they lag one iteration behind G, which accumulates as well
            errors = np.maximum(errors, _PHONON_CONTRACTION * stiffness * stale.largest)
        drift = budget.drift / settings.unit * max(width, 0.5) / 4
        # A strong coupling amplifies errors.
        allowed, lacking = np.array([drift, budget.iteration]) / max(1, settings.strength)
        again = errors >= allowed
        # A boson that is formed while G is still far off would have to be formed again.
        if errors.max() < max(allowed, lacking):
            again |= stale.typical >= lacking
        if len(rounds) > 1:
            again &= stale.largest > budget.noise / 2
        return len(again) - 1 - int(again.argmax()) if again.any() else None

    def learn(self, rounds: list[Round]) -> None:
        """From a panel that has converged."""
        self._unchecked = self._unchecked + 1 if len(rounds) == 1 else 0
        if len(rounds) > 1:
            rounding = self._settings.at(0.0).noise / 5  # three units in the last place
            second = max(rounds[1].change ** 2 - rounding**2, (rounding / 3) ** 2) ** 0.5
            contraction = second / max(rounds[1].cause, 1e-300)
            # Rounding hides the second change of a steady state, which then only gives a bound.
            hidden = self._seen and second < rounding
            self._seen.append(min(contraction, self._seen[-1]) if hidden else contraction)

    def _as_felt(self, changes: np.ndarray) -> np.ndarray:
        """Each column counts with all older ones, added at random, but never more than in full."""
        felt = self._felt[np.arange(len(changes))[::-1].clip(max=len(self._felt) - 1)]
        return np.minimum(changes, np.hypot.accumulate(felt * changes))
