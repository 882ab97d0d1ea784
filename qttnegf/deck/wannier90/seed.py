"""The files that share a seed name, and which of them gives the vectors and each matrix."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from qttnegf.deck.wannier90 import matrices
from qttnegf.deck.wannier90.elements import Elements
from qttnegf.deck.wannier90.settings import Settings
from qttnegf.errors import InputError

_SAME_CELL = 1e-4
"""In Å. The vectors of two files differ by less, even with another value of the Bohr radius."""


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


@contextlib.contextmanager
def or_warning(warnings: list[str], effect: str) -> Iterator[None]:
    """For a part that the model can do without."""
    try:
        yield
    except InputError as error:
        warnings.append(f"{error}; {effect}")


def read_matrices(
    seed: Seed, with_dipoles: bool, warnings: list[str]
) -> tuple[Settings | None, np.ndarray, Elements, Elements | None]:
    """The .win, the vectors, H, and the position matrix r if it is needed."""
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
    hr = matrices.read_hr(seed["_hr.dat"]) if "_hr.dat" in seed else None
    settings = Settings(seed[".win"]) if ".win" in seed or "_tb.dat" not in seed else None
    if hr and settings:
        listed, vectors, position_matrix = hr, settings.vectors(), None
    else:
        vectors, hamiltonian, position_matrix = _read_tb(seed, settings, hr)
        listed = hr or hamiltonian
    if settings:
        settings.require_orbitals(listed.count, listed.source)
    listed.hamiltonian()

    lacks_centres = "_centres.xyz" not in seed and listed.count > 1
    if seed.position_file and not position_matrix and (with_dipoles or lacks_centres):
        with contextlib.nullcontext() if with_dipoles else or_warning(warnings, "it is left out"):
            if seed.position_file == "_tb.dat":
                position_matrix = _read_tb(seed, settings, hr)[2]
            else:
                position_matrix = matrices.read_r(seed["_r.dat"], listed)
    return settings, vectors, listed, position_matrix


def _read_tb(
    seed: Seed, settings: Settings | None, hr: Elements | None
) -> tuple[np.ndarray, Elements, Elements]:
    """Its vectors, H and r, if they agree with the other files."""
    vectors, hamiltonian, position_matrix = matrices.read_tb(seed["_tb.dat"])
    if settings and np.abs(settings.vectors() - vectors).max() > _SAME_CELL:
        raise hamiltonian.lines.mistake(
            0, "the .win has other vectors; use files of one calculation"
        )
    if hr:
        matrices.require_same_hamiltonian(hr, hamiltonian)
    return vectors, hamiltonian, position_matrix
