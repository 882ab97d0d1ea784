"""Ranks that solve together must run one program, or each would add its own formula to the sums."""

import hashlib
import os
import socket
import sys
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

from qttnegf.approximations import definitions_of, plug_in_source, why_no_plug_in
from qttnegf.errors import InputError
from qttnegf.parallel.agree import on_all, on_root
from qttnegf.parallel.ranks import Ranks
from qttnegf.store.files import read_patiently

Digests = dict[str, str]
"""The SHA-256 of source files, under names that do not depend on where they are installed."""
_PACKAGE = Path(__file__).parents[1]


def require_same_program(ranks: Ranks) -> None:
    _compare(ranks, _program, "install the same qttnegf on all hosts")


def require_same_approximation(ranks: Ranks, name: str) -> None:
    remedy = "give all hosts the same files, and the same QTTNEGF_DIAGRAMS"
    _compare(ranks, partial(_approximation, name), remedy)


def _compare(ranks: Ranks, digests: Callable[[], Digests], remedy: str) -> None:
    """Only what both ranks have is compared, since a file that one lacks is not in use there."""
    if ranks.size == 1:
        return
    first_host, first = on_root(ranks, lambda: (socket.gethostname(), digests()))

    def compare() -> None:
        this = f"rank {ranks.rank} on {socket.gethostname()}"
        try:
            own = digests()
        except InputError as error:
            raise InputError(f"{this}: {error}") from None
        if differing := [name for name in own if first.get(name, own[name]) != own[name]]:
            more = f" and {len(differing) - 1} more" if differing[1:] else ""
            raise InputError(
                f"rank 0 on {first_host} and {this} run different code: they differ in "
                f"{differing[0]}{more}; {remedy}"
            )

    on_all(ranks, compare)


@cache
def _program() -> Digests:
    return {
        str(file.relative_to(_PACKAGE.parent)): _digest(file)
        for file in sorted(_PACKAGE.rglob("*.py"))
    }


def _approximation(name: str) -> Digests:
    """Its file; and for a user's own, the files beside it and the modules that it may have used."""
    if not definitions_of(name):
        raise InputError(f"there is no approximation {name!r}: {why_no_plug_in(name)}")
    title, file = f"the source of the approximation {name!r}", plug_in_source(name)
    if file is None:
        return {title: "built in"}
    others = {other.name: other for other in file.parent.glob("*.py") if other != file}
    others |= _modules_of_the_user()
    return {title: _digest(file)} | {key: _digest(others[key]) for key in sorted(others)}


def _modules_of_the_user() -> dict[str, Path]:
    """Those that are loaded and belong neither to Python, nor to an installed package."""
    found = {}
    for name, module in list(sys.modules.items()):
        file = getattr(module, "__dict__", {}).get("__file__")
        top = name.partition(".")[0]
        if top in sys.stdlib_module_names or top in ("qttnegf", "__main__", "__mp_main__"):
            continue
        if isinstance(file, str) and "-packages/" not in file and os.path.isfile(file):
            found[f"the module {name}"] = Path(file)
    return found


def _digest(file: Path) -> str:
    try:
        return hashlib.sha256(read_patiently(file, file.read_bytes)).hexdigest()
    except FileNotFoundError:
        return "gone"
