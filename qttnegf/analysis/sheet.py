"""A figure as rows of panels, drawn without a display. Only this module imports matplotlib.

The layout is fixed and labels are plain Unicode, because a layout engine and mathtext would each
take longer than the whole analysis of a typical run.
"""

import importlib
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


def preload() -> None:
    """Import matplotlib now, while another process is still computing."""
    for module in ("matplotlib.figure", "matplotlib.backends.backend_agg"):
        importlib.import_module(module)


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
            _place_labels(axes)
        quick: dict[str, Any] = {"pil_kwargs": {"compress_level": 2}}
        figure.savefig(path, **(quick if path.suffix.lower() == ".png" else {}))


def _place_labels(axes: "Axes") -> None:
    """At places worked out from the ticks' texts, which spares matplotlib measuring them all."""
    if axes.get_yscale() == "linear" and max(map(abs, axes.get_ylim())) < 1e-3:
        # A common factor above the axis would collide with the title.
        axes.yaxis.set_major_formatter(lambda value, _: _number(value, 3))
    low, high = axes.get_ylim()
    ticks = [tick for tick in axes.yaxis.get_majorticklocs() if low <= tick <= high]
    longest = max(map(len, axes.yaxis.get_major_formatter().format_ticks(ticks)), default=0)
    axes.xaxis.set_label_coords(0.5, -0.1)
    axes.yaxis.set_label_coords(-min(0.04 + 0.027 * longest, 0.215), 0.5)


def logarithmic(axes: "Axes", which: str) -> None:
    """A log scale with a few plain labels, to be set after the data are drawn."""
    from matplotlib.ticker import NullLocator

    axes.set(**{f"{which}scale": "log"})
    axis = axes.xaxis if which == "x" else axes.yaxis
    low, high = axis.get_view_interval()
    if high < 5 * low:
        low, high = low / 2.3, high * 2.3
        axes.set(**{f"{which}lim": (low, high)})
    axis.set_ticks(*decades(low, high))
    axis.set_minor_locator(NullLocator())


def decades(low: float, high: float) -> tuple[np.ndarray, list[str]]:
    """Two to six round numbers for a logarithmic axis, and their labels."""
    powers = 10.0 ** np.arange(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    ticks = np.outer(powers, (1,) if high > 100 * low else (1, 2, 5)).ravel()
    ticks = ticks[(ticks >= low) & (ticks <= high)]
    ticks = ticks[:: len(ticks) // 7 + 1]
    return ticks, [_number(tick, 6) for tick in ticks]


def color_map(
    axes: "Axes", x: np.ndarray, y: np.ndarray, values: np.ndarray, root: bool = False
) -> None:
    """`values` with axes (x, y) on even grids, and a colour bar. `root` lifts faint lines."""
    from matplotlib import colormaps
    from matplotlib.colors import LinearSegmentedColormap
    from matplotlib.image import BboxImage
    from matplotlib.transforms import Bbox, TransformedBbox

    top, power = float(np.abs(values).max()) or 1.0, 0.5 if root else 1.0
    low = -1.0 if values.min() < -0.05 * top else 0.0
    shades = ["white", *colormaps["magma_r"](np.linspace(0.08, 1, 12))]
    colors = colormaps["RdBu_r"] if low else LinearSegmentedColormap.from_list("", shades)
    axes.imshow(
        np.sign(values.T) * np.abs(values.T / top) ** power,
        origin="lower",
        aspect="auto",
        extent=(*_extent(x), *_extent(y)),
        cmap=colors,
        vmin=low,
        vmax=1,
        interpolation="auto",
    )
    # An image and a few texts, since `colorbar` would cost as much as the panel itself.
    box = TransformedBbox(Bbox.from_bounds(1.02, 0, 0.035, 1), axes.transAxes)
    bar = BboxImage(box, cmap=colors, origin="lower", clip_on=False)
    bar.set_data(np.linspace(0, 1, 128)[:, None])
    axes.add_artist(bar)
    for level in np.linspace(low, 1, 5 if low and root else 3):
        label = _number(np.sign(level) * abs(level) ** (1 / power) * top, 2)
        height = (level - low) / (1 - low)
        axes.text(1.065, height, label, transform=axes.transAxes, va="center", size=7)


def _number(value: float, digits: int) -> str:
    return f"{value:.{digits}g}".replace("e-0", "e-").replace("-", "−")


def _extent(grid: np.ndarray) -> tuple[float, float]:
    half = (grid[1] - grid[0]) / 2 if len(grid) > 1 else 0.5
    return grid[0] - half, grid[-1] + half
