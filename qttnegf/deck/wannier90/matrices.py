"""The matrices of seedname_hr.dat, _tb.dat and _r.dat, and the shifts of _wsvec.dat.

An element H_mn(R) = ⟨m, 0|H|n, R⟩ is divided by the degeneracy d(R) that the file lists. The
_wsvec.dat then shares it equally between the N cells R + T where orbital n is closest to m:

    h_mn(k) = Σ_R H_mn(R) / (d(R) N) Σ_T exp(ik·(R + T))

The same holds for the position matrix ⟨m, 0|r|n, R⟩.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np

from qttnegf.deck.crystal import MOST_ORBITALS, are_dependent
from qttnegf.deck.text import read_text
from qttnegf.deck.wannier90.elements import ROUNDING, Elements, element_keys
from qttnegf.deck.wannier90.lines import Lines

_HEADER_BYTES = 2**14
_VALUES = {1: "a real and an imaginary part", 3: "three real and imaginary parts"}
_ONE_CALCULATION = "use files of one calculation"


def _count_orbitals(path: Path, place: int) -> int:
    """From the first lines alone, so that a model that is far too large is refused at once."""
    lines = Lines(path, title_line=1, first_bytes=_HEADER_BYTES)
    count = lines.count(place, "the number of orbitals")
    if count > MOST_ORBITALS:
        cause = f"{count} orbitals are too many; the limit is {MOST_ORBITALS}"
        raise lines.mistake(place, f"{cause}, so project onto fewer bands")
    return count


def read_hr(path: Path) -> Elements:
    """H, with its on-site terms."""
    count = _count_orbitals(path, 0)
    lines = Lines(path, title_line=1)
    degeneracies, first = _degeneracies(lines, 1)
    return _listed_elements(lines, first, count, degeneracies, 1)


def read_r(path: Path, hamiltonian: Elements) -> Elements:
    """The position matrix of a _r.dat, which has the cells of H but not their degeneracies."""
    count, lines = _count_orbitals(path, 0), Lines(path, title_line=1)
    cells = lines.count(1, "the number of cells")
    if (count, cells) != (hamiltonian.count, len(hamiltonian.degeneracies)):
        cause = f"the {hamiltonian.source} has other numbers of orbitals and cells"
        raise lines.mistake(0, f"{cause}; {_ONE_CALCULATION}")
    found = _listed_elements(lines, 2, count, hamiltonian.degeneracies, 3)
    _require_same_cells(hamiltonian, found)
    return found


def read_tb(path: Path) -> tuple[np.ndarray, Elements, Elements]:
    """The lattice vectors, H and the position matrix of a _tb.dat."""
    count = _count_orbitals(path, 3)
    lines = Lines(path, title_line=1)
    vectors = lines.table(range(3), "three components of a vector", 3)
    if are_dependent(vectors):
        raise lines.mistake(0, "the vectors are linearly dependent, so they span no cell")
    degeneracies, first = _degeneracies(lines, 4)
    # Each cell has a line of its own and then its elements, first for H and then again for r.
    shape = (2, len(degeneracies), 1 + count**2)
    _require_length(lines, first, int(np.prod(shape)), "lines of cells and matrix elements")
    found = []
    for blocks, width in zip(np.arange(first, len(lines)).reshape(shape), (1, 3), strict=True):
        cells = lines.table(blocks[:, 0].tolist(), "three indices of a cell", 3, whole=3)
        places = blocks[:, 1:].ravel()
        meaning = f"two orbitals, and {_VALUES[width]}"
        rows = lines.table(places.tolist(), meaning, 2 + 2 * width, whole=2)
        rows = np.hstack([np.repeat(cells, count**2, axis=0), rows])
        found.append(_elements(lines, places, rows, count, degeneracies))
    _require_same_cells(*found)
    return vectors, found[0], found[1]


def _require_same_cells(hamiltonian: Elements, other: Elements) -> None:
    if not np.array_equal(other.cells, hamiltonian.cells):
        cause = f"H in the {hamiltonian.source} has other orbitals or cells; {_ONE_CALCULATION}"
        raise other.lines.mistake(other.places[0], cause)


def require_same_hamiltonian(hamiltonian: Elements, other: Elements) -> None:
    _require_same_cells(hamiltonian, other)
    own, others = np.argsort(hamiltonian.keys), np.argsort(other.keys)
    mismatch = np.abs(hamiltonian.values[own] - other.values[others])[:, 0]
    if mismatch.max() > ROUNDING:
        cause = f"this differs from the element in the {hamiltonian.source}; {_ONE_CALCULATION}"
        raise other.lines.mistake(other.places[others[mismatch.argmax()]], cause)


def _degeneracies(lines: Lines, place: int) -> tuple[np.ndarray, int]:
    """Those that follow the number of cells at `place`, and the place after them."""
    cell_count = lines.count(place, "the number of cells")
    degeneracies: list[float] = []
    while len(degeneracies) < cell_count:
        place += 1
        row = lines.row(place, f"the degeneracies of the {cell_count} cells")
        degeneracies += row
        if len(degeneracies) > cell_count or not all(d >= 1 and d.is_integer() for d in row):
            cause = f"expected {cell_count} degeneracies in all, each a positive whole number"
            raise lines.mistake(place, cause)
    return np.array(degeneracies), place + 1


def _require_length(lines: Lines, first: int, count: int, what: str) -> None:
    if len(lines) < first + count:
        raise lines.cut_short(f"{first + count - len(lines)} of its {count} {what}")
    if len(lines) > first + count:
        cause = f"this is beyond the {count} {what} that the header announces"
        raise lines.mistake(first + count, cause)


def _listed_elements(
    lines: Lines, first: int, count: int, degeneracies: np.ndarray, width: int
) -> Elements:
    """The rest of the file, where each line has R, m, n and `width` complex numbers."""
    _require_length(lines, first, len(degeneracies) * count**2, "matrix elements")
    meaning = f"three indices of a cell, two orbitals, and {_VALUES[width]}"
    rows = lines.table(range(first, len(lines)), meaning, 5 + 2 * width, whole=5)
    return _elements(lines, np.arange(first, len(lines)), rows, count, degeneracies)


def _elements(
    lines: Lines, places: np.ndarray, rows: np.ndarray, count: int, degeneracies: np.ndarray
) -> Elements:
    cells, pairs = rows[:, :3].astype(int), rows[:, 3:5].astype(int) - 1

    def refuse(wrong: np.ndarray, cause: str) -> None:
        if wrong.any():
            raise lines.mistake(places[wrong.argmax()], cause)

    refuse(((pairs < 0) | (pairs >= count)).any(axis=1), f"the orbitals are 1 to {count}")
    leading = np.repeat(cells[:: count**2], count**2, axis=0)
    refuse((cells != leading).any(axis=1), "the elements of one cell must stand together")
    repeated = np.ones(len(rows), bool)
    repeated[np.unique(element_keys(cells, pairs), return_index=True)[1]] = False
    refuse(repeated, "this matrix element is given twice")
    values = (rows[:, 5::2] + 1j * rows[:, 6::2]) / np.repeat(degeneracies, count**2)[:, None]
    source = "_" + lines.path.name.rpartition("_")[2]
    return Elements(count, cells, pairs, values, degeneracies, source, lines, places)


def has_shifts(path: Path) -> bool:
    """Wannier90 writes a _wsvec.dat of zeros too, and says so in its first line."""
    return "use_ws_distance=.false." not in read_text(path, "Wannier90 file", _HEADER_BYTES)


def read_shifts(path: Path, elements: Elements) -> Elements:
    """Each element shared between its cells R + T. An entry is R m n, then N, then N shifts T."""
    lines, name = Lines(path), elements.source
    heads: list[int] = []
    counts: list[int] = []
    place = 0
    for _ in elements.values:
        if place >= len(lines):
            raise lines.cut_short(f"the shifts of {len(elements.values) - len(heads)} elements")
        heads.append(place)
        counts.append(lines.count(place + 1, "the number of shifts"))
        place += 2 + counts[-1]
    if place > len(lines):
        raise lines.cut_short("the shifts of its last element")
    if place < len(lines):
        raise lines.mistake(place, f"the {name} has fewer elements; use files of one calculation")
    named = lines.table(heads, "three indices of a cell and two orbitals", 5, whole=5).astype(int)
    places = [head + 2 + i for head, count in zip(heads, counts, strict=True) for i in range(count)]
    shifts = lines.table(places, "three indices of a shift", 3, whole=3).astype(int)

    # The two files list the elements in different orders.
    unused = {key: i for i, key in enumerate(elements.keys.tolist())}
    sources = []
    for head, key in zip(heads, element_keys(named[:, :3], named[:, 3:] - 1).tolist(), strict=True):
        if key not in unused:
            cause = f"this element is repeated, or not in the {name}; use files of one calculation"
            raise lines.mistake(head, cause)
        sources.append(unused.pop(key))
    source = np.repeat(sources, counts)
    values = elements.values[source] / np.repeat(counts, counts)[:, None]
    return replace(
        elements,
        cells=elements.cells[source] + shifts,
        orbitals=elements.orbitals[source],
        values=values,
        lines=lines,
        places=np.repeat(heads, counts),
    )
