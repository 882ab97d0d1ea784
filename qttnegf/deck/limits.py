"""The limits of a new deck. They lie far above any model, and are checked before costly work.

A stored run is not held to them, so that it keeps opening.
"""

import re
from collections.abc import Mapping
from typing import Any

from qttnegf.deck.couplings import Modulation
from qttnegf.deck.mistakes import REPEATABLE
from qttnegf.deck.pulses import AnalyticPulse, TabulatedPulse
from qttnegf.deck.schema import Deck
from qttnegf.deck.table import inner_tables
from qttnegf.errors import InputError
from qttnegf.system.pulses import MOST_RADIANS

DEEPEST = 32
"""Tables and lists within each other, or parts of a dotted key."""
LONGEST_KEY = 200
MOST_DIGITS = 300
"""Of a whole number. A floating-point number holds no more."""
MOST_ENTRIES = 1000
"""Of pulses, and of baths."""
MOST_PANELS, NARROWEST_PANEL = 1e7, 1e-9

TOO_DEEP = f"tables, lists or dotted keys are nested more than {DEEPEST} deep, which is the limit"
TOO_MANY_DIGITS = f"a whole number has more than {MOST_DIGITS} digits, which is the limit"

_KEY_PART = r"""[ \t]*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+"""
_DEEP_KEY = re.compile(rf"[\n\[{{,](?:{_KEY_PART}\.){{{DEEPEST}}}")


def refuse_deep_keys(text: str) -> None:
    """Before TOML is parsed, which takes a time that grows as the square of a key's parts."""
    if _DEEP_KEY.search("\n" + text):
        raise InputError(TOO_DEEP)


def refuse_long_key(key: str) -> None:
    if len(key) > LONGEST_KEY:
        raise InputError(
            f"the key {key[:30]}... has {len(key):,} characters; the limit is {LONGEST_KEY}"
        )


def refuse_excess(tables: Any) -> None:
    """Refuse tables that are too deep, or hold too long a key or number, or too many pulses."""
    for name in REPEATABLE:
        entries = tables.get(name) if isinstance(tables, Mapping) else None
        if isinstance(entries, list | tuple) and len(entries) > MOST_ENTRIES:
            raise InputError(
                f"the deck has {len(entries):,} {name}s; the limit is {MOST_ENTRIES:,}"
            )
    _walk(tables, ())


def _walk(value: Any, keys: tuple[str, ...], depth: int = 0) -> None:
    place = ".".join(keys[:3])
    if depth > DEEPEST:
        raise InputError(f"{place}: {TOO_DEEP}")
    if isinstance(value, int) and abs(value) >= 10**MOST_DIGITS:
        raise InputError(f"{place}: {TOO_MANY_DIGITS}")
    if isinstance(value, Mapping):
        for key, item in value.items():
            refuse_long_key(str(key))
            _walk(item, (*keys, str(key)), depth + 1)
    elif isinstance(value, list | tuple):
        for item in value:
            if not isinstance(item, float):  # a table has millions of these
                _walk(item, keys, depth + 1)


def refuse_endless_work(deck: Deck) -> None:
    """Refuse drives or panels that cut the run into more pieces than can be listed."""
    t_max, radians = deck.solver.t_max, {}
    for key, table in inner_tables(deck):
        if isinstance(table, AnalyticPulse | TabulatedPulse):
            radians[key] = table.build().radians(0.0, t_max)
        elif isinstance(table, Modulation):
            radians[key] = table.pulse(1.0).radians(0.0, t_max)
    if not (total := sum(radians.values())) <= MOST_RADIANS:
        raise InputError(
            f"{max(radians, key=lambda key: radians[key])}: up to solver.t_max the drives turn by "
            f"{total:.2g} radians, and the limit is {MOST_RADIANS:,.0f}; check the units of the "
            "frequency, the amplitude and the width"
        )
    width, least = deck.solver.causal.max_width, max(t_max / MOST_PANELS, NARROWEST_PANEL)
    if deck.solver.method == "causal" and width and width < least:
        raise InputError(
            f"solver.causal.max_width = {width:g}: give at least {least:g}; a run has at most "
            f"{MOST_PANELS:,.0f} panels, and none narrower than {NARROWEST_PANEL:g}"
        )
