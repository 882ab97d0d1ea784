"""The phonons' dispersion, occupations and temperatures, and the course of each branch."""

from typing import TYPE_CHECKING

import numpy as np

from qttnegf.analysis.paths import ZonePath
from qttnegf.analysis.results import Results
from qttnegf.analysis.table import Table
from qttnegf.figures import labels
from qttnegf.figures.lines import curves
from qttnegf.figures.sheet import Panel

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SNAPSHOTS, _MOST_MOMENTA = 4, 5


def bare_dispersion(axes: "Axes", results: Results, indices: np.ndarray) -> None:
    """Dotted, against the places on a path."""
    problem = results.problem
    bare = problem.phonons.spectrum(2 * np.pi * indices / problem.size)[0]
    axes.plot(bare.reshape(len(indices), -1), color="gray", linestyle=":")


def modes(
    results: Results, times: np.ndarray, path: ZonePath | None, values: dict[str, np.ndarray]
) -> list[Panel]:
    """`values` are those of `phonon_modes` on the path, or without one those of a single cell."""
    flat = {name: x.reshape(*x.shape[:2], -1) for name, x in values.items()}
    shown = (
        ("Renormalized frequency", labels.PHONON, flat["frequency"]),
        ("Temperature of the moments", labels.ENERGY, flat["temperature"]),
        ("Occupations of the phonons", "n(t)", flat["n"]),
    )
    if path is None:
        return [_in_time(results, times, None, *part) for part in shown]
    return [
        _on_path(results, times, path, *shown[0], bare=True),
        _on_path(results, times, path, *shown[1]),
        _in_time(results, times, path, *shown[2]),
    ]


def branches(results: Results, table: Table) -> list[Panel]:
    """From the `observables`: each branch's energy, and the mean displacements if there are any."""
    t, error, problem = table["t"], results.deck.solver.tolerance, results.problem
    energies = {
        f"{number}: {problem.branches[number].kind}": (t, table[name] - table[name][0])
        for number, name in enumerate(problem.names_of_branches("e_phonon"))
    }
    panels = [curves("Energy of each branch", energies, ylabel=labels.ENERGY_CHANGE, error=error)]
    means = [x for name, x in table.items() if name.startswith("displacement")]
    if np.abs(means).max() > error:
        lines = {f"mode {mode}": (t, x) for mode, x in enumerate(means)}
        panels += [curves("Mean displacement", lines, ylabel="⟨X⟩", error=error)]
    return panels


def _in_time(
    results: Results,
    times: np.ndarray,
    path: ZonePath | None,
    title: str,
    ylabel: str,
    values: np.ndarray,
) -> Panel:
    """Every mode of a cell, or at a few momenta of a path the mode that changes most."""
    lines = {f"mode {mode}": (times, x) for mode, x in enumerate(values[:, 0].T)}
    if path is not None:
        changes, lines = np.nan_to_num(np.ptp(values, axis=0), nan=-1), {}
        places = np.flatnonzero(changes.max(axis=1) >= 0)
        for place in places[:: len(places) // _MOST_MOMENTA + 1]:
            name, mode = labels.momentum_name(results, path.indices[place]), changes[place].argmax()
            lines[name + f", mode {mode}" * (values.shape[2] > 1)] = times, values[:, place, mode]
        title += labels.momentum_unit(results, ", q in ")
    return curves(title, lines, ylabel=ylabel, error=results.deck.solver.tolerance)


def _on_path(
    results: Results,
    times: np.ndarray,
    path: ZonePath,
    title: str,
    ylabel: str,
    values: np.ndarray,
    bare: bool = False,
) -> Panel:
    def draw(axes: "Axes") -> None:
        rows = np.unique(np.linspace(0, len(times) - 1, _SNAPSHOTS).round().astype(int))
        for number, row in enumerate(rows):
            first, *_ = axes.plot(values[row], color=f"C{number}", marker=".", markersize=2)
            first.set_label(f"t = {labels.time(results, times[row])}")
        if bare:
            bare_dispersion(axes, results, path.indices)
        axes.set(title=title + " (bare: dotted)" * bare, ylabel=ylabel)
        axes.set_ylim(bottom=None if bare else 0)
        labels.mark_path(axes.xaxis, results.deck, path)
        axes.legend()

    return draw
