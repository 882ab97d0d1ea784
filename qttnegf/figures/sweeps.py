"""One figure for all points of a sweep."""

from pathlib import Path

import numpy as np

from qttnegf.analysis import defaults, health
from qttnegf.analysis.observables import observables
from qttnegf.analysis.results import Results
from qttnegf.analysis.sweeps import Combined, combine, label
from qttnegf.analysis.table import Table, rows
from qttnegf.errors import InputError
from qttnegf.figures.across import across_figure
from qttnegf.figures.labels import TIME
from qttnegf.figures.report import Report
from qttnegf.figures.sheet import Rows
from qttnegf.figures.swept_lines import lines_with_a_key, worth_drawing

_KEYS = ("t", "tp", "omega", "place", "kx", "ky", "kz")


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
        summary.append(f"point {point.index} ({label(point)}) is {verdict}")
    tables, figures = {"sweep": combined.table()}, {"sweep": sweep_figure(combined)}
    return Report(combined.heading, tables, figures, summary + combined.left_out)


def sweep_figure(combined: Combined) -> Rows:
    """A line for each point, for tables with a row for each time or for each frequency.

    Tables of one row, such as those of thermal states, are drawn against a swept key.
    """
    tables = [table for _, table in combined.tables]
    if all(rows(table) == 1 for table in tables):
        return across_figure(combined)
    longest = max(tables, key=rows)
    varying = [key for key in _KEYS if key in longest and np.ptp(longest[key]) > 0]
    if len(varying) != 1:
        raise InputError(
            "--plot draws a sweep as one line for each point, which this table is not; "
            f"plot a single point, such as {combined.tables[0][0].path}"
        )
    # In a spectrum, `order` is that of a harmonic, and only restates the frequency.
    names = worth_drawing(tables, hidden=(*_KEYS, "order" if "omega" in longest else "density"))
    labelled = [(label(point), table) for point, table in combined.tables]
    xlabel = TIME if varying == ["t"] else varying[0]
    return lines_with_a_key(labelled, varying[0], names, lambda axes: axes.set_xlabel(xlabel))
