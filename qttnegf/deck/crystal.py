"""The [crystal] table of a deck: lattice vectors, orbitals, hoppings and pairs."""

from collections.abc import Sequence
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Discriminator, Field, Tag, model_validator

from qttnegf.deck.couplings import AnyCoupling, as_coupling, has_units
from qttnegf.deck.table import NO_UNIT, Energy, Length, Number, Table, mistake
from qttnegf.deck.wannier90.record import Files
from qttnegf.system.bonds import Bonds
from qttnegf.system.coupling import Coupling
from qttnegf.system.crystal import Crystal, scaled_hoppings
from qttnegf.system.neighbours import neighbours

MOST_ORBITALS = 16
"""Memory grows as the square of the number of orbitals, and time as its cube."""
FARTHEST_CELL = 1000
"""No bond of a real model reaches this many cells."""

# The cell's volume over the product of its edges. Dependent vectors that were typed to four digits
# stay below this, and no real cell comes near it.
_FLATTEST_CELL = 1e-3

_Cell = list[Annotated[int, Field(ge=-FARTHEST_CELL, le=FARTHEST_CELL)]]


def _amplitude_form(value: Any) -> str | None:
    if isinstance(value, list):
        return "<complex>" if len(value) == 2 else None
    return "<number>"


_REAL_OR_COMPLEX = Discriminator(
    _amplitude_form,
    custom_error_type="choice",
    custom_error_message="give a number, or a real and an imaginary part as in [-0.8, 0.1]",
)
_Amplitude = Annotated[
    Annotated[Energy, Tag("<number>")] | Annotated[list[Energy], Tag("<complex>")], _REAL_OR_COMPLEX
]
_ComplexLength = Annotated[
    Annotated[Length, Tag("<number>")] | Annotated[list[Length], Tag("<complex>")], _REAL_OR_COMPLEX
]


def are_dependent(vectors: np.ndarray) -> bool:
    """Whether the rows fail to span a cell of their own dimension."""
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    if not lengths.all():
        return True
    directions = vectors / lengths
    return bool(np.linalg.det(directions @ directions.T) < _FLATTEST_CELL**2)


class Orbital(Table):
    """One orbital of the cell."""

    position: list[Number] = Field(description="In units of the lattice vectors.")
    energy: AnyCoupling = Field(0.0, description="The on-site energy.")
    coupling: Number = Field(1.0, description="Scales U or g on this orbital.")


class _Link(Table):
    from_: int = Field(alias="from", description="An orbital of cell 0, counted from 0.")
    to: int = Field(description="An orbital of the other cell.")
    cell: _Cell = Field(description="The other cell, in units of the lattice vectors.")


class Hopping(_Link):
    """amplitude · c†(from, cell 0) c(to, cell) + h.c."""

    amplitude: _Amplitude = Field(description="A number, or its real and imaginary part.")
    scale: AnyCoupling | None = Field(None, description="A factor on it, which may depend on time.")

    @model_validator(mode="before")
    @classmethod
    def _scale_is_pure(cls, entries: Any) -> Any:
        if isinstance(entries, dict) and has_units(entries.get("scale")):
            raise mistake("scale", NO_UNIT)
        return entries

    @property
    def factor(self) -> Coupling:
        return as_coupling(1.0 if self.scale is None else self.scale)

    @property
    def value(self) -> complex:
        parts = self.amplitude
        return complex(*parts) if isinstance(parts, list) else complex(parts)


class Pair(_Link):
    """V · strength · q(from, cell 0) q(to, cell)."""

    strength: Number = Field(1.0, description="Scales V for this pair.")


class Matrix(Table):
    """All hoppings to one cell: Σ_ab X_ab c†(a, cell 0) c(b, cell) + h.c."""

    cell: _Cell = Field(description="The other cell, in units of the lattice vectors.")
    real: list[list[Energy]] = Field(description="Re X, with a row for each orbital of cell 0.")
    imaginary: list[list[Energy]] | None = Field(None, description="Im X, if it is not zero.")

    @property
    def value(self) -> np.ndarray:
        return np.array(self.real) + 1j * np.array(self.imaginary or 0.0)


class Dipole(_Link):
    """vector · c†(from, cell 0) c(to, cell) + h.c., a part of the position operator."""

    vector: list[_ComplexLength] = Field(
        description="Cartesian components, each a number or its real and imaginary part."
    )

    @property
    def value(self) -> list[complex]:
        return [complex(*x) if isinstance(x, list) else complex(x) for x in self.vector]


class DipoleMatrix(Table):
    """All dipoles to one cell: Σ_ab X_ab c†(a, cell 0) c(b, cell) + h.c."""

    cell: _Cell = Field(description="The other cell, in units of the lattice vectors.")
    real: list[list[list[Length]]] = Field(description="Re X, for each Cartesian component.")
    imaginary: list[list[list[Length]]] | None = Field(None, description="Im X, if it is not zero.")

    @property
    def value(self) -> np.ndarray:
        return np.array(self.real) + 1j * np.array(self.imaginary or 0.0)


_Dipoles = Annotated[
    Annotated[bool, Tag("<bool>")] | Annotated[list[Dipole], Tag("<list>")],
    Discriminator(
        lambda value: f"<{type(value).__name__}>",
        custom_error_type="choice",
        custom_error_message="give a list such as [{ from = 0, to = 1, cell = [0], vector = "
        "[0.6] }], or true for those of a Wannier90 model",
    ),
]


class Corner(Table):
    """A named momentum."""

    label: str = Field(description="Its name; G stands for Γ.")
    k: list[Number] = Field(description="In units of the reciprocal vectors.")


class CrystalTable(Table):
    """Any lattice or finite cluster, in place of a preset."""

    vectors: list[list[Length]] = Field(
        min_length=1,
        max_length=3,
        description="One to three lattice vectors, each with up to three Cartesian components.",
    )
    orbitals: list[Orbital] = Field(
        min_length=1, description=f"The orbitals of a cell; {MOST_ORBITALS} at most."
    )
    hoppings: list[Hopping] = Field([], description="Each bond once; its conjugate is added.")
    matrices: list[Matrix] = Field([], description="In place of `hoppings`, for dense models.")
    pairs: list[Pair] | None = Field(
        None, description="The pairs of sites that V couples, each once; else nearest neighbours."
    )
    dipoles: _Dipoles = Field(
        False,
        description="Each once; its conjugate is added. `true` takes `dipole_matrices`, which a "
        "Wannier90 model reads from `_tb.dat` or `_r.dat`.",
    )
    dipole_matrices: list[DipoleMatrix] | None = Field(
        None, description="With `dipoles = true`, in place of a list."
    )
    kpoint_path: list[Annotated[list[Corner], Field(min_length=2, max_length=2)]] | None = Field(
        None, description="The usual path, as legs of two corners; else that of the `.win`."
    )
    files: Files | None = Field(None, description="Written when a Wannier90 model is loaded.")
    wannier90: str | None = Field(
        None,
        description="A seed name, relative to the deck, in place of vectors, positions, energies "
        "and hoppings.",
    )

    @model_validator(mode="before")
    @classmethod
    def _can_be_read(cls, entries: Any) -> Any:
        if not isinstance(entries, dict):
            return entries
        # Loading replaces a seed name by its data, so one that is still here is not a name.
        if entries.get("wannier90") is not None:
            raise mistake("wannier90", 'give the seed name in quotes, as in "data/silicon"')
        orbitals = entries.get("orbitals")
        if isinstance(orbitals, list) and len(orbitals) > MOST_ORBITALS:
            remedy = f"{len(orbitals)} orbitals are too many; the limit is {MOST_ORBITALS}"
            raise mistake("orbitals", remedy)
        return entries

    @model_validator(mode="after")
    def _is_a_crystal(self) -> Self:
        components = len(self.vectors[0])
        if not 1 <= components <= 3 or any(len(row) != components for row in self.vectors):
            raise mistake("vectors", "give each vector the same number of components, 1 to 3")
        if are_dependent(np.array(self.vectors)):
            raise mistake("vectors", "the vectors are linearly dependent, so they span no cell")
        for index, orbital in enumerate(self.orbitals):
            self._check_length(f"orbitals.{index}.position", orbital.position)
        self._check_links("hoppings", self.hoppings, "give its orbital an energy instead")
        self._check_matrices()
        self._check_links("pairs", self.pairs or [], "U is the interaction on one site")
        self._check_dipoles()
        for index, leg in enumerate(self.kpoint_path or []):
            for end, corner in enumerate(leg):
                self._check_length(f"kpoint_path.{index}.{end}.k", corner.k)
        return self

    def _check_length(self, key: str, coordinates: Sequence[float]) -> None:
        if len(coordinates) != (axes := len(self.vectors)):
            raise mistake(key, f"give one number per lattice vector, as in {[0] * axes}")

    def _check_links(self, name: str, links: Sequence[_Link], on_site: str) -> None:
        count = len(self.orbitals)
        seen: dict[tuple[int, ...], int] = {}
        for index, link in enumerate(links):
            place = f"{name}.{index}"
            for key, orbital in (("from", link.from_), ("to", link.to)):
                if not 0 <= orbital < count:
                    known = f"0 to {count - 1}" if count > 1 else "only orbital 0"
                    raise mistake(f"{place}.{key}", f"no such orbital; the crystal has {known}")
            self._check_length(f"{place}.cell", link.cell)
            there = (link.from_, link.to, *link.cell)
            back = (link.to, link.from_, *(-r for r in link.cell))
            if there == back:
                raise mistake(place, f"this leads from a site to itself; {on_site}")
            if there in seen:
                raise mistake(place, f"{name}.{seen[there]} is the same bond; give it once")
            if back in seen:
                raise mistake(
                    place,
                    f"{name}.{seen[back]} is the same bond in reverse; give it once, "
                    "as the conjugate is added",
                )
            seen[there] = index

    def _check_matrices(self) -> None:
        if self.matrices and self.hoppings:
            raise mistake("hoppings", "give either hoppings or matrices, not both")
        count = len(self.orbitals)
        seen: dict[tuple[int, ...], int] = {}
        for index, matrix in enumerate(self.matrices):
            place = f"matrices.{index}"
            self._check_length(f"{place}.cell", matrix.cell)
            for key, rows in (("real", matrix.real), ("imaginary", matrix.imaginary)):
                if rows is not None and [len(row) for row in rows] != [count] * count:
                    raise mistake(f"{place}.{key}", f"give {count} × {count} numbers")
            if (cell := tuple(matrix.cell)) in seen:
                remedy = f"matrices.{seen[cell]} has this cell or its opposite; give one of them"
                raise mistake(f"{place}.cell", f"{remedy}, as the conjugate is added")
            if not any(cell) and np.tril(matrix.value).any():
                remedy = "within a cell, give only the elements above the diagonal"
                raise mistake(
                    place, f"{remedy}; the conjugate and the orbitals' energies are added"
                )
            seen[cell] = seen[tuple(-r for r in cell)] = index

    def _check_dipoles(self) -> None:
        components, count = len(self.vectors[0]), len(self.orbitals)
        if self.dipoles is True and self.dipole_matrices is None:
            remedy = "true needs a Wannier90 seed name, with its files; else list the dipoles"
            raise mistake("dipoles", remedy)
        switched = isinstance(self.dipoles, bool) and "dipoles" in self.model_fields_set
        if self.dipole_matrices is not None and not switched:
            raise mistake("dipole_matrices", "set dipoles = true beside them")
        listed = self.dipoles if isinstance(self.dipoles, list) else []
        self._check_links("dipoles", listed, "move the orbital's position instead")
        for index, dipole in enumerate(listed):
            if len(dipole.vector) != components:
                remedy = f"give {components} Cartesian component(s), each a number or [re, im]"
                raise mistake(f"dipoles.{index}.vector", remedy)
        for index, matrix in enumerate(self.dipole_matrices or []):
            self._check_length(f"dipole_matrices.{index}.cell", matrix.cell)
            for key, parts in (("real", matrix.real), ("imaginary", matrix.imaginary)):
                shape = [[count] * count] * components
                if parts is not None and [[len(row) for row in rows] for rows in parts] != shape:
                    remedy = f"give {components} × {count} × {count} numbers"
                    raise mistake(f"dipole_matrices.{index}.{key}", remedy)

    def _dipoles(self) -> list[Bonds]:
        """One for each Cartesian component, or none."""
        shape, axes = (len(self.orbitals), len(self.vectors)), range(len(self.vectors[0]))
        if not self.dipoles:
            return []
        if isinstance(self.dipoles, list):
            links = [(d.from_, d.to, d.cell, d.value) for d in self.dipoles]
            return [Bonds.of(((a, b, r, x[i]) for a, b, r, x in links), *shape) for i in axes]
        matrices = [(matrix.cell, matrix.value) for matrix in self.dipole_matrices or []]
        return [Bonds.of_matrices(((r, x[i]) for r, x in matrices), *shape) for i in axes]

    def build(self) -> Crystal:
        vectors = np.array(self.vectors)
        positions = np.array([orbital.position for orbital in self.orbitals])
        shape = positions.shape
        bonds = ((h.factor, (h.from_, h.to, h.cell, h.value)) for h in self.hoppings)
        hoppings, shaken = scaled_hoppings(bonds, *shape)
        if self.matrices:
            hoppings = Bonds.of_matrices(((m.cell, m.value) for m in self.matrices), *shape)
        if self.pairs is None:
            # The copies of a cluster, or of a layer, are separate systems and must not interact.
            joined = np.any([hoppings.joined_axes, *(x.joined_axes for _, x in shaken)], axis=0)
            nearest = neighbours(vectors, positions, along=joined)
            pairs = Bonds.of(((*link, 1.0) for link in nearest), *shape)
        else:
            pairs = Bonds.of(((p.from_, p.to, p.cell, p.strength) for p in self.pairs), *shape)
        crystal = Crystal(
            vectors=vectors,
            positions=positions,
            hoppings=hoppings,
            shaken=shaken,
            energies=tuple(as_coupling(orbital.energy) for orbital in self.orbitals),
            couplings=np.array([orbital.coupling for orbital in self.orbitals]),
            pairs=pairs,
        )
        return crystal.with_dipoles(self._dipoles())
