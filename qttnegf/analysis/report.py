"""The standard analysis: tables, figures and a summary that suit the model."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from qttnegf.analysis import defaults, health, panels, sheet, spectra
from qttnegf.analysis.observables import observables, occupations, occupations_table
from qttnegf.analysis.paths import zone_path
from qttnegf.analysis.progress import track
from qttnegf.analysis.results import Results
from qttnegf.analysis.table import Table, write_csv

_MOST_STEPS_A_LEG = 16


@dataclass
class Report:
    heading: str
    tables: dict[str, Table] = field(default_factory=dict)
    figures: dict[str, sheet.Rows] = field(default_factory=dict)
    summary: list[str] = field(default_factory=list)

    def write(self, folder: Path, extension: str) -> list[str]:
        """Write all files, and give their names."""
        folder.mkdir(parents=True, exist_ok=True)
        for name, table in self.tables.items():
            with open(folder / f"{name}.csv", "w", encoding="utf-8") as stream:
                write_csv(table, stream)
        for name, rows in track(list(self.figures.items()), "figures"):
            sheet.save(rows, self.heading, folder / f"{name}.{extension}")
        figures = [f"{name}.{extension}" for name in self.figures]
        return [*(f"{name}.csv" for name in self.tables), *figures]


def standard_report(results: Results) -> Report:
    report = Report(panels.heading(results))
    solver = results.deck.solver
    report.summary += [
        report.heading,
        f"{solver.method} solver, tolerance {solver.tolerance:g}, {results.status} at "
        f"t = {results.t_end:g} of {solver.t_max:g}",
    ]
    parts: list[Callable[[Results, Report], None]] = [_dynamics]
    parts += [_local_spectra, _path_spectra, _health] if results.t_end > 0 else []
    for part in parts:
        part(results, report)
    return report


def _dynamics(results: Results, report: Report) -> None:
    times = results.every(defaults.step(results))
    path = zone_path(results, defaults.cut(results))
    table, values = observables(results, times), occupations(results, times, path.indices)
    report.tables["observables"] = table
    report.tables["occupations"] = occupations_table(times, path.indices, values)
    drawn = panels.dynamics(results, table) + panels.occupations(results, times, path, values)
    report.figures["dynamics"] = sheet.in_rows(drawn)
    shown = [name for name in table if name != "t" and not name.startswith("j_")]
    report.summary += ["", f"{'':20}{'t = 0':>13}{f't = {times[-1]:g}':>13}"]
    report.summary += [f"{name:20}{table[name][0]:13.6f}{table[name][-1]:13.6f}" for name in shown]


def _local_spectra(results: Results, report: Report) -> None:
    electrons, boson = _spectra(results, None)
    report.tables |= {"spectrum": electrons.table(), "boson_spectrum": boson.table()}
    rows = [*panels.electron_spectra(results, electrons), *panels.boson_spectra(results, boson)]
    report.figures["spectra"] = [[panel for row in rows for panel in row]]
    widths = [defaults.probe(results, local) for local in (True, False)]
    report.summary += [
        "",
        f"spectra: probe {widths[0]:g} (local) and {widths[1]:g} (by momentum), "
        f"window {defaults.window(results):g}",
    ]
    if results.problem.kind == "holstein":
        peaks = report.tables["phonon"] = spectra.peaks(boson)
        middle = len(peaks["t"]) // 2
        report.summary += [
            f"renormalized phonon frequency {peaks['frequency'][middle]:.4f} at "
            f"t = {peaks['t'][middle]:g} (bare {results.problem.phonon_frequency:g})"
        ]


def _path_spectra(results: Results, report: Report) -> None:
    path = zone_path(results, defaults.tour(results), _MOST_STEPS_A_LEG)
    electrons, boson = _spectra(results, path)
    report.tables |= {"spectrum_path": electrons.table(), "boson_spectrum_path": boson.table()}
    rows = [*panels.electron_spectra(results, electrons), *panels.boson_spectra(results, boson)]
    if results.problem.kind == "holstein":
        peaks = report.tables["phonon_path"] = spectra.peaks(boson)
        rows += [[panels.phonon_frequencies(results, peaks, path)]]
    if len(electrons.times) == 1:
        report.figures["spectra"] = sheet.in_rows(
            [panel for row in (*report.figures["spectra"], *rows) for panel in row]
        )
    else:
        report.figures["momentum"] = rows


def _spectra(results: Results, where: spectra.Where) -> tuple[spectra.Spectra, spectra.Spectra]:
    """Of the electrons and of the boson, at times where both windows fit."""
    probe, window = defaults.probe(results, where is None), defaults.window(results)
    times = defaults.probe_times(results, max(probe, window / 2), where is None)
    return (
        spectra.photoemission(
            results, times, probe, defaults.electron_range(results, probe), where
        ),
        spectra.boson_spectra(results, times, window, defaults.boson_range(results, window), where),
    )


def _health(results: Results, report: Report) -> None:
    found = health.examine(results, report.tables["observables"])
    bonds, history = health.bonds(results), results.solution.convergence()
    report.tables |= {
        "health": found.table(),
        "conservation": found.conservation,
        "sum_rules": found.sum_rules,
        "bonds": bonds,
        "convergence": history,
    }
    report.figures["health"] = [
        panels.health(found),
        [panels.convergence(history), panels.bonds(bonds)],
    ]
    stored, dense = (float(np.sum(bonds[name])) for name in ("stored_bytes", "dense_bytes"))
    report.summary += [
        f"trains: {stored / 1e6:.3g} MB against {dense / 1e6:.3g} MB as dense matrices on the "
        f"solver's grid; largest bond {bonds['largest_bond'].max()}",
        "",
        *(f"{c.name:20}{c.value:13.1e}   allowed {c.allowed:.1e}" for c in found.checks),
        f"verdict: {found.verdict}",
    ]
