"""Panels with a line for each point of a sweep, or for each group of its points."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from qttnegf.analysis.table import Table
from qttnegf.figures.lines import MOST_LABELS
from qttnegf.figures.sheet import Panel, Rows, in_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def worth_drawing(tables: Sequence[Table], hidden: Sequence[str]) -> list[str]:
    """The columns of numbers that are not zero throughout."""
    columns = {name: column for table in tables for name, column in table.items()}
    names = [name for name in columns if name not in hidden and columns[name].dtype.kind in "fi"]
    moving = [n for n in names if any((np.abs(t.get(n, 0.0)) > 1e-12).any() for t in tables)]
    return moving or names


def lines_with_a_key(
    tables: Sequence[tuple[str, Table]],
    abscissa: str,
    names: Sequence[str],
    finish: Callable[["Axes"], object],
    marker: str = "",
) -> Rows:
    """A panel for each of the columns `names` with a line for each labelled table.

    `finish` names the abscissa of each panel.
    """

    def colors() -> list[Any]:
        from matplotlib import colormaps

        few = len(tables) <= 10
        shades = np.linspace(0, 0.95, len(tables))
        return list(colormaps["tab10"](range(len(tables))) if few else colormaps["viridis"](shades))

    def panel(name: str) -> Panel:
        def draw(axes: "Axes") -> None:
            for (_, table), color in zip(tables, colors(), strict=True):
                if name in table:
                    axes.plot(table[abscissa], table[name], color=color, marker=marker, ms=3)
            axes.set(ylabel=name)
            if name.startswith("intensity"):  # harmonics fall by orders of magnitude
                axes.set_yscale("log", nonpositive="mask")
            finish(axes)

        return draw

    def key(axes: "Axes") -> None:
        entries = list(zip(tables, colors(), strict=True))
        for (name, _), color in entries[:: (len(entries) - 1) // MOST_LABELS + 1]:
            axes.plot([], [], color=color, label=name.replace("$", r"\$"))
        axes.legend(loc="upper left")
        axes.set(title="Points")
        axes.set_axis_off()

    return in_rows([*map(panel, names), *([key] if tables[0][0] else [])])
