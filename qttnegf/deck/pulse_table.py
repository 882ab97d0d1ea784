"""Reading the columns t and E of a tabulated pulse."""

import csv
import math
import re
from pathlib import Path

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
_HEADINGS = ({"t", "time"}, {"e", "field"})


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
    """Where a heading such as "E (a.u.), t" has the time and the field."""
    words = [re.split(r"[\s(\[]", field.lower())[0] for field in heading]
    places = [[i for i, word in enumerate(words) if word in names] for names in _HEADINGS]
    return [found[0] for found in places] if all(len(found) == 1 for found in places) else None


def read_pulse_table(path: Path) -> tuple[list[float], list[float]]:
    """The times and fields in a table; whatever has two readings is refused."""
    text = read_text(path, "pulse table").replace("\u2212", "-")
    stripped = (_COMMENT.sub("", line).strip() for line in text.split("\n"))
    lines = {place: line for place, line in enumerate(stripped, 1) if line.strip(",;| \t\"'")}

    def refuse(place: int, cause: str) -> InputError:
        return InputError(f"{path}, line {place}: {lines[place][:80]!r}: {cause}")

    try:
        separator = _separator(list(lines.values()))
        rows = {place: _fields(line, separator) for place, line in lines.items()}
    except csv.Error as error:
        raise InputError(f"{path} is not a table of numbers: {error}") from None

    heading: list[str] = []
    for place, row in list(rows.items()):
        numbers = _numeric(row)
        # A damaged first row must not pass for a title.
        if numbers and (len(row) <= 2 or 2 * numbers > len(row)):
            break
        heading = row if _named_columns(row) else heading
        del rows[place]
    if len(rows) < 2:
        raise InputError(f"{path} needs at least two rows of two numbers, t and E")

    columns, width = [0, 1], 2
    if (named := _named_columns(heading)) and len(heading) == len(next(iter(rows.values()))):
        columns, width = named, len(heading)
    times: list[float] = []
    values: list[float] = []
    marks: set[str] = set()
    for place, row in rows.items():
        if len(row) != width:
            raise refuse(
                place,
                f"expected {width} columns but found {len(row)}. Give t and E only, or head "
                "those columns t and E; decimal commas need semicolons between the columns, "
                "and a remark needs a # before it",
            )
        for column, samples in zip(columns, (times, values), strict=True):
            number = _number(row[column])
            if number is None or not math.isfinite(number):
                raise refuse(
                    place,
                    f"{row[column]!r} is not a finite number; mend it or put # before the line",
                )
            samples.append(number)
            marks.update(mark for mark in ".," if mark in row[column])
        if len(marks) > 1:
            raise refuse(
                place,
                "the numbers have both points and commas, so either may mark thousands; "
                "use one decimal mark and no thousands separator",
            )
        if len(times) > 1 and times[-1] <= times[-2]:
            raise refuse(place, f"t must increase, but the row before has t = {times[-2]:g}")
    return times, values
