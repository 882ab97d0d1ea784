"""The commands of `analyze` that follow equal-time values through a run."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import click

from qttnegf.cli.analyze import options
from qttnegf.cli.analyze.output import Drawn, show

if TYPE_CHECKING:
    from qttnegf.analysis.results import Results


@click.command()
@options.run
@options.step
@options.plot
def observables(run: Path, step: str | None, plot: Path | None) -> None:
    """Density, energies, double occupation, current, order, heat."""
    from qttnegf.analysis.observables import observables
    from qttnegf.figures import dynamics as panels
    from qttnegf.figures import sheet

    def compute(results: Results) -> Drawn:
        table = observables(results, options.times(results, step))
        return table, lambda: sheet.in_rows(panels.dynamics(results, table))

    show(run, plot, compute)


@click.command()
@options.run
@options.step
@options.path
@click.option(
    "--bands", is_flag=True, help="Of each band of the initial mean field, with its energy."
)
@options.plot
def occupations(
    run: Path, step: str | None, path: str | None, bands: bool, plot: Path | None
) -> None:
    """n_k(t) in the whole zone, or along a path."""
    from qttnegf.analysis import kinetic, paths
    from qttnegf.analysis.band_occupations import band_occupations, band_table
    from qttnegf.analysis.observables import occupations, occupations_table
    from qttnegf.figures import dynamics as panels

    def compute(results: Results) -> Drawn:
        times = options.times(results, step)
        cut = paths.zone_path(results, path or paths.cut(results))
        indices = cut.indices if path else paths.whole_zone(results)
        kinetic.warn_of_moved_occupations(results, times)
        if bands:
            energies, n = band_occupations(results, times, indices)
            table = band_table(times, indices, energies, n)
            return table, lambda: [panels.band_occupations(results, times, energies, n)]
        table = occupations_table(times, indices, occupations(results, times, indices))
        return table, lambda: [
            panels.occupations(results, times, cut, occupations(results, times, cut.indices))
        ]

    show(run, plot, compute)


@click.command()
@options.run
@click.option("--of", "column", required=True, metavar="COLUMN", help="One of `observables`.")
@click.option(
    "--from",
    "start",
    metavar="T0",
    help="Leave out the times before this.  [default: the end of the pulses and ramps]",
)
@options.omega
@click.option("--peaks", is_flag=True, help="Print only the peaks, the highest first.")
@options.plot
def modes(
    run: Path, column: str, start: str | None, omega: str | None, peaks: bool, plot: Path | None
) -> None:
    """The Fourier spectrum of an observable, and its peaks."""
    from qttnegf.analysis.modes import Signal
    from qttnegf.figures import dynamics as panels

    def compute(results: Results) -> Drawn:
        first, grid = options.instant(results, start, "from"), options.frequencies(results, omega)
        signal = Signal(results, column, first, grid)
        spectrum, tops = signal.spectrum(), signal.peaks()
        for frequency, amplitude in [] if peaks else zip(*tops.values(), strict=True):
            click.echo(f"peak at omega = {frequency:.5g}, amplitude {amplitude:.3g}", err=True)
        table = tops if peaks else spectrum
        return table, lambda: [panels.modes(results, column, signal, spectrum, tops)]

    show(run, plot, compute)


@click.command()
@options.run
@options.step
@options.path
@options.plot
def phonon_modes(run: Path, step: str | None, path: str | None, plot: Path | None) -> None:
    """n_q(t) of the phonons, with their frequency and temperature."""
    from qttnegf.analysis import paths
    from qttnegf.analysis.phonon_modes import phonon_modes, phonon_table, stored_times
    from qttnegf.figures import phonons as panels

    def compute(results: Results) -> Drawn:
        times, cut = stored_times(results, options.times(results, step)), None
        if path or results.has_momenta:
            cut = paths.zone_path(results, path or paths.tour(results))
        indices = cut.indices if cut and path else paths.whole_zone(results)
        table = phonon_table(results, times, indices, phonon_modes(results, times, indices))
        drawn = cut.indices if cut else indices
        return table, lambda: [
            panels.modes(results, times, cut, phonon_modes(results, times, drawn))
        ]

    show(run, plot, compute)


COMMANDS = (observables, occupations, modes, phonon_modes)
