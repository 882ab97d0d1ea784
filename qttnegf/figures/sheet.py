"""A figure as rows of panels, drawn without a display and laid out by matplotlib.

matplotlib is imported only when a figure is drawn, so a command that prints a table starts sooner.
"""

import importlib
import io
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from string import ascii_lowercase
from typing import TYPE_CHECKING, Any

import numpy as np

from qttnegf.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from qttnegf.deck.units import Units

Panel = Callable[["Axes"], None]
Rows = Sequence[Sequence[Panel]]

_FORMATS = (".png", ".pdf", ".svg")
# In inches: one panel with its labels, and the heading. Three panels then fill a screen's width.
_WIDTH, _HEIGHT, _HEADING = 4.1, 2.9, 0.3
# Values that dip below this share of the largest one are signed, and get diverging colours.
_SIGNED_SHARE = 0.05
_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.xmargin": 0,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-3, 5),
    "figure.titlesize": 10,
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


def save(rows: Rows, heading: str, path: Path, units: "Units | None" = None) -> None:
    """Draw each panel on axes of its own, lettered (a), (b), …, and write the file."""
    import matplotlib
    from matplotlib.figure import Figure

    from qttnegf.figures.laboratory import convert

    columns = max(map(len, rows))
    cells = [(i, j, panel) for i, row in enumerate(rows) for j, panel in enumerate(row)]
    with matplotlib.rc_context(_STYLE):
        size = (_WIDTH * columns, _HEIGHT * len(rows) + _HEADING)
        figure = Figure(figsize=size, dpi=130, layout="constrained")
        # The heading may hold a file's name, whose dollar signs are no formula.
        figure.suptitle(heading.replace("$", r"\$"), wrap=True)
        grid = figure.add_gridspec(len(rows), columns)
        for count, (row, column, panel) in enumerate(cells):
            axes = figure.add_subplot(grid[row, column])
            axes.locator_params(nbins=5)
            panel(axes)
            if units:
                convert(axes.xaxis, units)
                convert(axes.yaxis, units)
            if 1 < len(cells) <= len(ascii_lowercase):
                axes.set_title(f"({ascii_lowercase[count]}) {axes.get_title('left')}")
        # In memory first, since the PDF writer hides a full disk behind an error of its own.
        drawing = io.BytesIO()
        figure.savefig(drawing, format=Path(path).suffix[1:].lower() or None)
    Path(path).write_bytes(drawing.getvalue())


def color_map(
    axes: "Axes",
    x: np.ndarray,
    y: np.ndarray,
    values: np.ndarray,
    root: bool = False,
    signed: bool = False,
    top: float = 0.0,
) -> None:
    """`values` with axes (x, y), and a colour bar up to `top`, or else up to the largest.

    `root` lifts faint lines by a square root.
    """
    from matplotlib import colormaps
    from matplotlib.colors import FuncNorm, LinearSegmentedColormap, Normalize
    from matplotlib.ticker import MaxNLocator

    top = top or float(np.abs(values[np.isfinite(values)]).max(initial=0.0)) or 1.0
    if signed or (values < -_SIGNED_SHARE * top).any():
        bottom, colors = -top, colormaps["RdBu_r"]
    else:
        shades = ["white", *colormaps["magma_r"](np.linspace(0.08, 1, 12))]
        bottom, colors = 0.0, LinearSegmentedColormap.from_list("", shades)
    signed_root = (lambda v: np.sign(v) * np.sqrt(np.abs(v)), lambda v: v * np.abs(v))
    norm = FuncNorm(signed_root, bottom, top) if root else Normalize(bottom, top)
    # As vector graphics, every cell would be a polygon in a pdf or an svg.
    mesh = axes.pcolormesh(
        cell_borders(x), cell_borders(y), values.T, cmap=colors, norm=norm, rasterized=True
    )
    axes.figure.colorbar(mesh, ax=axes, pad=0.02, ticks=MaxNLocator(4))


def cell_borders(centres: np.ndarray) -> np.ndarray:
    """The borders of the cells. matplotlib would give a single cell no width."""
    if len(centres) == 1:
        return centres[0] + np.array([-0.5, 0.5])
    middles = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])
