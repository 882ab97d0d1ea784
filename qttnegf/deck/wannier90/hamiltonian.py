"""The hopping matrices of seedname_hr.dat and seedname_wsvec.dat.

An element H_mn(R) = ⟨m, 0|H|n, R⟩ is divided by the degeneracy d(R) that the file lists. The
_wsvec.dat then shares it equally between the N cells R + T where orbital n is closest to m:

    h_mn(k) = Σ_R H_mn(R) / (d(R) N) Σ_T exp(ik·(R + T))
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from qttnegf.deck.crystal import FARTHEST_CELL, MOST_ORBITALS
from qttnegf.deck.wannier90.lines import Lines
from qttnegf.system.bonds import Bonds

_HEADER_BYTES = 2**14
# The file is rounded to 1e-6 eV. A larger mismatch between conjugate elements is damage.
_MOST_MISMATCH = 1e-5
_ELEMENT = "three indices of a cell, two orbitals, and a real and an imaginary part"


@dataclass(frozen=True)
class _Elements:
    """Matrix elements, one on each row, and the lines that they came from."""

    cells: np.ndarray
    """R as (element, lattice vector)."""
    orbitals: np.ndarray
    """m and n as (element, 2), counted from 0."""
    values: np.ndarray
    lines: Lines
    places: np.ndarray


def count_orbitals(path: Path) -> int:
    """The number of orbitals in a _hr.dat, from its first lines alone."""
    lines = Lines(path, title_line=1, first_bytes=_HEADER_BYTES)
    count = lines.count(0, "the number of orbitals")
    if count > MOST_ORBITALS:
        cause = f"{count} orbitals are too many; the limit is {MOST_ORBITALS}"
        raise lines.mistake(0, f"{cause}, so project onto fewer bands")
    return count


def read_hamiltonian(path: Path, shifts: Path | None, orbitals: int) -> Bonds:
    """H_mn(R) with its on-site terms, from a _hr.dat and its _wsvec.dat."""
    elements = _read_elements(Lines(path, title_line=1), orbitals)
    found = _hermitian(elements, orbitals)
    if shifts is not None:
        found = _hermitian(_shifted(elements, Lines(shifts)), orbitals)
    return found


def _read_elements(lines: Lines, orbitals: int) -> _Elements:
    cell_count = lines.count(1, "the number of cells")
    degeneracies: list[float] = []
    first = 2
    while len(degeneracies) < cell_count:
        row = lines.row(first, f"the degeneracies of the {cell_count} cells")
        degeneracies += row
        if len(degeneracies) > cell_count or not all(d >= 1 and d.is_integer() for d in row):
            cause = f"expected {cell_count} degeneracies in all, each a positive whole number"
            raise lines.mistake(first, cause)
        first += 1

    count = cell_count * orbitals**2
    if len(lines) < first + count:
        raise lines.cut_short(f"{first + count - len(lines)} of its {count} matrix elements")
    if len(lines) > first + count:
        cause = f"this is beyond the {count} matrix elements that the header announces"
        raise lines.mistake(first + count, cause)
    rows = lines.table(range(first, len(lines)), _ELEMENT, 7, whole=5)
    cells, pairs = rows[:, :3].astype(int), rows[:, 3:5].astype(int) - 1

    def refuse(wrong: np.ndarray, cause: str) -> None:
        if wrong.any():
            raise lines.mistake(first + int(wrong.argmax()), cause)

    refuse(((pairs < 0) | (pairs >= orbitals)).any(axis=1), f"the orbitals are 1 to {orbitals}")
    leading = np.repeat(cells[:: orbitals**2], orbitals**2, axis=0)
    refuse((cells != leading).any(axis=1), "the elements of one cell must stand together")
    repeated = np.ones(count, bool)
    repeated[np.unique(_keys(cells, pairs), return_index=True)[1]] = False
    refuse(repeated, "this matrix element is given twice")
    values = (rows[:, 5] + 1j * rows[:, 6]) / np.repeat(degeneracies, orbitals**2)
    return _Elements(cells, pairs, values, lines, first + np.arange(count))


def _shifted(elements: _Elements, lines: Lines) -> _Elements:
    """Each element shared between its cells R + T. An entry is R m n, then N, then N shifts T."""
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
        raise lines.mistake(place, "the _hr.dat has fewer elements; use files of one calculation")
    named = lines.table(heads, "three indices of a cell and two orbitals", 5, whole=5).astype(int)
    places = [head + 2 + i for head, count in zip(heads, counts, strict=True) for i in range(count)]
    shifts = lines.table(places, "three indices of a shift", 3, whole=3).astype(int)

    # The two files list the elements in different orders.
    unused = {key: i for i, key in enumerate(_keys(elements.cells, elements.orbitals).tolist())}
    sources = []
    for head, key in zip(heads, _keys(named[:, :3], named[:, 3:] - 1).tolist(), strict=True):
        if key not in unused:
            cause = "this element is repeated, or not in the _hr.dat; use files of one calculation"
            raise lines.mistake(head, cause)
        sources.append(unused.pop(key))
    source = np.repeat(sources, counts)
    values = elements.values[source] / np.repeat(counts, counts)
    cells = elements.cells[source] + shifts
    return _Elements(cells, elements.orbitals[source], values, lines, np.repeat(heads, counts))


def _keys(cells: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """One whole number for each (R, m, n), which sorts much faster than rows do."""
    sizes = (2 * FARTHEST_CELL + 1,) * 3 + (MOST_ORBITALS + 1,) * 2
    return np.ravel_multi_index((*(cells.T + FARTHEST_CELL), *pairs.T), sizes, mode="clip")


def _hermitian(elements: _Elements, orbitals: int) -> Bonds:
    """The elements summed into matrices, if H_nm(−R) = conj H_mn(R) within the file's rounding."""
    lines, count = elements.lines, len(elements.values)
    if (far := np.abs(elements.cells).max(axis=1) > FARTHEST_CELL).any():
        cause = f"this leads farther than the limit of {FARTHEST_CELL} cells"
        raise lines.mistake(elements.places[far.argmax()], cause)
    # Sorted together with their negatives, the cells are reversed by R → −R, about R = 0.
    both = np.concatenate([elements.cells, -elements.cells, np.zeros((1, 3), int)])
    keys = _keys(both, np.zeros((len(both), 2), int))
    _, firsts, which = np.unique(keys, return_index=True, return_inverse=True)
    matrices = np.zeros((len(firsts), orbitals, orbitals), complex)
    entries = (which[:count], *elements.orbitals.T)
    np.add.at(matrices, entries, elements.values)
    conjugates = matrices[::-1].conj().swapaxes(1, 2)

    if (wrong := np.abs(matrices - conjugates)[entries] > _MOST_MISMATCH).any():
        index = int(wrong.argmax())
        cell, pair = -elements.cells[index], elements.orbitals[index, ::-1]
        partner = (elements.cells == cell).all(axis=1) & (elements.orbitals == pair).all(axis=1)
        found = [lines.numbers[place] for place in elements.places[partner]]
        cause = f"differs from the conjugate of line {found[0]}" if found else "has no conjugate"
        raise lines.mistake(elements.places[index], f"H is not Hermitian: this element {cause}")
    origin_first = np.roll(np.arange(len(firsts)), -(len(firsts) // 2))
    return Bonds(both[firsts][origin_first], ((matrices + conjugates) / 2)[origin_first])
