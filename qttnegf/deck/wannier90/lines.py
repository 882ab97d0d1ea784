"""A text file as numbered lines of numbers, whose mistakes name the file and the line."""

import contextlib
import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from qttnegf.deck.text import read_text
from qttnegf.errors import InputError

_FORTRAN = str.maketrans("dD\u2212", "ee-")
_COMMENT = re.compile(r"[!#].*")
_LARGEST = 1e4
"""No energy, length or index in these files comes near this, so a larger number is damage."""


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
            words = self.texts[place].translate(_FORTRAN).replace(", ", " ").split()
            numbers = [float(word) for word in words]
            if width in (None, len(numbers)) and all(map(math.isfinite, numbers)):
                return numbers
        last = ", or the file is truncated" if place == len(self) - 1 else ""
        raise self.mistake(place, f"expected {meaning}; the line is damaged{last}")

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
