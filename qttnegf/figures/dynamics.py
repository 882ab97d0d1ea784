"""Observables and occupations against time."""

from typing import TYPE_CHECKING

import numpy as np

from qttnegf.analysis.defaults import pulse_span
from qttnegf.analysis.modes import Signal
from qttnegf.analysis.paths import ZonePath
from qttnegf.analysis.results import Results
from qttnegf.analysis.table import Table
from qttnegf.figures import labels
from qttnegf.figures.labels import TIME, momentum_name, momentum_unit
from qttnegf.figures.lines import curves
from qttnegf.figures.sheet import Panel, color_map

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LINES = 7
_LEAST_EXPLAINED = 0.5  # the share of the variance from which on a fit is drawn
_DISTRIBUTIONS, _NAMED_PEAKS = 5, 4


def dynamics(
    results: Results, table: Table, phonon_frequency: float = np.nan, log_time: bool = False
) -> list[Panel]:
    """Given Ω_r, the interaction energy comes with a fit of a cos(2Ω_r t + φ) + b, if it fits."""
    t, log, error = table["t"], "x" * log_time, results.deck.solver.tolerance
    names = {"e_kin": "kinetic", "e_int": "interaction", "e_phonon": "phonon", "e_total": "total"}
    names |= {"heat": "given to the baths"}
    changes = {names[key]: (t, table[key] - table[key][0]) for key in names if key in table}

    def energies(axes: "Axes") -> None:
        if np.isfinite(phonon_frequency) and not results.deck.pulse:
            late, energy = (part[len(t) // 5 :] for part in changes["interaction"])
            angle = 2 * phonon_frequency * late
            basis = np.column_stack([np.cos(angle), np.sin(angle), np.ones_like(angle)])
            fit = basis @ np.linalg.lstsq(basis, energy)[0]
            if fit.var() > _LEAST_EXPLAINED * energy.var():
                label = f"fit at 2Ωᵣ = 2×{labels.energy(results, phonon_frequency)}"
                axes.plot(late, fit, "k:", label=label, zorder=3)
        curves("Energies per site", changes, ylabel=labels.ENERGY_CHANGE, log=log, error=error)(
            axes
        )

    panels = [
        curves(title, {"": (t, table[column])}, ylabel=symbol, log=log, error=error)
        for column, title, symbol in (
            ("order", "Order parameter", "order"),
            ("double_occupation", "Double occupation", "d(t)"),
            ("n_excited", "Excited electrons per cell", "n above μ"),
            ("x_squared", "Lattice displacement", "⟨X²⟩"),
        )
        if column in table
    ]
    panels += [energies]
    if orbitals := {
        f"orbital {n[2:]}": (t, table[n] - table[n][0]) for n in table if n[2:].isdigit()
    }:
        title = "Occupations of the orbitals"
        panels += [curves(title, orbitals, ylabel="n(t) − n(0)", log=log, error=error)]
    if span := pulse_span(results):
        per_cm = results.deck.units and results.deck.units.megavolts_per_cm
        margin = max((span[1] - span[0]) / 2, 2.0, 3 * t[-1] / len(t))
        near = (t > span[0] - margin) & (t < span[1] + margin)
        electric = dict(zip("xyz", results.problem.field.electric(t[near]).T, strict=False))
        fields = {axis: (t[near], (per_cm or 1) * values) for axis, values in electric.items()}
        currents = {axis: (t[near], table[f"j_{axis}"][near]) for axis in electric}
        panels += [
            curves(
                "Electric field, around the pulse",
                fields,
                ylabel="E(t)" + " (MV/cm)" * bool(per_cm),
            )
        ]
        panels += [curves("Current, around the pulse", currents, ylabel="j(t)")]
    return panels


def occupations(
    results: Results, times: np.ndarray, path: ZonePath, values: np.ndarray, log_time: bool = False
) -> list[Panel]:
    """`times` are evenly spaced, or with `log_time` 0 and then a geometric series."""
    # Leave out what symmetry pins, such as a point on the Fermi surface.
    moving = np.flatnonzero(np.ptp(values, axis=0) >= 1e-3 * np.ptp(values, axis=0).max())
    places = moving[np.unique(np.linspace(0, len(moving) - 1, _MOST_LINES).round().astype(int))]
    lines = {momentum_name(results, path.indices[i]): (times, values[:, i]) for i in places}
    log = ("xy" if values[1:].min(initial=1) > 0 else "x") * log_time

    def change(axes: "Axes") -> None:
        x = times[1:] if log_time else times
        color_map(axes, x, np.arange(len(path.indices)), (values - values[0])[-len(x) :], root=True)
        axes.set(title="Change of the occupations, nₖ(t) − nₖ(0)", xlabel=TIME)
        labels.mark_path(axes.yaxis, results.deck, path)
        if log_time:
            axes.set_xscale("log")

    title, error = "Occupations" + momentum_unit(results, ", k in "), results.deck.solver.tolerance
    ylabel = "nₖ(t)" + ", mean of the orbitals" * (results.problem.crystal.orbitals > 1)
    drawn = [curves(title, lines, ylabel=ylabel, log=log, error=error)]
    return [*drawn, change] if np.ptp(values, axis=0).max() > error else drawn


def band_occupations(
    results: Results, times: np.ndarray, energies: np.ndarray, n: np.ndarray
) -> list[Panel]:
    """`energies` and `n` have the axes (time, momentum, band)."""
    changes = {f"band {b}": (times, mean - mean[0]) for b, mean in enumerate(n.mean(axis=1).T)}
    title, error = "Change of each band's mean occupation", results.deck.solver.tolerance
    totals = curves(title, changes, ylabel="n(t) − n(0)", error=error)
    return [totals, distributions(results, times, energies, n)]


def distributions(
    results: Results, times: np.ndarray, energies: np.ndarray, n: np.ndarray
) -> Panel:
    """The occupation of each state against its energy, at a few of the times."""

    def draw(axes: "Axes") -> None:
        for row in np.unique(np.linspace(0, len(times) - 1, _DISTRIBUTIONS).round().astype(int)):
            label = f"t = {labels.time(results, times[row])}"
            axes.plot(energies[row].ravel(), n[row].ravel(), ".", markersize=3, label=label)
        axes.axvline(results.solution.frame.mu, color="gray", linestyle="--", linewidth=0.6)
        axes.set(title="Occupations of the bands (dashed: μ)", xlabel=labels.ENERGY, ylabel="n")
        axes.margins(x=0.02)
        axes.legend(loc="upper right")

    return draw


def modes(
    results: Results, column: str, signal: Signal, spectrum: Table, peaks: Table
) -> list[Panel]:
    error = results.deck.solver.tolerance

    def amplitudes(axes: "Axes") -> None:
        line = {"": (spectrum["omega"], spectrum["amplitude"])}
        curves(f"Modes of {column}", line, labels.FREQUENCY, "amplitude")(axes)
        axes.set_ylim(0, 1.15 * max(spectrum["amplitude"].max(), error))
        for top in list(zip(*peaks.values(), strict=True))[:_NAMED_PEAKS]:
            name = labels.energy(results, top[0])
            axes.annotate(name, top, (2, 3), textcoords="offset points", size=7.5)

    course = {"": (signal.times, signal.values)}
    return [curves("What is transformed", course, ylabel=column, error=error), amplitudes]
