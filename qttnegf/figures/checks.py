"""How far a run can be trusted: health, convergence, bonds, and its difference from another."""

from typing import TYPE_CHECKING

import numpy as np

from qttnegf.analysis.health import Health
from qttnegf.analysis.results import Results
from qttnegf.analysis.table import Table
from qttnegf.figures.lines import curves
from qttnegf.figures.sheet import Panel

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def health(found: Health) -> list[Panel]:
    laws, rules = found.conservation, found.sum_rules
    drifts = {"E(t) − E(0) − work": "energy_balance", "n(t) − n(0)": "density_drift"}
    times = np.unique(rules["t"])
    moments = {
        label: (times, np.abs(rules[name]).reshape(-1, len(times)).max(axis=0))
        for label, name in (("∫A dω", "zeroth_moment"), ("∫ωA dω", "first_moment"))
    }
    lines = {label: (laws["t"], laws[name]) for label, name in drifts.items()}
    return [
        curves("Conservation laws", lines, ylabel="violation"),
        curves("Sum rules", moments, ylabel="largest error", log="y", marker="o"),
    ]


def convergence(table: Table) -> Panel:
    abscissa = next(iter(table))
    lines = {"": (table[abscissa], table["error"])}
    return curves("Convergence", lines, abscissa, "error", log="y", marker="o")


def bonds(results: Results, table: Table) -> Panel:
    indices = np.column_stack([table[key] for key in ("kx", "ky", "kz") if key in table])
    points, names = results.problem.zone.locate(indices), table["component"]
    lines = {
        name: (points[names == name], table["largest_bond"][names == name])
        for name in dict.fromkeys(names.tolist())
    }

    def draw(axes: "Axes") -> None:
        curves("Bond dimensions", lines, "irreducible k-point", "largest bond", marker="o")(axes)
        axes.set_ylim(0, 1.35 * table["largest_bond"].max())

    return draw


def single_trains(results: Results, table: Table) -> list[Panel]:
    """The bonds by k at the last `t_max`, and their largest against `t_max`."""
    ends, names = np.unique(table["t_max"]), table["component"]
    last = {name: column[table["t_max"] == ends[-1]] for name, column in table.items()}

    def largest(name: str) -> np.ndarray:
        rows = [(names == name) & (table["t_max"] == end) for end in ends]
        return np.array([table["largest_bond"][chosen].max() for chosen in rows])

    lines = {name: (ends, largest(name)) for name in dict.fromkeys(names.tolist())}
    growth = curves("Largest bond of any k", lines, "t_max", "largest bond", marker="o")
    return [bonds(results, last), growth] if len(ends) > 1 else [bonds(results, last)]


def differences(table: Table) -> Panel:
    lines = {name: (table["t"], column) for name, column in table.items() if name != "t"}
    return curves("Difference of the two runs", lines, ylabel="absolute difference", log="y")
