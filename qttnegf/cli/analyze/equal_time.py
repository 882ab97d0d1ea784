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
def observables(run: Path, step: float | None, plot: Path | None) -> None:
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
@options.plot
def occupations(run: Path, step: float | None, path: str | None, plot: Path | None) -> None:
    """n_k(t) in the whole zone, or along a path."""
    from qttnegf.analysis import paths
    from qttnegf.analysis.observables import occupations, occupations_table
    from qttnegf.figures import dynamics as panels

    def compute(results: Results) -> Drawn:
        times, cut = (
            options.times(results, step),
            paths.zone_path(results, path or paths.cut(results)),
        )
        indices = cut.indices if path else paths.whole_zone(results)
        table = occupations_table(times, indices, occupations(results, times, indices))
        return table, lambda: [
            panels.occupations(results, times, cut, occupations(results, times, cut.indices))
        ]

    show(run, plot, compute)


COMMANDS = (observables, occupations)
