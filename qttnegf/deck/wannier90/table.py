"""From `wannier90 = "path/seedname"` to a [crystal] table that stands on its own."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from qttnegf.deck.mistakes import shown
from qttnegf.deck.text import UNREADABLE
from qttnegf.deck.wannier90.hamiltonian import count_orbitals, read_hamiltonian
from qttnegf.deck.wannier90.points import read_centres
from qttnegf.deck.wannier90.settings import Settings
from qttnegf.errors import InputError
from qttnegf.system.bonds import Bonds

_DIGITS = 12
"""Far more than the files have, and it keeps the stored deck short."""


def replace_seed_name(tables: dict[str, Any], folder: Path) -> None:
    """Put the data of the files in place of the deck's `crystal.wannier90`."""
    crystal = tables["crystal"]
    name = crystal.pop("wannier90")
    if UNREADABLE in name or "\0" in name:
        raise InputError(
            f"crystal.wannier90 = {shown(name)}: unreadable name; save the deck as UTF-8"
        )
    given = crystal.get("orbitals")
    replaced = [key for key in ("vectors", "hoppings", "matrices") if key in crystal]
    for index, orbital in enumerate(given if isinstance(given, list) else []):
        keys = ("position", "energy") if isinstance(orbital, dict) else ()
        replaced += [f"orbitals.{index}.{key}" for key in keys if key in orbital]
    if replaced:
        raise InputError(
            f"crystal.{replaced[0]}: the Wannier90 files give this; beside `wannier90`, "
            "give only `pairs`, and `orbitals` with a `coupling`"
        )

    try:
        found = _read_files(str(folder / name), tables)
    except InputError as error:
        raise InputError(f"crystal.wannier90 = {shown(name)}: {error}") from None
    if given is not None:
        count = len(found["orbitals"])
        tabular = isinstance(given, list) and all(isinstance(entry, dict) for entry in given)
        if not tabular or len(given) != count:
            raise InputError(
                f"crystal.orbitals = {shown(given)}: give one table such as {{ coupling = 1.0 }} "
                f"for each orbital of the Wannier90 model, which has {count}"
            )
        found["orbitals"] = [a | b for a, b in zip(found["orbitals"], given, strict=True)]
    crystal.update(found)


def _read_files(seed: str, tables: dict[str, Any]) -> dict[str, Any]:
    seed = seed.removesuffix("_hr.dat").removesuffix(".win")
    elements, win, shifts, centres = (
        Path(seed + ending) for ending in ("_hr.dat", ".win", "_wsvec.dat", "_centres.xyz")
    )
    if not os.path.exists(elements):
        raise InputError(
            f"there is no file {elements}. A stored run needs none, and goes on with "
            "`qttnegf run NAME.run/deck.toml -o NAME.run`"
        )
    count = count_orbitals(elements)
    settings = Settings(win)
    settings.require_orbitals(count)
    vectors = settings.vectors()
    _require_suitable(settings, tables, with_centres=count > 1 and os.path.lexists(centres))
    positions = np.zeros((count, 3))
    if os.path.lexists(centres):
        positions = read_centres(centres, count) @ np.linalg.inv(vectors)
    hamiltonian = read_hamiltonian(elements, shifts if os.path.lexists(shifts) else None, count)
    energies = hamiltonian.values[0].diagonal().real
    return {
        "vectors": _listed(vectors),
        "orbitals": [
            {"position": position, "energy": energy}
            for position, energy in zip(_listed(positions), _listed(energies), strict=True)
        ],
        "matrices": _matrices(hamiltonian),
    }


def _require_suitable(settings: Settings, tables: dict[str, Any], with_centres: bool) -> None:
    """Refuse the settings of Wannier90 under which this deck would give wrong physics."""
    model = tables.get("model")
    if not isinstance(model, dict):
        return
    if (place := settings.switched_on("spinors")) is not None and model.get("spins") != 1:
        cause = "these orbitals include the spin, which would count twice; set model.spins = 1"
        raise settings.lines.mistake(place, cause)
    needs_positions = tables.get("pulse") or ("V" in model and "pairs" not in tables["crystal"])
    place = settings.switched_on("translate_home_cell")
    if place is not None and with_centres and needs_positions:
        raise settings.lines.mistake(
            place,
            "this moves the centres to other cells than the _hr.dat has, so a field or V would "
            "see wrong distances; write the _centres.xyz again with this set to false",
        )


def _matrices(hamiltonian: Bonds) -> list[dict[str, Any]]:
    """One of each pair of conjugate elements, without the on-site energies."""
    found = []
    for cell, matrix in zip(hamiltonian.cells.tolist(), hamiltonian.values, strict=True):
        part = matrix if any(cell) else np.triu(matrix, 1)
        if cell >= [0, 0, 0] and part.any():
            imaginary = {"imaginary": _listed(part.imag)} if part.imag.any() else {}
            found.append({"cell": cell, "real": _listed(part.real), **imaginary})
    return found


def _listed(values: np.ndarray) -> list[Any]:
    return list((values.round(_DIGITS) + 0.0).tolist())
