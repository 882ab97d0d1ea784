"""A two-time function as maps over t and t′."""

from typing import TYPE_CHECKING

import numpy as np

from qttnegf.analysis.table import Table
from qttnegf.figures.labels import EARLIER_TIME, TIME
from qttnegf.figures.sheet import Panel, Rows, color_map

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def two_time(symbol: str, table: Table) -> Rows:
    times = np.unique(table["t"])

    def panel(column: str, title: str) -> Panel:
        def draw(axes: "Axes") -> None:
            values = np.zeros((len(times), len(times)))
            values[np.tril_indices(len(times))] = table[column]
            color_map(axes, times, times, values)
            axes.set(title=title, xlabel=TIME, ylabel=EARLIER_TIME)

        return draw

    return [
        [panel(f"{name}_{part}", f"{part.title()} {symbol}, {name}") for part in ("re", "im")]
        for name in ("retarded", "lesser")
    ]
