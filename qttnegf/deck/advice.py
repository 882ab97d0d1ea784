"""Warnings about decks that are valid but may not say what was meant."""

from collections.abc import Iterator

import numpy as np

from qttnegf.deck.schema import Deck

_NOTICEABLE_SHARE = 0.02


def pulse_warnings(deck: Deck) -> Iterator[str]:
    for index, table in enumerate(deck.pulse):
        pulse = table.build()
        name = "the pulse" if len(deck.pulse) == 1 else f"pulse.{index}"
        start, end = pulse.support
        if start >= deck.solver.t_max:
            yield f"{name} starts after solver.t_max = {deck.solver.t_max:g}, so it never acts"
        elif start <= 0:
            before = np.abs(pulse(np.linspace(start, min(end, 0.0), 4001))).max()
            if before > _NOTICEABLE_SHARE * pulse.peak:
                yield (
                    f"{name} is cut off at t = 0: up to then it reaches {before / pulse.peak:.0%} "
                    "of its peak, and that part is left out; move it to later times"
                )
