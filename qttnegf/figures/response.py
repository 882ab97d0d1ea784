"""The figures of `harmonics`, `conductivity` and `thermal`."""

from typing import TYPE_CHECKING

import numpy as np

from qttnegf.analysis.harmonics import noise_floor
from qttnegf.analysis.results import Results
from qttnegf.analysis.table import Table
from qttnegf.figures.lines import curves
from qttnegf.figures.sheet import Panel, Rows, in_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Components that symmetry forbids are rounding noise, and would stretch the axis to 1e-32.
_FAINTEST_SHARE = 1e-16
# In tolerances, above and below a curve, so that one tolerance is a tenth of the axis at most.
_MARGIN = 5
# Below this share of σ, a Hall part is the error of the runs, and gets no panel.
_VISIBLE_HALL_SHARE = 1e-3


def harmonics(results: Results, table: Table) -> Rows:
    by_order = np.isfinite(table["order"]).all()
    x, xlabel = (table["order"], "harmonic order") if by_order else (table["omega"], "frequency ω")
    parts = {name[-1]: column for name, column in table.items() if name.startswith("intensity_")}
    shown = {"total": table["intensity"]} | (parts if len(parts) > 1 else {})
    faintest = _FAINTEST_SHARE * table["intensity"].max()
    lines = {label: (x, y * (y > faintest)) for label, y in shown.items() if y.max() >= faintest}

    def draw(axes: "Axes") -> None:
        floor = noise_floor(results, table["omega"])
        axes.plot(x[floor > 0], floor[floor > 0], ":", color="gray")
        title = "Harmonics (dotted: the most that errors can give)"
        curves(title, lines, xlabel, "|ω j(ω)|²", log="y")(axes)
        if by_order:
            axes.locator_params(axis="x", nbins=16, integer=True)
            axes.grid(axis="x", color="0.9")

    return [[draw]]


def conductivity(table: Table, damping: float) -> Rows:
    def panel(name: str, title: str) -> Panel:
        parts = {"Re σ": table[f"{name}_re"], "Im σ": table[f"{name}_im"]}
        lines = {label: (table["omega"], part) for label, part in parts.items()}
        return curves(f"{title} at ω + {damping:g}i", lines, "frequency ω", "σ(ω)")

    def size(name: str) -> float:
        return float(np.hypot(table[f"{name}_re"], table[f"{name}_im"]).max())

    panels = [panel("sigma", "Conductivity")]
    if "hall_re" in table and size("hall") > _VISIBLE_HALL_SHARE * size("sigma"):
        panels.append(panel("hall", "Hall part"))
    return [panels]


def thermal(results: Results, table: Table, history: Table) -> Rows:
    """Each observable that is not fixed by the search, from `history`, with its thermal value."""
    values = dict(zip(table["quantity"].tolist(), table["thermal"], strict=True))
    beta, tolerance = values["beta"], results.deck.solver.tolerance
    title = f"Dashed: thermal, at β = {beta:.4g}" if np.isfinite(beta) else "No temperature fits"

    def panel(name: str) -> Panel:
        def draw(axes: "Axes") -> None:
            curves(title, {"": (history["t"], history[name])}, ylabel=name)(axes)
            if np.isfinite(values[name]):
                axes.axhline(values[name], color="gray", linestyle="--")
            # A difference within the tolerance must not fill the panel.
            bottom, top = axes.get_ylim()
            axes.set_ylim(bottom - _MARGIN * tolerance, top + _MARGIN * tolerance)

        return draw

    names = [name for name in values if name in history and name not in ("density", "e_total")]
    # An order may be zero throughout the run and yet not in the thermal state.
    shown = [n for n in names if (np.abs(np.append(history[n], values[n])) > tolerance).any()]
    return in_rows([panel(name) for name in shown or ["e_total"]])
