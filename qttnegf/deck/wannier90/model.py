"""The files of one seed name, read together into a model whose parts fit each other."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qttnegf.deck.wannier90 import centres, matrices
from qttnegf.deck.wannier90.elements import Elements
from qttnegf.deck.wannier90.pairs import SAME_ATOM
from qttnegf.deck.wannier90.points import read_centres
from qttnegf.deck.wannier90.seed import Seed, or_warning, read_matrices
from qttnegf.deck.wannier90.settings import Settings
from qttnegf.deck.wannier90.supercell import Supercell
from qttnegf.system.bonds import Bonds

_VISIBLE_SHIFT = 0.005
"""In eV. A band that moves by less is within the error of the interpolation itself."""
_STRETCHED = 1.1
"""Σ |H|² d² over its least value. Silicon and MoS₂ without a _wsvec.dat have 1.01."""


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


def read_model(seed: Seed, with_dipoles: bool) -> WannierModel:
    warnings: list[str] = []
    settings, vectors, listed, position_matrix = read_matrices(seed, with_dipoles, warnings)
    # Where H was translated, the _wsvec.dat was made for the centres as they were before, and with
    # bands_plot_mode = cut even for another list of cells.
    translated = bool(settings and settings.translates_orbitals)
    as_written = "_wsvec.dat" in seed and not translated
    shared = matrices.read_shifts(seed["_wsvec.dat"], listed) if as_written else listed
    shared.hamiltonian()  # Damage is refused here, while the elements still know their lines.
    supercell = Supercell.of(listed, vectors)
    atoms, path = np.zeros((0, 3)), []
    if settings is not None:
        with or_warning(warnings, "the atoms are left out"):
            atoms = settings.atoms(vectors)
        with or_warning(warnings, "the path is left out"):
            path = settings.kpoint_path()

    positions = _read_positions(seed, settings, listed, position_matrix, vectors, warnings)
    if positions is not None:
        found, positions = (
            positions,
            _repaired(shared, positions, supercell, settings, atoms, warnings),
        )
        if "_centres.xyz" not in seed and (found != positions).any():
            warnings.append(
                f"far from the origin the centres in {seed.name}{seed.position_file} may be wrong "
                "altogether; Wannier90 writes the true ones with write_xyz = true"
            )
    renewed = False
    if translated and "_wsvec.dat" in seed and matrices.has_shifts(seed["_wsvec.dat"]):
        renewed = positions is not None
        shared = listed if positions is None else supercell.to_nearest_images(listed, positions)
        warnings.append(
            f"transport and bands_plot_mode = cut spoil {seed.name}_wsvec.dat, so its shifts were "
            + ("found anew from the centres" if renewed else "left out, which moves the bands")
        )
    warnings += _images_warning(seed, settings, shared, positions, supercell)
    dipoles = []
    if with_dipoles:
        assert position_matrix is not None
        assert positions is not None
        if as_written:
            position_matrix = matrices.read_shifts(seed["_wsvec.dat"], position_matrix)
        dipoles = _dipoles(seed, position_matrix, positions, supercell, renewed, warnings)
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
    elements: Elements,
    positions: np.ndarray,
    supercell: Supercell,
    settings: Settings | None,
    atoms: np.ndarray,
    warnings: list[str],
) -> np.ndarray:
    """The centres, in the cells that H means."""
    translated = bool(settings and settings.translates_orbitals)
    suspected = translated or bool(settings and settings.flag("translate_home_cell"))
    shifts = np.zeros((elements.count, 3), int)
    if settings and translated and (middle := settings.translation_centre(atoms)) is not None:
        shifts = centres.translation(elements, positions, supercell, middle)
    found = centres.place(elements, positions + shifts, supercell, suspected)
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
    return positions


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
        if supercell.spread(shared, positions) > _STRETCHED * least > 0:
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
    to_nearest: bool,
    warnings: list[str],
) -> list[Bonds]:
    """The Hermitian part of r, less the centres. `to_nearest` shifts its elements to the images."""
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
    if to_nearest or np.ptp(moves, axis=0).any():
        # Wannier90 never translates r. Its elements follow the orbitals into their new cells.
        cells = position_matrix.cells - np.diff(moves[position_matrix.orbitals], axis=1)[:, 0]
        moved = replace(position_matrix, cells=cells)
        position_matrix = supercell.to_nearest_images(moved, positions)
    dipoles = [position_matrix.hermitian_part(axis) for axis in range(3)]
    for part, remainder in zip(dipoles, remainders.T, strict=True):
        np.fill_diagonal(part.values[0], remainder)
    return dipoles
