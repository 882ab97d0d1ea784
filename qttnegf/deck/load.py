"""From a TOML file and `--set` overrides to a validated deck."""

import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from qttnegf.deck import limits
from qttnegf.deck.mistakes import REPEATABLE, explain, shown
from qttnegf.deck.pulse_table import read_pulse_table
from qttnegf.deck.schema import Deck, units_of
from qttnegf.deck.spline_swing import refuse_gross_swings
from qttnegf.deck.table import plain_choice
from qttnegf.deck.text import UNREADABLE, read_text
from qttnegf.errors import InputError

_SYNTAX_HINTS = (
    (r"[“”‘’]", 'use straight quotes (")'),
    (r"=\s*-?\d+,\d", "use a decimal point, and square brackets round a list"),
    (r"=\s*(True|False|TRUE|FALSE)", "write true and false in lower case"),
    (r"=.*(\d[dD][+-]?\d|(?<!\d)\.\d|\d\.(?!\d))", "write numbers as in 0.5, 2.0 or 1e-4"),
    (r"=\s*[A-Za-z]", "put text in quotes"),
    (r"=\s*[+-]?[\d.]+([eE][+-]?\d+)?\s*[^\W\d_]", 'put a value with its unit in quotes: "12 fs"'),
    (r"\\", "use / in paths, or put the path in single quotes"),
    (r"[^\x00-\x7f]", "retype the line, which has a character that is not ASCII"),
)


def _parsed(text: str) -> dict[str, Any]:
    """TOML, within the limits."""
    limits.refuse_deep_keys(text)
    try:
        tables = tomllib.loads(text)
    except RecursionError:
        raise InputError(limits.TOO_DEEP) from None
    except tomllib.TOMLDecodeError:
        raise
    except ValueError:  # Python's own limit on the digits of an integer
        raise InputError(limits.TOO_MANY_DIGITS) from None
    limits.refuse_excess(tables)
    return tables


def read_tables(path: Path) -> dict[str, Any]:
    """The TOML tables of a deck file."""
    text = read_text(path, "deck")
    try:
        return _parsed(text + "\n")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except tomllib.TOMLDecodeError as error:
        cause, _, place = str(error).rpartition(" (at ")
        lines = text.rstrip().split("\n")
        found = re.match(r"line (\d+)", place)
        number = min(int(found[1]), len(lines)) if found else len(lines)
        line = lines[number - 1].strip()
        hints = (hint for sign, hint in _SYNTAX_HINTS if re.search(sign, line.split("#")[0]))
        remedy = next(hints, "check this line and the brackets and quotes before it")
        if "overwrite" in cause or "twice" in cause:
            name = next((name for name in REPEATABLE if name in line), "pulse")
            remedy = f"give each key and table once; several {name}s are each headed [[{name}]]"
        raise InputError(
            f"{path}, line {number}: {line[:80]!r} is not valid TOML ({cause[:120]}); {remedy}"
        ) from None


def parse_setting(setting: str) -> tuple[str, Any]:
    """The dotted key and the value of KEY=VALUE; a value that is not TOML is a string."""
    key, equals, text = (part.strip() for part in setting.partition("="))
    key = key.replace('"', "").replace("'", "")
    if not equals or not all(key.split(".")):
        raise InputError(f"--set {setting[:80]!r}: write KEY=VALUE, as in solver.t_max=8")
    limits.refuse_long_key(key)
    try:
        return key, _parsed(f"value = {text}")["value"]
    except InputError as error:
        raise InputError(f"--set {key}: {str(error).removeprefix('value: ')}") from None
    except tomllib.TOMLDecodeError:
        return key, text


def assign(tables: dict[str, Any], key: str, value: Any) -> None:
    """Set a dotted key in place; a number picks an entry of a list, as in pulse.1.width."""
    parts = key.split(".")
    if (name := parts[0]) in REPEATABLE and len(parts) > 1:
        entries = tables[name] = _listed(tables.get(name) or {})
        if not parts[1].isdecimal():
            if len(entries) > 1:
                example = ".".join([name, "0", *parts[1:]])
                raise InputError(f"{key}: the deck has {len(entries)} {name}s; pick one: {example}")
            parts.insert(1, "0")
    place: Any = tables
    for depth, part in enumerate(parts):
        last = depth == len(parts) - 1
        if isinstance(place, dict):
            if last:
                place[part] = value
            place = place.setdefault(part, {})
        elif isinstance(place, list) and part.isdecimal() and int(part) < len(place):
            if last:
                place[int(part)] = value
            place = place[int(part)]
        else:
            parent = ".".join(parts[:depth])
            raise InputError(f"{key}: {parent} = {shown(place)} has no {part}; set {parent} whole")


def _listed(entries: Any) -> list[Any]:
    return entries if isinstance(entries, list) else [entries]


def _plain(value: Any) -> Any:
    """A copy made of TOML's own types, from tuples, paths and NumPy values as well."""
    if isinstance(value, float):
        return float(value)  # This comes first, because a Wannier model has 10⁵ numbers.
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, Path):
        return str(value)
    return value.tolist() if hasattr(value, "tolist") else value


def _read_samples(entry: Any, folder: Path, key: str = "") -> None:
    """Replace the file of each table by its samples, so that the deck stands on its own."""
    if isinstance(entry, list) and entry and isinstance(entry[0], dict):
        for index, item in enumerate(entry):
            _read_samples(item, folder, key if key[:-1] in REPEATABLE else f"{key}{index}.")
    if not isinstance(entry, dict):
        return
    for inner, item in entry.items():
        _read_samples(item, folder, f"{key}{inner}.")
    name, tabulated = entry.get("file"), plain_choice(entry.get("shape")) == "table"
    if not tabulated or not isinstance(name, str) or {"times", "values"} & entry.keys():
        return
    if UNREADABLE in name or "\0" in name:
        raise InputError(f"{key}file = {shown(name)}: unreadable name; save the deck as UTF-8")
    try:
        entry["times"], entry["values"] = read_pulse_table(folder / entry.pop("file"))
    except InputError as error:
        raise InputError(f"{key}file = {shown(name)}: {error}") from None


def deck_from_dict(tables: Mapping[str, Any], folder: str | Path = ".") -> Deck:
    """Validate a deck given as nested dictionaries.

    Parameters
    ----------
    tables
        The tables and keys of a deck file. Values may also be tuples, paths or NumPy arrays.
    folder
        Where the files that the deck names are sought.

    Returns
    -------
    Deck

    Raises
    ------
    InputError
        Naming the key that is wrong.

    Examples
    --------
    >>> model = {"kind": "hubbard", "approximation": "gw", "size": (4, 4), "beta": 5.0, "U": 1.0}
    >>> qttnegf.deck_from_dict({"model": model, "solver": {"t_max": 8.0}}).model.size
    [4, 4]
    """
    limits.refuse_excess(tables)
    plain = _plain(tables)
    if "sweep" in plain:
        raise InputError("this deck has a [sweep], so it is many runs; use `qttnegf run` on it")
    for name in REPEATABLE:
        plain[name] = _listed(plain.get(name, []))
    _read_samples(plain, Path(folder))
    crystal = plain.get("crystal")
    if isinstance(crystal, dict) and isinstance(crystal.get("wannier90"), str):
        from qttnegf.deck.wannier90.table import replace_seed_name

        replace_seed_name(plain, Path(folder))
    deck = stored_deck(plain)
    limits.refuse_endless_work(deck)
    refuse_gross_swings(deck)
    return deck


def stored_deck(tables: dict[str, Any]) -> Deck:
    """The deck that a run holds. Only the schema is checked, so that old runs keep opening."""
    try:
        return Deck.model_validate(tables, context={"units": units_of(tables)})
    except ValidationError as error:
        raise InputError(explain(error, tables)) from None


def load_deck(path: str | Path, settings: Iterable[str] = ()) -> Deck:
    """Read and validate a deck file.

    Parameters
    ----------
    path
        The TOML file. The files that it names are sought beside it.
    settings
        Overrides KEY=VALUE, as for `--set` on the command line.

    Returns
    -------
    Deck

    Raises
    ------
    InputError
        Naming the line or the key that is wrong.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("ring.toml").write_text('''
    ... model = { kind = "hubbard", approximation = "gw", size = [4], beta = 5.0, U = 1.0 }
    ... solver = { t_max = 8.0 }
    ... ''')
    >>> qttnegf.load_deck("ring.toml", ["model.U=2"]).model.U
    2.0
    """
    tables = read_tables(Path(path))
    for setting in settings:
        assign(tables, *parse_setting(setting))
    return deck_from_dict(tables, Path(path).parent)
