"""A panel of labelled lines."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from qttnegf.figures.labels import TIME
from qttnegf.figures.sheet import Panel

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_LABELS = 12


def curves(
    title: str,
    lines: Mapping[str, tuple[np.ndarray, np.ndarray]],
    xlabel: str = TIME,
    ylabel: str = "",
    log: str = "",
    marker: str = "",
    error: float = 0.0,
) -> Panel:
    """Lines by their labels. `log` names the logarithmic axes, which leave out values ≤ 0.

    A linear axis spans at least ± `error`, so that noise does not look like dynamics.
    """

    def draw(axes: "Axes") -> None:
        scaled = log if any((y > 0).any() for _, y in lines.values()) else log.replace("y", "")
        for label, (x, y) in lines.items():
            kept = ((x > 0) | ("x" not in scaled)) & ((y > 0) | ("y" not in scaled))
            axes.plot(x[kept], y[kept], label=label, marker=marker, markersize=2.5)
        axes.set(title=title, xlabel=xlabel, ylabel=ylabel)
        for which in scaled:
            axes.set(**{f"{which}scale": "log"})
        bottom, top = axes.get_ylim()
        if "y" not in scaled and top - bottom < 2 * error:
            axes.set_ylim((bottom + top) / 2 - error, (bottom + top) / 2 + error)
        if 1 < len(lines) <= MOST_LABELS:
            _legend_above(axes)

    return draw


def _legend_above(axes: "Axes") -> None:
    """Raise the top of the axes, so that the legend hides no line."""
    entries = len(axes.get_legend_handles_labels()[1])
    columns = min(entries, 2)
    taken = 0.04 + 0.075 * -(-entries // columns)
    scale = axes.yaxis.get_transform()
    bottom, top = scale.transform(np.array(axes.get_ylim()))
    axes.set_ylim(
        *scale.inverted().transform(np.array([bottom, bottom + (top - bottom) / (1 - taken)]))
    )
    axes.legend(loc="upper left", ncols=columns, handlelength=1.3, columnspacing=1)
