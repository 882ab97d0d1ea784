"""The standard analysis: tables, figures and a summary that suit the model."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from qttnegf.analysis import defaults, health, kinetic, phonon_peaks, progress, spectra
from qttnegf.analysis.band_occupations import band_occupations, band_table
from qttnegf.analysis.observables import observables, occupations, occupations_table
from qttnegf.analysis.paths import ZonePath, cut, tour, whole_zone, zone_line, zone_path
from qttnegf.analysis.phonon_modes import phonon_modes, phonon_table, stored_times
from qttnegf.analysis.results import Results
from qttnegf.analysis.table import Table, write_csv
from qttnegf.deck.units import Units
from qttnegf.errors import InputError
from qttnegf.figures import checks, dynamics, labels, phonons, sheet
from qttnegf.figures.side_by_side import side_by_side
from qttnegf.figures.spectra import boson_spectra, electron_spectra, phonon_frequencies

_MOST_STEPS_A_LEG = 16
_FEWEST_POINTS, _MOST_POINTS = 48, 120  # on a path; with fewer, a band looks like a staircase

_BothSpectra = tuple[spectra.Spectra, spectra.Spectra | None]
"""Of the electrons, and of the first boson if there is one."""


@dataclass
class Report:
    heading: str
    tables: dict[str, Table] = field(default_factory=dict)
    figures: dict[str, sheet.Rows] = field(default_factory=dict)
    summary: list[str] = field(default_factory=list)
    units: Units | None = None

    def write(self, folder: Path, extension: str) -> list[str]:
        """Write all files, and give their names."""
        folder.mkdir(parents=True, exist_ok=True)
        largest = max(self.figures, key=lambda name: sum(map(len, self.figures[name])), default="")

        def draw(*names: str) -> None:
            for name in names:
                path = folder / f"{name}.{extension}"
                sheet.save(self.figures[name], self.heading, path, self.units)

        def tables_and_largest() -> None:
            for name, table in self.tables.items():
                with open(folder / f"{name}.csv", "w", encoding="utf-8") as stream:
                    write_csv(table, stream)
            draw(*self.figures.keys() & {largest})

        side_by_side(tables_and_largest, lambda: draw(*self.figures.keys() - {largest}))
        figures = [f"{name}.{extension}" for name in self.figures]
        return [*(f"{name}.csv" for name in self.tables), *figures]


def standard_report(results: Results, points: int | None = None) -> Report:
    """The electrons' path has so many kinetic momenta, or with 0 those of the grid."""
    report = Report(labels.heading(results), units=results.deck.units)
    solver = results.deck.solver
    report.summary += [
        report.heading,
        f"{solver.method} solver, tolerance {solver.tolerance:g}, {results.status} at "
        f"t = {results.t_end:g} of {solver.t_max:g}",
    ]
    if not results.t_end:
        return _with_thermal_state(results, report)
    window = defaults.window(results)

    def all_but_the_path() -> None:
        with progress.showing(False):  # the path takes longest, and has the terminal
            local = _local_spectra(results, window)
            _add_dynamics(results, report, _add_local_spectra(results, report, local))
            _add_phonons(results, report)
            _add_health(results, report)
        sheet.preload()

    if not results.has_momenta:
        all_but_the_path()
        return report
    path = zone_path(results, tour(results), _MOST_STEPS_A_LEG)
    _, found = side_by_side(all_but_the_path, lambda: _path_spectra(results, window, path, points))
    _add_path_spectra(results, report, path, *found)
    return report


def _with_thermal_state(results: Results, report: Report) -> Report:
    """All that a run with t_max = 0 has."""
    start, table = np.zeros(1), observables(results, [0.0])
    report.tables["observables"], values = (
        table,
        table | {"mu": np.array([results.solution.frame.mu])},
    )
    report.summary += ["", *(f"{name:20}{values[name][0]:13.6f}" for name in list(values)[1:])]
    report.summary += ["", f"verdict: {health.examine(results, table).verdict}"]
    if results.has_momenta:
        zone = whole_zone(results)
        bands = band_occupations(results, start, zone)
        report.tables["occupations"] = band_table(start, zone, *bands)
        report.figures["occupations"] = [[dynamics.distributions(results, start, *bands)]]
    return report


def _local_spectra(results: Results, window: float) -> _BothSpectra:
    """At times where both windows fit."""
    probe = defaults.probe(results, local=True)
    times = defaults.probe_times(results, max(probe, window / 2), local=True)
    electrons = spectra.photoemission(
        results, times, probe, defaults.electron_range(results, probe)
    )
    if not results.model.bosons:
        return electrons, None
    omega = defaults.boson_range(results, window)
    return electrons, spectra.boson_spectra(results, times, window, omega)


def _path_spectra(
    results: Results, window: float, path: ZonePath, points: int | None
) -> tuple[_BothSpectra, spectra.Spectra | None]:
    """Those on the grid, and the electrons' along the line."""
    probe, bosons = defaults.probe(results, local=False), results.model.bosons
    times, room = defaults.snapshots(results, max(probe, window / 2))
    probes, omega = np.minimum(probe, room), defaults.electron_range(results, probe)
    if points is None:
        coarse = len(path.indices) < _FEWEST_POINTS or kinetic.moves_labels(results, times, probes)
        points = _affordable_points(results) if coarse else 0
    line = zone_line(results.deck, None, points) if points else None
    on_line = spectra.photoemission(results, times, probes, omega, line) if line else None
    electrons = spectra.photoemission(results, times, probes, omega, path)
    if not bosons or bosons[0][0].local:
        return (electrons, None), on_line
    windows, omega = np.minimum(window, 2 * room), defaults.boson_range(results, window)
    return (electrons, spectra.boson_spectra(results, times, windows, omega, path)), on_line


def _affordable_points(results: Results) -> int:
    """A momentum off the grid costs about half of what one of the run's own points did."""
    own = 2 * len(results.problem.electrons.points) if results.model.diagrams else _MOST_POINTS
    return min(max(own, _FEWEST_POINTS), _MOST_POINTS)


def _spectrum_rows(results: Results, found: _BothSpectra) -> sheet.Rows:
    boson = boson_spectra(results, found[1]) if found[1] else []
    return [*electron_spectra(results, found[0]), *boson]


def _spectrum_tables(found: _BothSpectra, ending: str) -> dict[str, Table]:
    named = zip(("spectrum", "boson_spectrum"), found, strict=True)
    return {name + ending: part.table() for name, part in named if part}


def _add_local_spectra(results: Results, report: Report, found: _BothSpectra) -> float:
    """Returns the renormalized phonon frequency, or NaN if none is resolved."""
    report.tables |= _spectrum_tables(found, "")
    report.figures["spectra"] = [[panel for row in _spectrum_rows(results, found) for panel in row]]
    window = f", window {found[1].widths[0]:g}" if found[1] else ""
    report.summary += [f"local spectra: probe {found[0].widths[0]:g}{window}"]
    if not (phonon_peaks.has_one_line(results) and found[1]):
        return np.nan
    peaks = phonon_peaks.peaks(results, found[1])
    report.tables["phonon"] = peaks.table
    time, frequency = (peaks.table[name][len(found[1].times) // 2] for name in ("t", "frequency"))
    doubt = f"; {peaks.doubt}" * bool(peaks.doubt)
    report.summary += [f"renormalized phonon frequency {frequency:.4f} at t = {time:g}{doubt}"]
    return np.nan if doubt else frequency


def _add_path_spectra(
    results: Results,
    report: Report,
    path: ZonePath,
    found: _BothSpectra,
    on_line: spectra.Spectra | None,
) -> None:
    report.tables |= _spectrum_tables(found, "_path")
    report.tables |= {"spectrum_line": on_line.table()} if on_line else {}
    probes = zip(found[0].widths, found[0].times, strict=True)
    report.summary.insert(
        2, "spectra by momentum: probe " + ", ".join(f"{w:.2g} at t = {t:g}" for w, t in probes)
    )
    rows = list(_spectrum_rows(results, (on_line or found[0], found[1])))
    if phonon_peaks.has_one_line(results) and found[1]:
        peaks = report.tables["phonon_path"] = phonon_peaks.peaks(results, found[1]).table
        rows += [[phonon_frequencies(results, peaks, path)]]
    if len(found[0].times) > 1:
        report.figures["momentum"] = rows
    else:
        joined = [panel for row in (*report.figures["spectra"], *rows) for panel in row]
        # Two rows suffice: W^< adds little to W^R without a drive, and keeps its table.
        report.figures["spectra"] = sheet.in_rows(joined[:6])


def _add_dynamics(results: Results, report: Report, phonon_frequency: float) -> None:
    times = results.every(defaults.step(results))
    table = report.tables["observables"] = observables(results, times)
    shown = [name for name in table if not name.startswith(("j_", "field_", "potential_"))][1:]
    report.summary += ["", f"{'':20}{'t = 0':>13}{f't = {times[-1]:g}':>13}"]
    report.summary += [f"{name:20}{table[name][0]:13.6f}{table[name][-1]:13.6f}" for name in shown]
    # A Hubbard quench relaxes in stages, which lie decades apart. An order oscillates instead.
    problem, drawn = results.problem, times
    log_time = problem.kind == "hubbard" and results.t_end > 20
    log_time &= not (problem.field.pulses or problem.order)
    if log_time:
        drawn = np.append(0.0, np.geomspace(0.05, results.t_end, 600))
        table = observables(results, drawn)
    row = dynamics.dynamics(results, table, phonon_frequency, log_time)
    if results.has_momenta:
        path = zone_path(results, cut(results))
        values = occupations(results, times, path.indices)
        kinetic.warn_of_moved_occupations(results, times)
        report.tables["occupations"] = occupations_table(times, path.indices, values)
        if problem.crystal.orbitals > 1:  # the mean over orbitals hides what light does to bands
            few = np.linspace(0, results.t_end, 5)
            bands = band_occupations(results, few, problem.zone.indices)
            row += [dynamics.distributions(results, few, *bands)]
        else:
            values = occupations(results, drawn, path.indices) if log_time else values
            row += dynamics.occupations(results, drawn, path, values, log_time)
    report.figures["dynamics"] = sheet.in_rows(row)


def _add_phonons(results: Results, report: Report) -> None:
    if not results.model.has_phonons:
        return
    panels = phonons.branches(results, report.tables["observables"])
    path = zone_path(results, tour(results), _MOST_STEPS_A_LEG) if results.has_momenta else None
    indices = path.indices if path else whole_zone(results)
    try:
        times = stored_times(results, report.tables["observables"]["t"])
    except InputError as reason:
        report.summary += [f"no table of the phonons' modes: {reason}"]
    else:
        values = phonon_modes(results, times, indices)
        report.tables["phonon_modes"] = phonon_table(results, times, indices, values)
        panels = phonons.modes(results, times, path, values) + panels
    report.figures["phonons"] = sheet.in_rows(panels)


def _add_health(results: Results, report: Report) -> None:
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
        checks.health(found),
        [checks.convergence(history), checks.bonds(results, bonds)],
    ]
    stored, dense = (float(np.sum(bonds[name])) for name in ("stored_bytes", "dense_bytes"))
    report.summary += [
        "",
        f"trains: {stored / 1e6:.3g} MB, against {dense / 1e6:.3g} MB as dense matrices on the "
        f"solver's grid; largest bond {bonds['largest_bond'].max()}",
        *(
            f"{c.name:20}{c.value:13.1e}   allowed {c.allowed:.1e}   {c.note}".rstrip()
            for c in found.checks
        ),
        f"verdict: {found.verdict}",
    ]
