"""A figure as rows of panels, drawn without a display. Only this module imports matplotlib.

The layout is fixed and labels are plain Unicode, because a layout engine and mathtext would each
take longer than the whole analysis of a typical run.
"""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from qttnegf.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Panel = Callable[["Axes"], None]
Rows = Sequence[Sequence[Panel]]

_FORMATS = (".png", ".pdf", ".svg")
# In inches: the room for one panel, and the margins inside it.
_WIDTH, _HEIGHT = 4.1, 2.9
_LEFT, _RIGHT, _BOTTOM, _TOP, _HEADING = 0.75, 0.6, 0.48, 0.32, 0.3
_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "axes.xmargin": 0,
    "axes.formatter.useoffset": False,
    "legend.fontsize": 7.5,
    "legend.framealpha": 0.75,
    "legend.edgecolor": "none",
    "lines.linewidth": 1.2,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "pdf.fonttype": 42,
}


def require_format(path: Path) -> None:
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"--plot {path}: the name must end in {', '.join(_FORMATS)}")
    if not path.parent.is_dir():
        raise InputError(f"--plot {path}: there is no folder {path.parent}")


def in_rows(panels: Sequence[Panel], columns: int = 3) -> Rows:
    """Rows of nearly equal lengths."""
    length = math.ceil(len(panels) / math.ceil(len(panels) / columns))
    return [panels[start : start + length] for start in range(0, len(panels), length)]


def save(rows: Rows, heading: str, path: Path) -> None:
    import matplotlib
    from matplotlib.figure import Figure

    width, height = _WIDTH * max(map(len, rows)), _HEIGHT * len(rows) + _HEADING
    with matplotlib.rc_context(_STYLE):
        figure = Figure(figsize=(width, height), dpi=130)
        size = min(10, 135 * width / len(heading))
        figure.text(0.5, 1 - 0.22 / height, heading, ha="center", size=size, parse_math=False)
        cells = [(i, j, panel) for i, row in enumerate(rows) for j, panel in enumerate(row)]
        for count, (row, column, panel) in enumerate(cells):
            axes = figure.add_axes(
                (
                    (column * _WIDTH + _LEFT) / width,
                    ((len(rows) - 1 - row) * _HEIGHT + _BOTTOM) / height,
                    (_WIDTH - _LEFT - _RIGHT) / width,
                    (_HEIGHT - _BOTTOM - _TOP) / height,
                )
            )
            axes.locator_params(nbins=5)
            panel(axes)
            if 1 < len(cells) <= 26:
                axes.set_title(f"({chr(ord('a') + count)}) {axes.get_title('left')}")
            # Fixed places spare matplotlib from measuring every tick label again.
            axes.xaxis.set_label_coords(0.5, -0.12)
            axes.yaxis.set_label_coords(-0.2, 0.5)
        figure.savefig(path)


def logarithmic(axes: "Axes", which: str) -> None:
    """A log scale with a few plain labels, to be set after the data are drawn."""
    from matplotlib.ticker import LogLocator, NullLocator

    axes.set(**{f"{which}scale": "log"})
    axis = axes.xaxis if which == "x" else axes.yaxis
    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1,) if high > 30 * low else (1, 2, 5), numticks=6))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(NullLocator())


def color_map(
    axes: "Axes", x: np.ndarray, y: np.ndarray, values: np.ndarray, root: bool = False
) -> None:
    """`values` with axes (x, y) on even grids, and a colour bar. `root` lifts faint lines."""
    from matplotlib.colors import FuncNorm, Normalize

    top = float(np.abs(values).max()) or 1.0
    signed = values.min() < -0.05 * top
    low = -top if signed else 0.0
    scales = (lambda v: np.sign(v) * np.sqrt(np.abs(v)), lambda v: v * np.abs(v))
    image = axes.imshow(
        values.T if signed else np.maximum(values.T, 0),
        origin="lower",
        aspect="auto",
        extent=(*_extent(x), *_extent(y)),
        cmap="RdBu_r" if signed else "magma_r",
        norm=FuncNorm(scales, low, top) if root else Normalize(low, top),
        interpolation="nearest",
    )
    bar = axes.figure.colorbar(image, cax=axes.inset_axes((1.02, 0, 0.035, 1)))
    marks = [float(f"{0.95 * top * share:.1e}") for share in ((1, 0.1) if root else (1,))]
    ticks = [0, *marks, *([-mark for mark in marks] if signed else [])]
    bar.set_ticks(ticks, labels=[f"{tick:g}".replace("-", "−") for tick in ticks], size=7)


def _extent(grid: np.ndarray) -> tuple[float, float]:
    half = (grid[1] - grid[0]) / 2 if len(grid) > 1 else 0.5
    return grid[0] - half, grid[-1] + half
