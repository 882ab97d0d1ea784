"""The cell and the few keywords that are needed from seedname.win."""

import re
from pathlib import Path

import numpy as np

from qttnegf.deck.crystal import are_dependent
from qttnegf.deck.wannier90.lines import Lines
from qttnegf.errors import InputError

_BOHR = 0.529177210903
"""In Å."""


class Settings:
    """A .win file. Letter case is free, and =, : or a space follows a keyword."""

    def __init__(self, path: Path) -> None:
        self.lines = Lines(path)
        self._words = [re.findall(r"[^\s=:]+", text.lower()) for text in self.lines.texts]

    def find(self, *keyword: str) -> int | None:
        """The place of the one line that starts with these words."""
        places = [i for i, words in enumerate(self._words) if (*words[: len(keyword)],) == keyword]
        if len(places) > 1:
            cause = f"line {self.lines.numbers[places[0]]} has this already; give it once"
            raise self.lines.mistake(places[1], cause)
        return places[0] if places else None

    def switched_on(self, keyword: str) -> int | None:
        """The place of a keyword that is set to true, which may be written T or .true. too."""
        place = self.find(keyword)
        value = "" if place is None else "".join(self._words[place][1:])
        return place if value.lstrip(".").startswith("t") else None

    def require_orbitals(self, count: int) -> None:
        """Refuse the settings of another model than the one in the _hr.dat."""
        place = self.find("num_wann")
        if place is not None and self._words[place][1:2] != [str(count)]:
            cause = f"the _hr.dat has num_wann = {count}; take all files from one calculation"
            raise self.lines.mistake(place, cause)

    def vectors(self) -> np.ndarray:
        """The lattice vectors in Å, as (vector, Cartesian component)."""
        lines = self.lines
        begin, end = self.find("begin", "unit_cell_cart"), self.find("end", "unit_cell_cart")
        if begin is None:
            raise InputError(f"{lines.path} has no block unit_cell_cart with the lattice vectors")
        if end is None or end < begin:
            raise lines.mistake(begin, "no line 'end unit_cell_cart' follows")
        first, scale = begin + 1, 1.0
        if first < end and (unit := lines.texts[first].lower())[0].isalpha():
            if not unit.startswith(("ang", "bohr")):
                raise lines.mistake(first, "the unit must be ang or bohr")
            first, scale = first + 1, _BOHR if unit.startswith("bohr") else 1.0
        if end - first != 3:
            raise lines.mistake(begin, f"the block needs 3 vectors, and has {end - first}")
        vectors = scale * lines.table(range(first, end), "three components of a vector", 3)
        if are_dependent(vectors):
            raise lines.mistake(begin, "the vectors are linearly dependent, so they span no cell")
        return vectors
