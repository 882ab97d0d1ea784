"""Which changes to a deck a stored run can be continued under."""

import hashlib
from pathlib import Path
from typing import Any

from qttnegf.approximations import plug_in_source
from qttnegf.deck import Deck
from qttnegf.deck.mistakes import shown
from qttnegf.deck.sweep import dotted
from qttnegf.deck.wannier90.record import drop_idle_keys
from qttnegf.errors import InputError
from qttnegf.store.files import read_patiently

_MOST_KEYS_NAMED = 5
_LONGEST_VALUE = 30  # characters; of a longer list, only the first difference is shown
_REMEDY = "choose another --output, or replace that run with --overwrite"
_loaded_digests: dict[Path, str] = {}


def _settings(deck: Deck) -> dict[str, Any]:
    """The dotted keys that bear on the result, so not those of the other solver."""
    tables = deck.resolved()
    drop_idle_keys(tables)
    del tables["solver"]["global" if deck.solver.method == "causal" else "causal"]
    pulses = tables["pulse"]
    tables["pulse"] = pulses[0] if len(pulses) == 1 else dict(enumerate(pulses))
    return dotted(tables)


def allowed_changes(path: Path, stored: Deck, deck: Deck) -> list[str]:
    """Describe how the deck differs from the stored one, or refuse it."""
    old, new = _settings(stored), _settings(deck)
    changes = {
        key: _difference(key, old.get(key, "unset"), new.get(key, "unset"))
        for key in old | new
        if old.get(key) != new.get(key)
    }

    def allowed(key: str) -> bool:
        if key == "solver.t_max":
            return bool(new[key] > old[key])
        if stored.solver.method == "causal":
            # The history was truncated for its tolerance, and cannot be sharpened afterwards.
            return False
        return key == "solver.tolerance" or key.startswith("solver.global.")

    if refused := [text for key, text in changes.items() if not allowed(key)]:
        named, more = ", ".join(refused[:_MOST_KEYS_NAMED]), len(refused[_MOST_KEYS_NAMED:])
        named += f" and {more} more" if more else ""
        raise InputError(f"{path} holds a run that differs in {named}; {_REMEDY}")
    return list(changes.values())


def _difference(key: str, old: Any, new: Any) -> str:
    """Both values if they are short, and otherwise the first place in which they differ."""
    if max(len(shown(old)), len(shown(new))) > _LONGEST_VALUE:
        if isinstance(old, dict) and isinstance(new, dict):
            name = next(name for name in old | new if old.get(name) != new.get(name))
            return _difference(f"{key}.{name}", old.get(name, "unset"), new.get(name, "unset"))
        if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
            places = [place for place in range(len(old)) if old[place] != new[place]]
            first = _difference(f"{key}[{places[0]}]", old[places[0]], new[places[0]])
            return first + (f" and {len(places) - 1} more of its entries" if places[1:] else "")
        if isinstance(old, list) or isinstance(new, list):
            there, here = (
                f"a list of {len(value)}" if isinstance(value, list) else shown(value)
                for value in (old, new)
            )
            return f"{key} ({there} there, {here} here)"
    return f"{key} ({shown(old)} there, {shown(new)} here)"


def plug_in_digest(deck: Deck) -> str:
    """The SHA-256 of the file of a user's approximation, or "" for a built-in one."""
    if (file := plug_in_source(deck.model.approximation)) is None:
        return ""
    try:
        digest = hashlib.sha256(read_patiently(file, file.read_bytes)).hexdigest()
    except FileNotFoundError:
        digest = "gone"
    # A process loads the file once, so it would store the old formula under the new digest.
    if _loaded_digests.setdefault(file.absolute(), digest) != digest:
        raise InputError(f"{file} has changed since it was loaded; start Python or qttnegf anew")
    return digest


def require_same_plug_in(path: Path, stored: str | None, digest: str, deck: Deck) -> None:
    """Refuse another formula under the same name. Older runs did not record theirs."""
    if stored not in (None, digest):
        name = deck.model.approximation
        raise InputError(
            f"{path} holds a run that differs in the source of the approximation {name!r}, which "
            f"is now {plug_in_source(name) or 'built in'}; restore that source, {_REMEDY}"
        )
