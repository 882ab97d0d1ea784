"""From `wannier90 = "path/seedname"` to a [crystal] table that stands on its own."""

from pathlib import Path
from typing import Any

import numpy as np

from qttnegf.deck.mistakes import shown
from qttnegf.deck.text import UNREADABLE
from qttnegf.deck.wannier90.model import WannierModel, read_model
from qttnegf.deck.wannier90.pairs import default_pairs
from qttnegf.deck.wannier90.seed import Seed
from qttnegf.errors import InputError
from qttnegf.system.neighbours import neighbours

_DIGITS = 12
"""Far more than the files have, and it keeps the stored deck short."""
_DEGENERATE = 1e-3
"""In eV. Kramers pairs agree better than this."""


def replace_seed_name(tables: dict[str, Any], folder: Path) -> None:
    """Put the data of the files in place of the deck's `crystal.wannier90`."""
    crystal = tables["crystal"]
    name = crystal.pop("wannier90")
    if UNREADABLE in name or "\0" in name:
        raise InputError(
            f"crystal.wannier90 = {shown(name)}: unreadable name; save the deck as UTF-8"
        )
    given = crystal.get("orbitals")
    own = ("vectors", "hoppings", "matrices", "dipole_matrices", "files")
    replaced = [key for key in own if key in crystal]
    for index, orbital in enumerate(given if isinstance(given, list) else []):
        keys = ("position", "energy") if isinstance(orbital, dict) else ()
        replaced += [f"orbitals.{index}.{key}" for key in keys if key in orbital]
    if replaced:
        raise InputError(
            f"crystal.{replaced[0]}: the Wannier90 files give this; beside `wannier90`, "
            "give only `pairs`, `dipoles`, `kpoint_path`, and `orbitals` with a `coupling`"
        )

    try:
        found = _read_files(Seed(str(folder / name)), tables)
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
    crystal.update(
        found | {key: crystal[key] for key in ("pairs", "kpoint_path") if key in crystal}
    )


def _read_files(seed: Seed, tables: dict[str, Any]) -> dict[str, Any]:
    with_dipoles = tables["crystal"].get("dipoles") is True
    model = read_model(seed, with_dipoles)
    hamiltonian = model.hamiltonian
    energies = hamiltonian.values[0].diagonal().real
    positions = np.zeros((len(energies), 3)) if model.positions is None else model.positions
    files = {
        "name": seed.name,
        "has_centres": model.positions is not None,
        "warnings": model.warnings + _check_spins(model, tables.get("model")),
    }
    if seed.position_file and not with_dipoles:
        files["unused"] = seed.name + seed.position_file
    found = {
        "vectors": _listed(model.vectors),
        "orbitals": [
            {"position": position, "energy": energy}
            for position, energy in zip(_listed(positions), _listed(energies), strict=True)
        ],
        "matrices": _matrices(hamiltonian.cells, hamiltonian.values, diagonal=0.0),
        "files": files,
    }
    if with_dipoles:
        values = np.stack([part.values for part in model.dipoles], axis=1)
        found["dipole_matrices"] = _matrices(model.dipoles[0].cells, values, diagonal=0.5)
    if model.kpoint_path:
        found["kpoint_path"] = model.kpoint_path
    along = hamiltonian.joined_axes
    pairs = default_pairs(model.vectors, positions, model.atoms, along)
    if model.positions is not None and pairs != neighbours(model.vectors, positions, along=along):
        found["pairs"] = [{"from": a, "to": b, "cell": cell} for a, b, cell in pairs]
    return found


def _check_spins(model: WannierModel, table: Any) -> list[str]:
    """Refuse orbitals that include the spin in a deck that adds it, or warn if that is unsure."""
    if not isinstance(table, dict) or table.get("spins") == 1:
        return []
    remedy = "include the spin, which would count twice; set model.spins = 1"
    if model.settings is not None:
        if model.settings.flag("spinors"):
            raise model.settings.mistake("spinors", f"these orbitals {remedy}")
        return []
    levels = np.linalg.eigvalsh(model.hamiltonian.values.sum(axis=0))
    if len(levels) % 2 or np.ptp(levels.reshape(-1, 2), axis=1).max() > _DEGENERATE:
        return []
    return [f"all levels at Γ come in pairs, so the orbitals seem to {remedy}"]


def _matrices(cells: np.ndarray, values: np.ndarray, diagonal: float) -> list[dict[str, Any]]:
    """One of each pair of conjugate elements of (cell, …, a, b), and a share of those on a site."""
    found = []
    for cell, matrix in zip(cells.tolist(), values, strict=True):
        on_site = diagonal * matrix * np.eye(matrix.shape[-1])
        part = matrix if any(cell) else np.triu(matrix, 1) + on_site
        if cell >= [0, 0, 0] and part.any():
            imaginary = {"imaginary": _listed(part.imag)} if part.imag.any() else {}
            found.append({"cell": cell, "real": _listed(part.real), **imaginary})
    return found


def _listed(values: np.ndarray) -> list[Any]:
    return list((values.round(_DIGITS) + 0.0).tolist())
