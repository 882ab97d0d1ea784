"""`qttnegf analyze`. The numerics are imported only once a subcommand runs."""

from __future__ import annotations

import os
from pathlib import Path

import click

from qttnegf.cli.analyze import across, checks, equal_time, options, response, spectra, two_time
from qttnegf.cli.analyze.output import reporting, require_converged
from qttnegf.parallel.launch import THREAD_VARIABLES

_COMMANDS = [
    command
    for group in (equal_time, two_time, spectra, response, across, checks)
    for command in group.COMMANDS
]


class _Analyze(click.Group):
    """Takes `analyze RUN` for `analyze standard RUN`."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        if args and args[0] not in (*self.commands, *ctx.help_option_names):
            # A misspelled command, followed by its run, should be reported as one.
            followed = any(Path(word).is_dir() for word in args[1:])
            if args[0].startswith("-") or Path(args[0]).exists() or not followed:
                args = ["standard", *args]
        return super().parse_args(ctx, args)


@click.group(cls=_Analyze, commands=_COMMANDS, subcommand_metavar="[COMMAND] RUN [OPTIONS]")
def analyze() -> None:
    """Make tables and figures from a run of either solver, finished or not, or from a sweep.

    \b
    With no command, write the standard tables and figures into RUN.
    A command prints one table as CSV, and draws it with --plot FILE:
      qttnegf analyze quench.run
      qttnegf analyze observables quench.run --step 0.5 --plot energy.png
      qttnegf analyze spectrum quench.run --time 8 --probe 2 --omega -6:6:0.05 --k 3,2
    """


@analyze.command()
@options.run
@click.option(
    "--output", "-o", type=Path, metavar="DIR", help="Where the files go.  [default: RUN]"
)
@click.option("--format", "extension", type=click.Choice(["png", "pdf", "svg"]), default="png")
@click.option(
    "--points",
    type=int,
    metavar="N",
    help="Kinetic momenta on the path of the spectra. 0 keeps to the grid, which solves nothing.  "
    "[default: suits the run]",
)
def standard(run: Path, output: Path | None, extension: str, points: int | None) -> None:
    """Write the standard tables and figures (the default)."""
    # Two processes share the work, and small products gain nothing from threads.
    for variable in THREAD_VARIABLES:
        os.environ.setdefault(variable, "1")

    from qttnegf.analysis.results import open_results
    from qttnegf.figures.report import standard_report
    from qttnegf.figures.sweeps import sweep_report
    from qttnegf.store import is_sweep

    with reporting():
        results = None if is_sweep(run) else open_results(run)
        report = sweep_report(run) if results is None else standard_report(results, points)
        names = report.write(output or run, extension)
    click.echo("\n".join(report.summary))
    click.echo(f"Wrote into {output or run}: {', '.join(names)}", err=True)
    if results is not None:
        require_converged(results)
