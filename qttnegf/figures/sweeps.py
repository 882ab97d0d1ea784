"""One figure for all points of a sweep."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from qttnegf.analysis import defaults, health
from qttnegf.analysis.observables import observables
from qttnegf.analysis.results import Results
from qttnegf.analysis.sweeps import Combined, combine, label
from qttnegf.analysis.table import Table
from qttnegf.errors import InputError
from qttnegf.figures.labels import TIME
from qttnegf.figures.lines import MOST_LABELS
from qttnegf.figures.report import Report
from qttnegf.figures.sheet import Panel, Rows, in_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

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
    """A line for each point, for tables with a row for each time or for each frequency."""
    first = combined.tables[0][1]
    varying = [key for key in _KEYS if key in first and np.ptp(first[key]) > 0]
    if len(varying) != 1:
        raise InputError(
            "--plot draws a sweep as one line for each point, which this table is not; "
            f"plot a single point, such as {combined.tables[0][0].path}"
        )
    columns = {name: column for _, table in combined.tables for name, column in table.items()}
    # In a spectrum, `order` is that of a harmonic, and only restates the frequency.
    hidden = (*_KEYS, "order" if "omega" in first else "density")
    names = [name for name in columns if name not in hidden]
    moving = [
        name
        for name in names
        if any(np.abs(table.get(name, 0.0)).max() > 1e-12 for _, table in combined.tables)
    ]
    labelled = [(label(point), table) for point, table in combined.tables]
    return across_runs(labelled, varying[0], moving or names)


def across_runs(tables: Sequence[tuple[str, Table]], abscissa: str, names: Sequence[str]) -> Rows:
    """A panel for each of the columns `names` with a line for each labelled run, and a key."""

    def colors() -> list[Any]:
        from matplotlib import colormaps

        few = len(tables) <= 10
        shades = np.linspace(0, 0.95, len(tables))
        return list(colormaps["tab10"](range(len(tables))) if few else colormaps["viridis"](shades))

    def panel(name: str) -> Panel:
        def draw(axes: "Axes") -> None:
            for (_, table), color in zip(tables, colors(), strict=True):
                if name in table:
                    axes.plot(table[abscissa], table[name], color=color)
            axes.set(xlabel=TIME if abscissa == "t" else abscissa, ylabel=name)
            if name.startswith("intensity"):  # harmonics fall by orders of magnitude
                axes.set_yscale("log", nonpositive="mask")

        return draw

    def key(axes: "Axes") -> None:
        entries = list(zip(tables, colors(), strict=True))
        for (name, _), color in entries[:: (len(entries) - 1) // MOST_LABELS + 1]:
            axes.plot([], [], color=color, label=name.replace("$", r"\$"))
        axes.legend(loc="upper left")
        axes.set(title="Points")
        axes.set_axis_off()

    return in_rows([*map(panel, names), key])
