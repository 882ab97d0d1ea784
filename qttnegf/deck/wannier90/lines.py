"""A text file as numbered lines of numbers, whose mistakes name the file and the line."""

import contextlib
import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from qttnegf.deck.text import read_text
from qttnegf.errors import InputError

_FORTRAN = str.maketrans("dDqQ\u2212", "eeee-")
_BARE_EXPONENT = re.compile(r"(?<=[\d.])(?=[+-])")
_DECIMAL_COMMAS = re.compile(r"(?<![^\s])(\S?\d+,\d+\s+){2}\S?\d+,\d+(?![^\s])")
_LIST_ITEM = re.compile(r"""\s*(?:(\d{1,2})\*)?(?:'([^']*)'|"([^"]*)"|([^\s,;/]*))\s*[,;]?""")
_COMMENT = re.compile(r"[!#].*")
_LARGEST = 1e4
"""No energy, length or index in these files comes near this, so a larger number is damage."""


def list_input(text: str) -> list[str]:
    """The items that Fortran's `read (text, *)` finds; one that is left out is empty.

    Blanks or a comma part them, 2*0.0 stands for two, and a slash ends the list.
    """
    if _DECIMAL_COMMAS.search(text):
        return []  # Fortran would take 1,5 for two numbers, which nobody means.
    items, place = [], 0
    while place < len(text) and text[place] != "/":
        match = _LIST_ITEM.match(text, place)
        assert match
        items += [match[2] or match[3] or match[4] or ""] * int(match[1] or 1)
        place = match.end()
    return items


def _number(word: str) -> float:
    """Fortran also writes 1.5e-3 as 1.5d-3, or as 1.5-3."""
    return float(_BARE_EXPONENT.sub("e", word.translate(_FORTRAN)))


class Lines:
    """The lines that hold more than a comment. A place counts these from 0."""

    def __init__(self, path: Path, *, title_line: int = 0, first_bytes: int | None = None) -> None:
        """The line numbered `title_line` is free text, and is left out."""
        self.path = path
        text = _COMMENT.sub("", read_text(path, "Wannier90 file", first_bytes))
        numbered = enumerate(map(str.strip, text.split("\n")), 1)
        kept = {number: line for number, line in numbered if line and number != title_line}
        self.numbers, self.texts = list(kept), list(kept.values())

    def __len__(self) -> int:
        return len(self.texts)

    def mistake(self, place: int, cause: str) -> InputError:
        line = " ".join(self.texts[place].split())
        return InputError(f"{self.path}, line {self.numbers[place]}: {line[:80]!r}: {cause}")

    def cut_short(self, missing: str) -> InputError:
        end = f"ends at line {self.numbers[-1]}" if self.numbers else "is empty"
        return InputError(f"{self.path} {end}, and lacks {missing}; it seems truncated")

    def row(self, place: int, meaning: str, width: int | None = None) -> list[float]:
        """The numbers on one line; `meaning` says what they are."""
        if place >= len(self):
            raise self.cut_short(meaning)
        with contextlib.suppress(ValueError):
            numbers = [_number(word) for word in self.texts[place].replace(", ", " ").split()]
            if width in (None, len(numbers)) and all(map(math.isfinite, numbers)):
                return numbers
        last = ", or the file is truncated" if place == len(self) - 1 else ""
        raise self.mistake(place, f"expected {meaning}; the line is damaged{last}")

    def numbers_in(self, place: int, words: list[str], meaning: str, count: int) -> list[float]:
        """The first `count` of a line's words as numbers. As in Fortran, the rest is free."""
        with contextlib.suppress(ValueError):
            numbers = [_number(word) for word in words[:count]]
            if len(numbers) == count and all(abs(number) <= _LARGEST for number in numbers):
                return numbers
        raise self.mistake(place, f"expected {meaning}")

    def count(self, place: int, meaning: str) -> int:
        """A positive whole number that stands alone on its line."""
        (number,) = self.row(place, meaning, 1)
        if number < 1 or not number.is_integer():
            raise self.mistake(place, f"expected {meaning}, a positive whole number")
        return int(number)

    def table(self, places: Sequence[int], meaning: str, width: int, whole: int = 0) -> np.ndarray:
        """Many lines as (line, column). The first `whole` columns hold whole numbers."""
        try:
            values = np.loadtxt([self.texts[place] for place in places], ndmin=2)
        except (ValueError, IndexError):
            values = np.empty((0, 0))
        if values.shape != (len(places), width):
            # Line by line is slower, but takes Fortran's spellings and finds the damaged line.
            values = np.array([self.row(place, meaning, width) for place in places])
        sound = (np.abs(values) <= _LARGEST).all(axis=1)
        sound &= (values[:, :whole] == np.rint(values[:, :whole])).all(axis=1)
        if not sound.all():
            raise self.mistake(places[sound.argmin()], f"expected {meaning}; the line is damaged")
        return values
