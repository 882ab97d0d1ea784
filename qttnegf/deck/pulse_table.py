"""Reading the columns t and E of a tabulated pulse."""

import csv
import dataclasses
import math
import re
from pathlib import Path

import numpy as np

from qttnegf.deck.text import read_text
from qttnegf.errors import InputError

# A spreadsheet's #DIV/0! or #N/A is a broken cell, not a comment.
_COMMENT = re.compile(r"(#(?!N/A|[A-Z/0]+[!?])|(?<![A-Z/]0)(?<![A-Z])!|//|^\s*%).*")
_MEANT_AS_NUMBER = re.compile(r"[+-]?(\d[\d.,' ]*|nan|inf)", re.IGNORECASE)
# Fortran writes 1.0D-03, and drops the letter when the exponent has three digits.
_NUMBER = re.compile(
    r"([+-]?(?:\d+[.,]?\d*|[.,]\d+))(?:[edq]([+-]?\d+)|([+-]\d{3}))?", re.IGNORECASE | re.ASCII
)
_SEPARATORS = ("\t", "|", " ", ",")
_COMMENT_SIGN = re.compile(r"[#!/%]")
_PLAIN_ROWS = re.compile(r'[\dedED+\-.,;|" \t\n]*', re.ASCII)
_ROWS_AT_ONCE = 4096
_TIME, _FIELD = {"t", "time"}, {"e", "field"}
_PARAMETER = {"value", "u", "v", "g", "hopping", "energy", "scale"}


def _number(field: str) -> float | None:
    match = _NUMBER.fullmatch(field)
    return float(f"{match[1].replace(',', '.')}e{match[2] or match[3] or 0}") if match else None


def _fields(line: str, separator: str) -> list[str]:
    if separator in " \t":
        fields = line.split(None if separator == " " else "\t")
    else:
        fields = next(csv.reader([line], delimiter=separator))
    # Without its empty cells a row that lacks a value is too short, and is refused as such.
    return [text for field in fields if (text := field.strip().strip("\"'").strip())]


def _numeric(row: list[str]) -> int:
    return sum(bool(_NUMBER.fullmatch(cell) or _MEANT_AS_NUMBER.fullmatch(cell)) for cell in row)


def _separator(lines: list[str]) -> str:
    """The separator that cuts most of the last lines into two or more numbers."""

    def rows_read(separator: str) -> int:
        if separator == " " and any(re.search(r",\s|\s,", line) for line in lines[-2:]):
            return 0  # "1, 2" is not a decimal comma followed by a space
        rows = (_fields(line, separator) for line in lines[-50:])
        return sum(_numeric(row) >= 2 for row in rows)

    return ";" if rows_read(";") else max(_SEPARATORS, key=rows_read)


def _named_columns(heading: list[str]) -> list[int] | None:
    """Where a heading such as "E (a.u.), t" has the time and the value."""
    words = [re.split(r"[\s(\[]", field.lower())[0] for field in heading]
    time, field, parameter = (
        [i for i, word in enumerate(words) if word in names]
        for names in (_TIME, _FIELD, _PARAMETER)
    )
    value = field or parameter
    return time + value if len(time) == len(value) == 1 else None


def read_pulse_table(path: Path) -> tuple[list[float], list[float]]:
    """The times and fields in a table; whatever has two readings is refused."""
    text = read_text(path, "pulse table").replace("\u2212", "-")
    lines = [
        (_COMMENT.sub("", line) if _COMMENT_SIGN.search(line) else line).strip()
        for line in text.split("\n")
    ]
    places = [place for place, line in enumerate(lines) if line.strip(",;| \t\"'")]
    try:
        separator = _separator([lines[place] for place in places[-50:]])
        heading: list[str] = []
        row: list[str] = []
        titles = 0
        for place in places:
            row = _fields(lines[place], separator)
            # A damaged first row must not pass for a title.
            if (numbers := _numeric(row)) and (len(row) <= 2 or 2 * numbers > len(row)):
                break
            heading, titles = row if _named_columns(row) else heading, titles + 1
        if len(places) < titles + 2:
            raise InputError(f"{path} needs at least two rows of two numbers, t and E")
        found = _Rows(separator)
        if (named := _named_columns(heading)) and len(heading) == len(row):
            found = _Rows(separator, named, len(heading))
        for first in range(titles, len(places), _ROWS_AT_ONCE):
            block = places[first : first + _ROWS_AT_ONCE]
            if found.add_plain([lines[place] for place in block]):
                continue
            for place in block:
                if cause := found.add(lines[place]):
                    raise InputError(f"{path}, line {place + 1}: {lines[place][:80]!r}: {cause}")
    except csv.Error as error:
        raise InputError(f"{path} is not a table of numbers: {error}") from None
    return found.times, found.values


@dataclasses.dataclass
class _Rows:
    """The samples so far, of a table with `width` columns of which two are t and E."""

    separator: str
    columns: list[int] = dataclasses.field(default_factory=lambda: [0, 1])
    width: int = 2
    times: list[float] = dataclasses.field(default_factory=list)
    values: list[float] = dataclasses.field(default_factory=list)
    marks: set[str] = dataclasses.field(default_factory=set)
    """The decimal marks that have been seen."""

    def add(self, line: str) -> str | None:
        """Take one row, or say what is wrong with it."""
        row = _fields(line, self.separator)
        if len(row) != self.width:
            return (
                f"expected {self.width} columns but found {len(row)}. Give t and E only, or head "
                "those columns t and E; decimal commas need semicolons between the columns, "
                "and a remark needs a # before it"
            )
        for column, samples in zip(self.columns, (self.times, self.values), strict=True):
            number = _number(row[column])
            if number is None or not math.isfinite(number):
                cell = row[column][:40]
                return f"{cell!r} is not a finite number; mend it or put # before the line"
            samples.append(number)
            self.marks.update(mark for mark in ".," if mark in row[column])
        if len(self.marks) > 1:
            return (
                "the numbers have both points and commas, so either may mark thousands; "
                "use one decimal mark and no thousands separator"
            )
        if len(self.times) > 1 and self.times[-1] <= self.times[-2]:
            return f"t must increase, but the row before has t = {self.times[-2]:g}"
        return None

    def add_plain(self, lines: list[str]) -> bool:
        """Take many rows at once, as `add` would, if all are plain numbers and none is wrong."""
        text = "\n".join([line.strip(self.separator) for line in lines])
        marks = {mark for mark in ".," if mark != self.separator and mark in text}
        if len(marks | self.marks) > 1 or not _PLAIN_ROWS.fullmatch(text):
            return False
        text = (text.replace(",", ".") if "," in marks else text).lower().replace("d", "e")
        delimiter = None if self.separator == " " else self.separator
        try:
            table = np.loadtxt(text.split("\n"), delimiter=delimiter, ndmin=2, quotechar='"')
        except ValueError:
            return False
        if table.shape != (len(lines), self.width) or not np.isfinite(table).all():
            return False
        times, values = table.T[self.columns]
        if (np.diff(np.append(self.times[-1:], times)) <= 0).any():
            return False
        self.times += times.tolist()
        self.values += values.tolist()
        self.marks |= marks
        return True
