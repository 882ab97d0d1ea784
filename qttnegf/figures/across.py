"""A sweep against its keys: lines for one key, and a map, such as a phase diagram, for two."""

from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from qttnegf.analysis.across import Scale, other_keys, scales
from qttnegf.analysis.sweeps import Combined, label
from qttnegf.analysis.table import Table
from qttnegf.errors import InputError
from qttnegf.figures.sheet import Panel, Rows, cell_borders, in_rows
from qttnegf.figures.swept_lines import lines_with_a_key, worth_drawing
from qttnegf.store import SweepPoint

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

_MOST_MAPS = 24
_Points = list[tuple[SweepPoint, Table]]


def across_figure(combined: Combined, keys: Sequence[str] = (), names: Sequence[str] = ()) -> Rows:
    """The columns `names` of tables with one row. The other keys tell the lines apart."""
    along, groups = scales(combined.axes, keys), defaultdict(list)
    others = other_keys(combined.axes, [scale.key for scale in along])
    for point, table in combined.tables:
        groups[label(point, others)].append((point, table))
    names = names or worth_drawing([table for _, table in combined.tables], hidden=("t",))
    if len(along) == 1:
        lines = [(title, _line(along[0], points, names)) for title, points in groups.items()]

        def finish(axes: "Axes") -> None:
            _name(axes.xaxis, along[0])
            axes.margins(x=0.04)
            axes.set_ylim(*_widened(*axes.get_ylim(), combined.tolerance))

        return lines_with_a_key(lines, along[0].key, names, finish, marker="o")
    if len(names) * len(groups) > _MOST_MAPS:
        raise InputError(
            f"that makes {len(names) * len(groups)} maps, and {_MOST_MAPS} fit a figure; choose "
            "columns with --of, or draw lines with one --against"
        )
    return in_rows(
        [
            _map(along, name, *group, combined.tolerance)
            for name in names
            for group in groups.items()
        ]
    )


def across_heading(combined: Combined) -> str:
    times = {float(table["t"][0]) for _, table in combined.tables}
    when = "the end of each run" if len(times) > 1 else f"t = {times.pop():g}"
    return f"{combined.heading}, at {when}"


def _widened(bottom: float, top: float, error: float) -> tuple[float, float]:
    """A range of at least ± `error`, so that noise does not look like a result."""
    middle = (bottom + top) / 2
    return min(bottom, middle - error), max(top, middle + error)


def _line(scale: Scale, points: _Points, names: Sequence[str]) -> Table:
    """A value without a result leaves a gap, so that no line is drawn through it."""
    places = np.unique(list(scale.places.values()))
    return {scale.key: places} | {name: _on_grid([scale], points, name) for name in names}


def _on_grid(along: Sequence[Scale], points: _Points, name: str) -> np.ndarray:
    """With an axis for each scale, in rising order, and NaN where there is no result."""
    places = [sorted(scale.places.values()) for scale in along]
    values = np.full([len(axis) for axis in places], np.nan)
    for point, table in points:
        where = (axis.index(s.place(point.values)) for axis, s in zip(places, along, strict=True))
        values[tuple(where)] = table[name][0] if name in table else np.nan
    return values


def _map(along: Sequence[Scale], name: str, title: str, points: _Points, error: float) -> Panel:
    def draw(axes: "Axes") -> None:
        x, y = (cell_borders(np.sort(list(scale.places.values()))) for scale in along)
        mesh = axes.pcolormesh(x, y, _on_grid(along, points, name).T, rasterized=True)
        mesh.set_clim(*_widened(*mesh.get_clim(), error))
        axes.figure.colorbar(mesh, ax=axes, pad=0.02)
        axes.set_title(", ".join(filter(None, [name, title])).replace("$", r"\$"))
        _name(axes.xaxis, along[0])
        _name(axes.yaxis, along[1])

    return draw


def _name(axis: "Axis", scale: Scale) -> None:
    axis.set_label_text(f"{scale.key} ({scale.unit})" if scale.unit else scale.key)
    if scale.unit is None:
        texts = [text.replace("$", r"\$") for text in scale.places]
        axis.set_ticks(list(scale.places.values()), texts)
