"""The command of `analyze` that sets the points of a sweep against each other."""

import sys
from pathlib import Path

import click

from qttnegf.cli.analyze import options
from qttnegf.cli.analyze.output import reporting
from qttnegf.errors import InputError


@click.command()
@click.argument("sweep", type=Path)
@click.option("--time", metavar="T", help="0 is the thermal state.  [default: each run's end]")
@click.option(
    "--against",
    multiple=True,
    metavar="KEY",
    help="The swept key along the figure's axis. Two give a map.  "
    "[default: the one with most values]",
)
@click.option(
    "--of",
    "names",
    multiple=True,
    metavar="COLUMN",
    help="What to draw, such as order. May be repeated.  [default: all that is not zero]",
)
@options.plot
def across(
    sweep: Path,
    time: str | None,
    against: tuple[str, ...],
    names: tuple[str, ...],
    plot: Path | None,
) -> None:
    """A sweep's observables at one time, against its keys."""
    from qttnegf.analysis.across import across, scales
    from qttnegf.analysis.results import warn
    from qttnegf.analysis.table import write_csv
    from qttnegf.figures import sheet
    from qttnegf.figures.across import across_figure, across_heading
    from qttnegf.store.sweeps import stored_axes

    with reporting():
        scales(stored_axes(sweep), against)  # a wrong key is refused before any work
        combined = across(sweep, time)
        for line in combined.left_out:
            warn(line)
        columns = dict.fromkeys(name for _, table in combined.tables for name in table)
        for name in names:
            if name not in columns:
                raise InputError(f"--of {name}: the columns are {', '.join(columns)}")
        if plot:
            sheet.save(across_figure(combined, against, names), across_heading(combined), plot)
    write_csv(combined.table(), sys.stdout)


COMMANDS = (across,)
