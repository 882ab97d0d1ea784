"""Tables as named columns of equal length, and their CSV form."""

import csv
import re
from collections.abc import Sequence
from typing import TextIO

import numpy as np

Table = dict[str, np.ndarray]

_ROWS_AT_ONCE = 20_000
# A spreadsheet would run a cell that starts like this as a formula, unless it is a number.
_FORMULA = re.compile(r"(?![-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\Z)\s*[=+\-@]")


def flatten(columns: Table) -> Table:
    """A row for each entry of columns that broadcast against each other."""
    arrays = np.broadcast_arrays(*columns.values())
    return {name: array.ravel() for name, array in zip(columns, arrays, strict=True)}


def stack(tables: Sequence[Table]) -> Table:
    """One table under another. A column that some of them lack is NaN there."""
    names = dict.fromkeys(name for table in tables for name in table)
    return {
        name: np.concatenate([table.get(name, np.full(rows(table), np.nan)) for table in tables])
        for name in names
    }


def rows(table: Table) -> int:
    return len(next(iter(table.values())))


def momentum_columns(indices: np.ndarray) -> Table:
    """kx, ky, kz from momentum indices along the last axis."""
    return {f"k{'xyz'[axis]}": indices[..., axis] for axis in range(indices.shape[-1])}


def write_csv(table: Table, stream: TextIO) -> None:
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(table)
    for start in range(0, rows(table), _ROWS_AT_ONCE):
        part = (_texts(column[start : start + _ROWS_AT_ONCE]) for column in table.values())
        writer.writerows(zip(*part, strict=True))


def _texts(column: np.ndarray) -> list[str]:
    if column.dtype.kind == "f":
        # Adding zero turns −0 into 0.
        return [f"{value:.12g}" for value in (column + 0.0).tolist()]
    if column.dtype.kind == "U":
        # Spreadsheets take a leading apostrophe as the mark of a text.
        return ["'" + text if _FORMULA.match(text) else text for text in column.tolist()]
    return column.tolist()
