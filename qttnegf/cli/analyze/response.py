"""The commands of `analyze` that lead to an experiment: harmonics, conductivity, temperature."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import click

from qttnegf.cli.analyze import options
from qttnegf.cli.analyze.output import Drawn, reporting, require_converged, show

if TYPE_CHECKING:
    from qttnegf.analysis.results import Results


@click.command()
@options.run
@options.omega
@options.plot
def harmonics(run: Path, omega: str | None, plot: Path | None) -> None:
    """The high-harmonic spectrum of the current."""
    from qttnegf.analysis.harmonics import harmonics
    from qttnegf.figures import response as panels

    def compute(results: Results) -> Drawn:
        table = harmonics(results, options.frequencies(results, omega))
        return table, lambda: panels.harmonics(results, table)

    show(run, plot, compute)


@click.command()
@options.run
@click.option(
    "--reference", type=Path, required=True, metavar="RUN", help="The same run without the probe."
)
@click.option(
    "--damping",
    type=float,
    required=True,
    callback=options.positive,
    metavar="ETA",
    help="σ is taken at ω + iη. Use 5 or more over the time that follows the probe.",
)
@options.omega
@options.plot
def conductivity(
    run: Path,
    reference: Path,
    damping: float,
    omega: str | None,
    plot: Path | None,
) -> None:
    """σ(ω) from a run with a weak probe and one without."""
    from qttnegf.analysis.conductivity import conductivity
    from qttnegf.analysis.results import open_results
    from qttnegf.figures import response as panels

    with reporting():
        unprobed = open_results(reference)

    def compute(results: Results) -> Drawn:
        table = conductivity(results, unprobed, damping, options.frequencies(results, omega))
        return table, lambda: panels.conductivity(table, damping)

    show(run, plot, compute)
    require_converged(unprobed)


@click.command()
@options.run
@options.plot
def thermal(run: Path, plot: Path | None) -> None:
    """The thermal state of the run's final energy and density."""
    from qttnegf.analysis.observables import observables
    from qttnegf.analysis.thermal import thermal
    from qttnegf.figures import response as panels

    def compute(results: Results) -> Drawn:
        table, times = thermal(results), options.times(results, None)
        return table, lambda: panels.thermal(results, table, observables(results, times))

    show(run, plot, compute)


COMMANDS = (harmonics, conductivity, thermal)
