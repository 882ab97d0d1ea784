"""The files of one seed name, read together into a model whose parts fit each other."""

import contextlib
import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from qttnegf.deck.wannier90 import centres, matrices
from qttnegf.deck.wannier90.elements import Elements
from qttnegf.deck.wannier90.pairs import SAME_ATOM
from qttnegf.deck.wannier90.points import read_centres
from qttnegf.deck.wannier90.settings import Settings
from qttnegf.deck.wannier90.supercell import Supercell
from qttnegf.errors import InputError
from qttnegf.system.bonds import Bonds

_SAME_CELL = 1e-4
"""In Å. The vectors of two files differ by less, even with another value of the Bohr radius."""
_VISIBLE_SHIFT = 0.005
"""In eV. A band that moves by less is within the error of the interpolation itself."""
_STRETCHED = 2.0
"""Σ |H|² d² over its least value. Sound models without a _wsvec.dat stay near 1."""


@dataclass(frozen=True, kw_only=True)
class WannierModel:
    vectors: np.ndarray
    positions: np.ndarray | None
    """The centres as (orbital, vector), if a file has them."""
    atoms: np.ndarray
    hamiltonian: Bonds
    """With its on-site terms."""
    dipoles: list[Bonds]
    """One for each Cartesian component, if they were asked for."""
    kpoint_path: list[Any]
    settings: Settings | None
    warnings: list[str]


class Seed:
    """The files that share a seed name."""

    def __init__(self, name: str) -> None:
        for ending in ("_hr.dat", "_tb.dat", ".win"):
            name = name.removesuffix(ending)
        self._stem, self.name = name, Path(name).name

    def __getitem__(self, ending: str) -> Path:
        return Path(self._stem + ending)

    def __contains__(self, ending: str) -> bool:
        return os.path.lexists(self[ending])

    @property
    def position_file(self) -> str | None:
        """The ending of the file with the position matrix."""
        return next((ending for ending in ("_tb.dat", "_r.dat") if ending in self), None)


def read_model(seed: Seed, with_dipoles: bool) -> WannierModel:
    warnings: list[str] = []
    settings, vectors, listed, position_matrix = _read_matrices(seed, with_dipoles)
    shared = matrices.read_shifts(seed["_wsvec.dat"], listed) if "_wsvec.dat" in seed else listed
    shared.hamiltonian()  # Damage is refused here, while the elements still know their lines.
    supercell = Supercell.of(listed, vectors)
    atoms, path = np.zeros((0, 3)), []
    if settings is not None:
        with _or_warning(warnings, "the atoms are left out"):
            atoms = settings.atoms(vectors)
        with _or_warning(warnings, "the path is left out"):
            path = settings.kpoint_path()

    positions = _read_positions(seed, settings, listed, position_matrix, vectors, warnings)
    if positions is not None:
        positions, shared = _repaired(
            listed, shared, positions, supercell, settings, atoms, warnings
        )
    warnings += _images_warning(seed, settings, shared, positions, supercell)
    dipoles = []
    if with_dipoles:
        assert position_matrix is not None
        assert positions is not None
        dipoles = _dipoles(seed, position_matrix, positions, supercell, warnings)
    return WannierModel(
        vectors=vectors,
        positions=positions,
        atoms=atoms,
        hamiltonian=shared.hermitian_part(0),
        dipoles=dipoles,
        kpoint_path=path,
        settings=settings,
        warnings=warnings,
    )


@contextlib.contextmanager
def _or_warning(warnings: list[str], effect: str) -> Iterator[None]:
    """For a part that the model can do without."""
    try:
        yield
    except InputError as error:
        warnings.append(f"{error}; {effect}")


def _read_matrices(
    seed: Seed, with_dipoles: bool
) -> tuple[Settings | None, np.ndarray, Elements, Elements | None]:
    """The .win, the vectors, H, and r in the order of H's elements if it is needed."""
    if "_hr.dat" not in seed and "_tb.dat" not in seed:
        raise InputError(
            f"there is no file {seed['_hr.dat']}, nor a {seed.name}_tb.dat. A stored run needs "
            "none, and goes on with `qttnegf run NAME.run/deck.toml -o NAME.run`"
        )
    if with_dipoles and not seed.position_file:
        raise InputError(
            f"crystal.dipoles = true needs {seed['_tb.dat']} or {seed.name}_r.dat, and there is "
            "neither; Wannier90 writes the first with write_tb = true"
        )
    listed = matrices.read_hr(seed["_hr.dat"]) if "_hr.dat" in seed else None
    settings = Settings(seed[".win"]) if ".win" in seed or "_tb.dat" not in seed else None
    vectors = settings.vectors() if settings else None
    position_matrix = None
    lacks_centres = "_centres.xyz" not in seed and listed is not None and listed.count > 1
    if "_tb.dat" in seed and (with_dipoles or lacks_centres or not (listed and settings)):
        own_vectors, hamiltonian, position_matrix = matrices.read_tb(seed["_tb.dat"])
        if vectors is not None and np.abs(own_vectors - vectors).max() > _SAME_CELL:
            cause = "the .win has other vectors; use files of one calculation"
            raise hamiltonian.lines.mistake(0, cause)
        if listed:
            matrices.require_same_hamiltonian(listed, hamiltonian)
        listed, vectors = listed or hamiltonian, own_vectors if vectors is None else vectors
    assert listed
    assert vectors is not None
    if settings:
        settings.require_orbitals(listed.count, listed.source)
    listed.hamiltonian()
    if seed.position_file == "_r.dat" and (with_dipoles or lacks_centres):
        position_matrix = matrices.read_r(seed["_r.dat"], listed)
    if position_matrix:
        position_matrix = replace(listed, values=matrices.in_order_of(listed, position_matrix))
    return settings, vectors, listed, position_matrix


def _diagonal(position_matrix: Elements) -> np.ndarray:
    """⟨a, 0|r|a, 0⟩ in Å, as (orbital, Cartesian component)."""
    parts = (position_matrix.hermitian_part(axis).values[0].diagonal().real for axis in range(3))
    return np.transpose(list(parts))


def _read_positions(
    seed: Seed,
    settings: Settings | None,
    listed: Elements,
    position_matrix: Elements | None,
    vectors: np.ndarray,
    warnings: list[str],
) -> np.ndarray | None:
    resorted = settings and settings.flag("transport") and "lcr" in settings.text("transport_mode")
    if "_centres.xyz" in seed and resorted:
        warnings.append(
            f"{seed.name}_centres.xyz is left out, as transport_mode = lcr sorts the centres in it"
        )
    elif "_centres.xyz" in seed:
        found = read_centres(seed["_centres.xyz"], listed.count, listed.source)
        return np.asarray(found @ np.linalg.inv(vectors))
    return _diagonal(position_matrix) @ np.linalg.inv(vectors) if position_matrix else None


def _named(orbitals: np.ndarray) -> str:
    return f"orbital(s) {', '.join(map(str, orbitals))} (counted from 0)"


def _repaired(
    listed: Elements,
    shared: Elements,
    positions: np.ndarray,
    supercell: Supercell,
    settings: Settings | None,
    atoms: np.ndarray,
    warnings: list[str],
) -> tuple[np.ndarray, Elements]:
    """The centres in the cells that H means, and H with the images that suit them."""
    translated = bool(settings and settings.translates_orbitals)
    suspected = translated or bool(settings and settings.flag("translate_home_cell"))
    shifts = np.zeros((listed.count, 3), int)
    if settings and translated and (middle := settings.translation_centre(atoms)) is not None:
        shifts = centres.translation(listed, positions, supercell, middle)
    # Where H was translated, the _wsvec.dat was still made for the centres as they were before.
    found = centres.place(
        listed if translated else shared, positions + shifts, supercell, suspected
    )
    shifts = shifts + found.shifts
    positions = positions + shifts
    if shifts.any():
        warnings.append(
            f"the centres of {_named(np.flatnonzero(shifts.any(axis=1)))} lay in other cells than "
            "their hoppings say, and were moved by lattice vectors"
        )
    if len(found.doubtful):
        warnings.append(
            f"the hoppings of {_named(found.doubtful)} would be shorter with their centres in "
            "other cells; check the centres, as the field and V act on these lengths"
        )
    has_images = not np.array_equal(np.sort(shared.keys), np.sort(listed.keys))
    if has_images and (translated or shifts.any()):
        least = supercell.spread(shared, positions, nearest=True)
        if not np.isclose(supercell.spread(shared, positions), least, rtol=1e-6):
            shared = supercell.to_nearest_images(listed, positions)
            warnings.append(
                "the _wsvec.dat does not suit the cells of the orbitals, so its shifts were "
                "found anew; between the points of mp_grid the bands differ from Wannier90's"
            )
    return positions, shared


def _images_warning(
    seed: Seed,
    settings: Settings | None,
    shared: Elements,
    positions: np.ndarray | None,
    supercell: Supercell,
) -> list[str]:
    """Say if elements stand at other images than the nearest, and that was not asked for."""
    wanted = settings.flag("use_ws_distance") if settings else None
    # Wannier90 knew no such file while it called write_hr by the name hr_plot.
    by_default = wanted is None and not (settings and settings.flag("hr_plot"))
    if "_wsvec.dat" not in seed and (wanted or by_default):
        missing = f"{seed.name}_wsvec.dat is missing, which " + (
            "use_ws_distance = true calls for" if wanted else "Wannier90 3 writes and uses"
        )
        remedy = "copy it from that calculation"
        if positions is not None:
            shift = _band_shift(shared, supercell.to_nearest_images(shared, positions))
            if shift > _VISIBLE_SHIFT:
                return [f"{missing}; it would move the bands by about {shift:.2g} eV, so {remedy}"]
        written = settings and settings.flag("write_hr") and shared.count > 1
        if wanted or (positions is None and written):
            return [f"{missing}; it may move the bands, so {remedy}"]
    if positions is not None:
        least = supercell.spread(shared, positions, nearest=True)
        if supercell.spread(shared, positions) > _STRETCHED * least + _SAME_CELL:
            return [
                "strong hoppings lead to a far image of their orbital, so the field and V see "
                "wrong lengths; run Wannier90 with use_ws_distance = true, and keep its _wsvec.dat"
            ]
    return []


def _band_shift(first: Elements, second: Elements) -> float:
    """The largest difference of their bands, at momenta that lie on no grid."""
    momenta = 2 * np.pi * np.arange(1, 65)[:, None] * np.sqrt([2, 3, 5])
    bands = [np.linalg.eigvalsh(x.hermitian_part(0).at(momenta)) for x in (first, second)]
    return float(np.abs(bands[0] - bands[1]).max())


def _dipoles(
    seed: Seed,
    position_matrix: Elements,
    positions: np.ndarray,
    supercell: Supercell,
    warnings: list[str],
) -> list[Bonds]:
    """The Hermitian part of r, less the centres."""
    vectors = supercell.vectors
    offsets = positions - _diagonal(position_matrix) @ np.linalg.inv(vectors)
    moves = np.rint(offsets).astype(int)
    remainders = (moves - offsets) @ vectors
    # The diagonal comes from a logarithm, whose branch is right only for a centre near the origin.
    if (astray := np.linalg.norm(remainders, axis=1) > SAME_ATOM).any():
        warnings.append(
            f"{seed.name}{seed.position_file} and the _centres.xyz disagree on the centres of "
            f"{_named(np.flatnonzero(astray))}; those of the _centres.xyz are taken"
        )
        moves[astray], remainders[astray] = 0, 0
    if np.ptp(moves, axis=0).any():
        # Wannier90 never translates r. Its elements follow the orbitals into their new cells.
        cells = position_matrix.cells - np.diff(moves[position_matrix.orbitals], axis=1)[:, 0]
        shared = supercell.to_nearest_images(replace(position_matrix, cells=cells), positions)
    elif "_wsvec.dat" in seed:
        shared = matrices.read_shifts(seed["_wsvec.dat"], position_matrix)
    else:
        shared = position_matrix
    dipoles = [shared.hermitian_part(axis) for axis in range(3)]
    for part, remainder in zip(dipoles, remainders.T, strict=True):
        np.fill_diagonal(part.values[0], remainder)
    return dipoles
