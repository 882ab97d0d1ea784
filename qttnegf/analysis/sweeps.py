"""One table and one figure for all points of a sweep."""

import json
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from qttnegf.analysis import defaults, health, panels
from qttnegf.analysis.observables import observables
from qttnegf.analysis.progress import track
from qttnegf.analysis.report import Report
from qttnegf.analysis.results import Results, open_results, warn
from qttnegf.analysis.sheet import Rows
from qttnegf.analysis.table import Table, flatten, stack
from qttnegf.errors import InputError
from qttnegf.store import SweepPoint, open_sweep

_KEYS = ("t", "tp", "omega", "place", "kx", "ky", "kz")


@dataclass(frozen=True)
class Combined:
    tables: list[tuple[SweepPoint, Table]]
    """Of the finished points. The others stay out, so that no row needs a caveat."""
    left_out: list[str]
    """A line for each other point."""

    @property
    def heading(self) -> str:
        return f"Sweep over {', '.join(self.tables[0][0].values)}"

    def table(self) -> Table:
        return stack(
            [
                flatten(
                    {"point": np.array(point.index)}
                    | {key: np.array(_cell(value)) for key, value in point.values.items()}
                    | table
                )
                for point, table in self.tables
            ]
        )

    def figure(self) -> Rows:
        """A line for each point, for tables with a row for each time or for each frequency."""
        first = self.tables[0][1]
        varying = [key for key in _KEYS if key in first and np.ptp(first[key]) > 0]
        if len(varying) != 1:
            raise InputError(
                "--plot draws a sweep as one line for each point, which this table is not; "
                f"plot a single point, such as {self.tables[0][0].path}"
            )
        columns = {name: column for _, table in self.tables for name, column in table.items()}
        # In a spectrum, `order` is that of a harmonic, and only restates the frequency.
        hidden = (*_KEYS, "order" if "omega" in first else "density")
        names = [name for name in columns if name not in hidden]
        moving = [
            name
            for name in names
            if any(np.abs(table.get(name, 0.0)).max() > 1e-12 for _, table in self.tables)
        ]
        labelled = [(_label(point), table) for point, table in self.tables]
        return panels.across_runs(labelled, varying[0], moving or names)


def combine(path: Path, tabulate: Callable[[Results], Table]) -> Combined:
    tables, left_out = [], []
    for point in track(open_sweep(path), "points"):
        name = f"point {point.index} ({_label(point)})"
        status, reason = point.status, point.message
        if status == "finished":
            try:
                with warnings.catch_warnings(record=True) as caught:
                    warnings.simplefilter("always")
                    tables.append((point, tabulate(open_results(point.path))))
                for warning in caught:
                    warn(f"{name}: {warning.message}")
                continue
            except InputError as error:
                status, reason = "left out", str(error)
        left_out.append(f"{name} is {status}" + (f": {reason}" if reason else ""))
    if not tables:
        raise InputError("\n  ".join([f"no point of the sweep {path} can be analysed:", *left_out]))
    return Combined(tables, left_out)


def sweep_report(path: Path) -> Report:
    verdicts = []

    def tabulate(results: Results) -> Table:
        table = observables(results, results.every(defaults.step(results)))
        verdicts.append(health.examine(results, table).verdict)
        return table

    combined = combine(path, tabulate)
    done = len(combined.tables)
    summary = [f"{done} of {done + len(combined.left_out)} points are in the table"]
    for (point, _), verdict in zip(combined.tables, verdicts, strict=True):
        summary.append(f"point {point.index} ({_label(point)}) is {verdict}")
    tables, figures = {"sweep": combined.table()}, {"sweep": combined.figure()}
    return Report(combined.heading, tables, figures, summary + combined.left_out)


def _cell(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value)


def _label(point: SweepPoint) -> str:
    return ", ".join(f"{key} = {_cell(value)}" for key, value in point.values.items())
