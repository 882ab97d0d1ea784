"""Where a cubic spline invents values that the samples of a table do not have."""

from dataclasses import dataclass

import numpy as np

from qttnegf.deck.pulses import TabulatedPulse
from qttnegf.deck.samples import Samples
from qttnegf.deck.schema import Deck
from qttnegf.deck.table import inner_tables
from qttnegf.errors import InputError

# Between two samples, a sine wave with four samples a period exceeds them by 0.2 of the range of
# the four nearest. A swing beyond this share is no crest of a smooth field.
_CREST_SHARE = 0.25
# A swing below this share of both the largest E and the largest ∫E dt is not worth a warning.
_NOTICEABLE_SHARE = 0.01
# A swing beyond this share of the largest sample is a second pulse, and is refused.
_GROSS_SHARE = 0.5


@dataclass(frozen=True)
class Swing:
    text: str
    gross: bool


def largest_swing(table: Samples, t_max: float) -> Swing | None:
    """The farthest that the spline strays from its samples between t = 0 and `t_max`, if far."""
    if table.interpolation != "spline":
        return None
    from scipy.integrate import cumulative_trapezoid

    pulse = table.curve()
    times, values = pulse.times, pulse.values
    # A field counts from zero, and a coupling from its first value.
    symbol, changes = (
        ("E", values) if isinstance(table, TabulatedPulse) else ("λ", values - values[0])
    )
    if not (peak := np.abs(changes).max()):
        return None
    turns = np.append(pulse.turning_points(), [0.0, t_max])
    turns = turns[(turns >= max(times[0], 0.0)) & (turns <= min(times[-1], t_max))]
    before = np.minimum(np.searchsorted(times, turns, side="right") - 1, len(times) - 2)
    # The two samples on either side of each turning point, as (turning point, sample).
    around = np.pad(values, 1, mode="edge")[before[:, None] + np.arange(4)]
    reached, ends = pulse(turns), around[:, 1:3]
    excess = np.maximum(reached - ends.max(axis=1), ends.min(axis=1) - reached)

    largest_area = np.abs(cumulative_trapezoid(changes, times)).max() or np.inf
    noticeable = (excess > _NOTICEABLE_SHARE * peak) | (
        excess * np.diff(times)[before] > _NOTICEABLE_SHARE * largest_area
    )
    excess[~noticeable | (excess <= _CREST_SHARE * np.ptp(around, axis=1))] = 0.0
    if not (excess > 0).any():
        return None
    worst = excess.argmax()
    first, second = before[worst], before[worst] + 1
    return Swing(
        f"the spline swings to {symbol} = {reached[worst]:.3g} at t = {turns[worst]:.4g}, "
        f"between the samples {symbol}({times[first]:g}) = {values[first]:.3g} and "
        f"{symbol}({times[second]:g}) = {values[second]:.3g}; "
        'set interpolation = "linear", or add samples there',
        gross=bool(excess[worst] > _GROSS_SHARE * peak),
    )


def refuse_gross_swings(deck: Deck) -> None:
    """A deck that asks for the spline by name keeps it, so that any stored run can go on."""
    for name, table in inner_tables(deck):
        if isinstance(table, Samples) and "interpolation" not in table.model_fields_set:
            swing = largest_swing(table, deck.solver.t_max)
            if swing and swing.gross:
                raise InputError(f'{name}: {swing.text}. If this is meant, set it to "spline"')
