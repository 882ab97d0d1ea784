"""From a validation error to one sentence with the key, its value and the remedy."""

import json
from typing import Any

from pydantic import ValidationError

REPEATABLE = ("pulse", "bath", "phonon")
"""The tables that a deck may give once, as [pulse], or several times, as [[pulse]]."""

_REMEDIES = {
    "missing": "add it",
    "finite_number": "give a finite number",
    "float_type": "give a number, without quotes",
    "int_type": "give a whole number, without quotes",
    "bool_type": "give true or false, without quotes",
    "string_type": "give a text in quotes",
    "list_type": "give a list in square brackets",
    "model_type": "give a table of keys",
    "literal_error": "use {expected}",
    "greater_than": "give a value above {gt:g}",
    "greater_than_equal": "give a value of at least {ge:g}",
    "less_than": "give a value below {lt:g}",
    "less_than_equal": "the limit is {le:g}; give a smaller value",
    "too_short": "give at least {min_length} entry",
    "too_long": "give at most {max_length} entries",
}
_HOMES = {
    "model": "kind approximation lattice size beta hopping next_hopping mu density spins U V g "
    "phonon_frequency local temperature electrons energy_unit length_unit",
    "crystal": "vectors orbitals hoppings matrices pairs wannier90",
    "pulse": "amplitude frequency center width phase polarization interpolation "
    "fwhm fluence envelope",
    "solver": "method t_max tolerance symmetry",
}


def shown(value: Any) -> str:
    """A value on one short line, much as TOML writes it."""
    if isinstance(value, dict):
        text = "{ " + ", ".join(f"{key} = {shown(item)}" for key, item in value.items()) + " }"
    elif isinstance(value, list):
        text = "[" + ", ".join(shown(item) for item in value[:30]) + "]"
    elif isinstance(value, str | bool):
        text = json.dumps(value, ensure_ascii=False)
    else:
        text = str(value)
    return text if len(text) <= 90 else text[:87] + "..."


def explain(error: ValidationError, tables: dict[str, Any]) -> str:
    """Describe the first mistake in the tables that failed to validate."""
    first = error.errors()[0]
    context = first.get("ctx", {})
    path = [str(part) for part in first["loc"] if not str(part).startswith("<")]
    remedy = first["msg"].removeprefix("Value error, ")
    if first["type"] in _REMEDIES:
        remedy = _REMEDIES[first["type"]].format(**context).replace("'", '"')
    elif first["type"] == "mistake":
        key = str(context["key"])
        path += [key] if remedy.startswith("unknown key") else key.split(".")
        # A bath's `frequency` or a crystal's `hopping` is a slip within that table.
        misplaced = remedy.startswith("unknown key") and path[0] not in (
            "bath",
            "crystal",
            "phonon",
        )
        for home, keys in _HOMES.items():
            if misplaced and key in keys.split() and path[0] != home:
                remedy = f"unknown key here; move it under [{home}]"

    value: Any = tables
    for part in path:
        value = value[int(part)] if isinstance(value, list) else value.get(part)
        if value is None:
            break
    if path[0] in REPEATABLE and path[1:2] == ["0"] and len(tables[path[0]]) == 1:
        del path[1]
    name = ".".join(path)
    return f"{name} is missing: {remedy}" if value is None else f"{name} = {shown(value)}: {remedy}"
