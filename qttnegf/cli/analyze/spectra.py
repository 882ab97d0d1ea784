"""The commands of `analyze` that give spectra."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from qttnegf.cli.analyze import options
from qttnegf.cli.analyze.output import Drawn, show
from qttnegf.cli.analyze.ranks import on_ranks

if TYPE_CHECKING:
    import numpy as np

    from qttnegf.analysis.results import Results
    from qttnegf.analysis.spectra import Where
    from qttnegf.parallel.ranks import Ranks


@click.command()
@options.run
@options.time
@click.option("--minus", metavar="T0", help="Subtract the spectrum at this time.")
@options.probe
@options.omega
@options.momentum
@click.option(
    "--momentum",
    metavar="0.6667,1/3",
    help="Any kinetic momentum, in units of the reciprocal vectors, or a corner such as K.",
)
@options.path
@click.option(
    "--points",
    type=int,
    metavar="N",
    help="So many kinetic momenta along the path, in place of the points of the grid.",
)
@options.orbitals
@options.anomalous
@options.ranks
@options.plot
def spectrum(
    run: Path,
    time: tuple[str, ...],
    minus: str | None,
    probe: str | None,
    omega: str | None,
    plot: Path | None,
    orbitals: list[int] | None,
    anomalous: bool,
    ranks: int,
    **place: Any,
) -> int:
    """Photoemission spectra A(ω,t) and N(ω,t)."""

    def compute(results: Results, world: Ranks) -> Drawn:
        from qttnegf.analysis import defaults, spectra
        from qttnegf.analysis.elements import Element
        from qttnegf.figures import spectra as panels

        where = options.where(results, **place)
        width = options.duration(results, "probe", probe) or defaults.probe(results, where is None)
        times = options.centres(results, time) or defaults.probe_times(
            results, width, where is None
        )
        grid = options.frequencies(results, omega)
        grid = defaults.electron_range(results, width) if grid is None else grid
        element, before = Element.of_green(orbitals, anomalous), options.instant(results, minus)
        found = spectra.photoemission(results, times, width, grid, where, element, before, world)
        return found.table(), lambda: panels.electron_spectra(results, found)

    return on_ranks(
        ranks, lambda world: show(run, plot, lambda found: compute(found, world), world)
    )


def _windows(
    results: Results, time: tuple[str, ...], window: str | None, k: str | None, path: str | None
) -> tuple[list[float] | np.ndarray, float, Where]:
    """The times, the width and the momenta of a transform in t − t′."""
    from qttnegf.analysis import defaults

    where = options.where(results, k, path)
    width = options.duration(results, "window", window) or defaults.window(results)
    times = options.centres(results, time) or defaults.probe_times(
        results, width / 2, where is None
    )
    return times, width, where


@click.command()
@options.run
@options.time
@options.window
@options.omega
@options.momentum
@options.path
@options.orbitals
@options.channel
@options.branch
@options.plot
def boson_spectrum(
    run: Path,
    omega: str | None,
    plot: Path | None,
    orbitals: list[int] | None,
    channel: str | None,
    branch: int | None,
    **given: Any,
) -> None:
    """Screened interaction W(ω,t), or phonon spectrum B(ω,t)."""
    from qttnegf.analysis import defaults, spectra
    from qttnegf.analysis.elements import Element
    from qttnegf.figures import spectra as panels

    def compute(results: Results) -> Drawn:
        times, width, where = _windows(results, **given)
        grid = options.frequencies(results, omega)
        element = Element("boson", orbitals, channel, branch=branch)
        grid = defaults.boson_range(results, width, element) if grid is None else grid
        found = spectra.boson_spectra(results, times, width, grid, where, element)
        return found.table(), lambda: panels.boson_spectra(results, found)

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
    omega: str | None,
    plot: Path | None,
    orbitals: list[int] | None,
    anomalous: bool,
    **given: Any,
) -> None:
    """Σ(ω,t), with Z and the scattering rate."""
    from qttnegf.analysis import defaults, spectra
    from qttnegf.analysis.elements import Element
    from qttnegf.figures import spectra as panels

    def compute(results: Results) -> Drawn:
        times, width, where = _windows(results, **given)
        grid = options.frequencies(results, omega)
        grid = defaults.electron_range(results, width / 2) if grid is None else grid
        element = Element.of_self_energy(orbitals, anomalous)
        found = spectra.self_energy_spectra(results, times, width, grid, where, element)
        return found.table(), lambda: panels.self_energy_spectra(results, found)

    show(run, plot, compute)


@click.command()
@options.run
@options.time
@options.window
@options.momentum
@options.path
@options.branch
@options.plot
def phonon(run: Path, plot: Path | None, branch: int | None, **given: Any) -> None:
    """Renormalized phonon frequency, the peak of B(ω,t)."""
    from qttnegf.analysis.phonon_peaks import phonon_frequencies
    from qttnegf.figures import spectra as panels

    def compute(results: Results) -> Drawn:
        times, width, where = _windows(results, **given)
        table = phonon_frequencies(results, times, width, where, branch)
        return table, lambda: [[panels.phonon_frequencies(results, table, where)]]

    show(run, plot, compute)


COMMANDS = (spectrum, boson_spectrum, self_energy_spectrum, phonon)
