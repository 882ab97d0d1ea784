"""One table for all points of a sweep."""

import json
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from qttnegf.analysis.progress import track
from qttnegf.analysis.results import Results, open_results, warn
from qttnegf.analysis.table import Table, flatten, stack
from qttnegf.errors import InputError
from qttnegf.store import SweepPoint, open_sweep
from qttnegf.store.sweeps import stored_axes


@dataclass(frozen=True)
class Combined:
    tables: list[tuple[SweepPoint, Table]]
    """Of the finished points. The others stay out, so that no row needs a caveat."""
    left_out: list[str]
    """A line for each other point."""
    axes: dict[str, list[Any]]
    """The deck's [sweep]."""
    tolerance: float
    """The loosest of the runs in `tables`."""

    @property
    def heading(self) -> str:
        return f"Sweep over {', '.join(self.tables[0][0].values)}"

    def table(self) -> Table:
        return stack(
            [
                flatten(
                    {"point": np.array(point.index)}
                    | {key: np.array(cell(value)) for key, value in point.values.items()}
                    | table
                )
                for point, table in self.tables
            ]
        )


def combine(path: Path, tabulate: Callable[[Results], Table]) -> Combined:
    tables, left_out, tolerance = [], [], 0.0
    for point in track(open_sweep(path), "points"):
        name = f"point {point.index} ({label(point)})"
        status, reason = point.status, point.message
        if status == "finished":
            try:
                with warnings.catch_warnings(record=True) as caught:
                    warnings.simplefilter("always")
                    results = open_results(point.path)
                    tables.append((point, tabulate(results)))
                tolerance = max(tolerance, results.deck.solver.tolerance)
                for warning in caught:
                    warn(f"{name}: {warning.message}")
                continue
            except InputError as error:
                status, reason = "left out", str(error)
        left_out.append(f"{name} is {status}" + (f": {reason}" if reason else ""))
    if not tables:
        raise InputError("\n  ".join([f"no point of the sweep {path} can be analysed:", *left_out]))
    return Combined(tables, left_out, stored_axes(path), tolerance)


def cell(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value)


def label(point: SweepPoint, keys: Iterable[str] | None = None) -> str:
    keys = point.values if keys is None else keys
    return ", ".join(f"{key} = {cell(point.values[key])}" for key in keys)
