"""Which changes to a deck a stored run can be continued under."""

from pathlib import Path
from typing import Any

from qttnegf.deck import Deck
from qttnegf.deck.mistakes import shown
from qttnegf.deck.sweep import dotted
from qttnegf.errors import InputError


def _settings(deck: Deck) -> dict[str, Any]:
    """The dotted keys that bear on the result, so not those of the other solver."""
    tables = deck.resolved()
    del tables["solver"]["global" if deck.solver.method == "causal" else "causal"]
    pulses = tables["pulse"]
    tables["pulse"] = pulses[0] if len(pulses) == 1 else dict(enumerate(pulses))
    return dotted(tables)


def allowed_changes(path: Path, stored: Deck, deck: Deck) -> list[str]:
    """Describe how the deck differs from the stored one, or refuse it."""
    old, new = _settings(stored), _settings(deck)
    changes = {
        key: f"{key} ({shown(old.get(key, 'unset'))} there, {shown(new.get(key, 'unset'))} here)"
        for key in old | new
        if old.get(key) != new.get(key)
    }

    def allowed(key: str) -> bool:
        if stored.solver.method == "causal":
            # The history was truncated for its tolerance, and cannot be sharpened afterwards.
            return key == "solver.t_max" and new[key] > old[key]
        return key == "solver.tolerance" or key.startswith("solver.global.")

    if refused := [text for key, text in changes.items() if not allowed(key)]:
        raise InputError(
            f"{path} holds a run that differs in {', '.join(refused)}; "
            "choose another --output, or replace that run with --overwrite"
        )
    return list(changes.values())
