"""The blocks and keywords that are needed from seedname.win, read by Wannier90's own rules."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from qttnegf.deck.crystal import are_dependent
from qttnegf.deck.wannier90.lines import Lines, list_input
from qttnegf.errors import InputError

_BOHR = 0.529177210903
"""In Å."""


class Settings:
    """A .win file. Letter case is free, and =, : or a space follows a keyword."""

    def __init__(self, path: Path) -> None:
        self.lines = Lines(path)
        self._texts = [text.lower() for text in self.lines.texts]

    def find(self, keyword: str) -> int | None:
        """The place of the line that sets a keyword."""
        return self._matching(rf"{keyword}([\s=:]|$)")

    def text(self, keyword: str) -> str:
        """The value of a keyword, in lower case; empty if it is not set."""
        place = self.find(keyword)
        return "" if place is None else self._texts[place][len(keyword) :].lstrip(" \t=:")

    def flag(self, keyword: str) -> bool | None:
        """A logical value, or None if it is not set. Any t in it makes it true."""
        place, text = self.find(keyword), self.text(keyword)
        if place is not None and "t" not in text and "f" not in text:
            raise self.lines.mistake(place, "the value must be true or false")
        return None if place is None else "t" in text

    def mistake(self, keyword: str, cause: str) -> InputError:
        return self.lines.mistake(self.find(keyword) or 0, cause)

    def require_orbitals(self, count: int, source: str) -> None:
        """Refuse the settings of another model than the one in the file `source`."""
        place = self.find("num_wann")
        if place is not None and self._numbers(place, "a number", 1, "num_wann") != [count]:
            cause = f"the {source} has num_wann = {count}; take all files from one calculation"
            raise self.lines.mistake(place, cause)

    def vectors(self) -> np.ndarray:
        """The lattice vectors in Å, as (vector, Cartesian component)."""
        lines, block = self.lines, self._block("unit_cell_cart")
        if block is None:
            raise InputError(f"{lines.path} has no block unit_cell_cart with the lattice vectors")
        rows, scale = self._with_unit(block)
        if len(rows) != 3:
            cause = f"the block needs 3 vectors, and has {len(rows)}"
            raise lines.mistake(block.start - 1, cause)
        vectors = np.array([self._numbers(row, "three components of a vector", 3) for row in rows])
        if are_dependent(vectors):
            cause = "the vectors are linearly dependent, so they span no cell"
            raise lines.mistake(block.start - 1, cause)
        return scale * vectors

    def atoms(self, vectors: np.ndarray) -> np.ndarray:
        """Their positions as (atom, vector), in units of the vectors."""
        fractional = self._block("atoms_frac")
        rows, scale = self._with_unit(fractional or self._block("atoms_cart") or range(0))
        meaning = "an atom's name and three coordinates"
        found = [self.lines.numbers_in(row, self._words(row)[1:], meaning, 3) for row in rows]
        positions = np.reshape(found, (-1, 3))
        return positions if fractional else scale * positions @ np.linalg.inv(vectors)

    def kpoint_path(self) -> list[list[dict[str, Any]]]:
        """The legs of the path, each with the label and the momentum of its two ends."""
        meaning = "two corners, each a label and three coordinates"
        legs = []
        for row in self._block("kpoint_path") or ():
            words = self._words(row)
            ends = [self.lines.numbers_in(row, words[at + 1 :], meaning, 3) for at in (0, 4)]
            labels = words[0], words[4]
            legs.append([{"label": label, "k": k} for label, k in zip(labels, ends, strict=True)])
        return legs

    @property
    def translates_orbitals(self) -> bool:
        """Whether H was written for orbitals that were first moved into one cell."""
        cut = self.flag("bands_plot") and "cut" in self.text("bands_plot_mode")
        return bool(cut or self.flag("transport"))

    def translation_centre(self, atoms: np.ndarray) -> np.ndarray | None:
        """The middle of that cell, in units of the vectors."""
        if (place := self.find(keyword := "translation_centre_frac")) is not None:
            return np.array(self._numbers(place, "three coordinates", 3, keyword))
        return np.mean(atoms, axis=0) if len(atoms) else None

    def _matching(self, pattern: str) -> int | None:
        places = [place for place, text in enumerate(self._texts) if re.match(pattern, text)]
        if len(places) > 1:
            cause = f"line {self.lines.numbers[places[0]]} has this already; give it once"
            raise self.lines.mistake(places[1], cause)
        return places[0] if places else None

    def _block(self, name: str) -> range | None:
        """The places inside a block. Anything, or nothing, may part `begin` from its name."""
        begin, end = self._matching(f"begin.*{name}"), self._matching(f"end.*{name}")
        if begin is None:
            return None
        if end is None or end < begin:
            raise self.lines.mistake(begin, f"no line 'end {name}' follows")
        return range(begin + 1, end)

    def _with_unit(self, block: range) -> tuple[range, float]:
        """The rows of a block of lengths after the line with their unit, and that unit in Å."""
        first = self._texts[block.start] if block else "0"
        if re.search(r"\d", first) and not first.startswith(("ang", "bohr")):
            return block, 1.0
        if "ang" not in first and "bohr" not in first:
            raise self.lines.mistake(block.start, "the unit must be ang or bohr")
        return block[1:], 1.0 if "ang" in first else _BOHR

    def _words(self, place: int) -> list[str]:
        return list_input(self.lines.texts[place])

    def _numbers(self, place: int, meaning: str, count: int, keyword: str = "") -> list[float]:
        words = list_input(self.text(keyword)) if keyword else self._words(place)
        return self.lines.numbers_in(place, words, meaning, count)
