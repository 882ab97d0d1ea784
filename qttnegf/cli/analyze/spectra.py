"""The commands of `analyze` that give spectra."""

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
@options.time
@options.probe
@options.omega
@options.momentum
@options.path
@options.orbitals
@options.anomalous
@options.plot
def spectrum(
    run: Path,
    time: tuple[float, ...],
    probe: float | None,
    omega: tuple[float, float, float] | None,
    plot: Path | None,
    orbitals: list[int] | None,
    anomalous: bool,
    **place: str | None,
) -> None:
    """Photoemission spectra A(ω,t) and N(ω,t)."""
    from qttnegf.analysis import defaults, spectra
    from qttnegf.analysis.elements import Element
    from qttnegf.analysis.results import even_grid
    from qttnegf.figures import spectra as panels

    def compute(results: Results) -> Drawn:
        where = options.where(results, **place)
        width = probe or defaults.probe(results, where is None)
        times = time or defaults.probe_times(results, width, where is None)
        grid = even_grid(*omega) if omega else defaults.electron_range(results, width)
        element = Element.of_green(orbitals, anomalous)
        found = spectra.photoemission(results, times, width, grid, where, element)
        return found.table(), lambda: panels.electron_spectra(results, found)

    show(run, plot, compute)


@click.command()
@options.run
@options.time
@options.window
@options.omega
@options.momentum
@options.path
@options.orbitals
@options.channel
@options.plot
def boson_spectrum(
    run: Path,
    time: tuple[float, ...],
    window: float | None,
    omega: tuple[float, float, float] | None,
    plot: Path | None,
    orbitals: list[int] | None,
    channel: str | None,
    **place: str | None,
) -> None:
    """Screened interaction W(ω,t), or phonon spectrum B(ω,t)."""
    from qttnegf.analysis import defaults, spectra
    from qttnegf.analysis.elements import Element
    from qttnegf.analysis.results import even_grid
    from qttnegf.figures import spectra as panels

    def compute(results: Results) -> Drawn:
        where, width = options.where(results, **place), window or defaults.window(results)
        times = time or defaults.probe_times(results, width / 2, where is None)
        grid = even_grid(*omega) if omega else defaults.boson_range(results, width)
        element = Element("boson", orbitals, channel)
        found = spectra.boson_spectra(results, times, width, grid, where, element)
        return found.table(), lambda: panels.boson_spectra(results, found)

    show(run, plot, compute)


@click.command()
@options.run
@options.time
@options.window
@options.momentum
@options.path
@options.plot
def phonon(
    run: Path, time: tuple[float, ...], window: float | None, plot: Path | None, **place: str | None
) -> None:
    """Renormalized phonon frequency, the peak of B(ω,t)."""
    from qttnegf.analysis import defaults, spectra
    from qttnegf.figures import spectra as panels

    def compute(results: Results) -> Drawn:
        where, width = options.where(results, **place), window or defaults.window(results)
        times = time or defaults.probe_times(results, width / 2, where is None)
        table = spectra.phonon_frequencies(results, times, width, where)
        return table, lambda: [[panels.phonon_frequencies(results, table, where)]]

    show(run, plot, compute)


@click.command()
@options.run
@options.time
@options.window
@options.omega
@options.momentum
@options.path
@options.orbitals
@options.anomalous
@options.plot
def self_energy_spectrum(
    run: Path,
    time: tuple[float, ...],
    window: float | None,
    omega: tuple[float, float, float] | None,
    plot: Path | None,
    orbitals: list[int] | None,
    anomalous: bool,
    **place: str | None,
) -> None:
    """Σ(ω,t), with Z and the scattering rate."""
    from qttnegf.analysis import defaults, spectra
    from qttnegf.analysis.elements import Element
    from qttnegf.analysis.results import even_grid
    from qttnegf.figures import spectra as panels

    def compute(results: Results) -> Drawn:
        where, width = options.where(results, **place), window or defaults.window(results)
        times = time or defaults.probe_times(results, width / 2, where is None)
        grid = even_grid(*omega) if omega else defaults.electron_range(results, width / 2)
        element = Element.of_self_energy(orbitals, anomalous)
        found = spectra.self_energy_spectra(results, times, width, grid, where, element)
        return found.table(), lambda: panels.self_energy_spectra(results, found)

    show(run, plot, compute)


COMMANDS = (spectrum, boson_spectrum, self_energy_spectrum, phonon)
