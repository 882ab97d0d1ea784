"""The commands of `analyze` that tell how far a run can be trusted."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from qttnegf.cli.analyze import options
from qttnegf.cli.analyze.output import Drawn, reporting, require_converged, show

if TYPE_CHECKING:
    from qttnegf.analysis.results import Results


@click.command()
@options.run
@options.step
@options.plot
def health(run: Path, step: str | None, plot: Path | None) -> None:
    """Conservation laws and sum rules, against the tolerance."""
    from qttnegf.analysis.health import examine
    from qttnegf.analysis.observables import observables
    from qttnegf.figures import checks as panels

    def compute(results: Results) -> Drawn:
        results.require_duration()
        found = examine(results, observables(results, options.times(results, step)))
        click.echo(f"verdict: {found.verdict}", err=True)
        return found.table(), lambda: [panels.health(found)]

    show(run, plot, compute)


@click.command()
@options.run
@options.plot
def convergence(run: Path, plot: Path | None) -> None:
    """The solver's error in each panel or iteration."""
    from qttnegf.figures import checks as panels

    def compute(results: Results) -> Drawn:
        table = results.solution.convergence()
        return table, lambda: [[panels.convergence(table)]]

    show(run, plot, compute)


@click.command()
@options.run
@click.option(
    "--cutoff",
    type=float,
    metavar="C",
    help="Measure G_k as one train, whose bonds each drop this share of its squared norm.  "
    "[default with --t-max: 1e-11]",
)
@click.option(
    "--t-max",
    type=float,
    multiple=True,
    metavar="T",
    help="That train covers the times up to T. May be repeated.  [default with --cutoff: all]",
)
@options.plot
def bonds(run: Path, cutoff: float | None, t_max: tuple[float, ...], plot: Path | None) -> None:
    """Bond dimensions and bytes, by component and k."""
    from qttnegf.analysis import health, single_train
    from qttnegf.figures import checks as panels

    def compute(results: Results) -> Drawn:
        if cutoff is None and not t_max:
            table = health.bonds(results)
            return table, lambda: [[panels.bonds(results, table)]]
        share = single_train.PAPER_CUTOFF if cutoff is None else cutoff
        table = single_train.bonds(results, sorted(set(t_max)) or [results.t_end], share)
        return table, lambda: [panels.single_trains(results, table)]

    show(run, plot, compute)


@click.command()
@click.argument("run_a", type=Path)
@click.argument("run_b", type=Path)
@options.step
@options.plot
def compare(run_a: Path, run_b: Path, step: str | None, plot: Path | None) -> None:
    """The largest difference of each observable, μ and G in two runs."""
    from qttnegf.analysis import defaults
    from qttnegf.analysis.compare import differences, largest
    from qttnegf.analysis.results import open_results
    from qttnegf.analysis.table import write_csv
    from qttnegf.figures import checks as panels
    from qttnegf.figures import sheet

    with reporting():
        both = open_results(run_a), open_results(run_b)
        spacing = options.duration(both[0], "step", step)
        table = differences(*both, spacing or min(map(defaults.step, both)))
        if plot:
            sheet.save([[panels.differences(table)]], f"{run_a.name} and {run_b.name}", plot)
    write_csv(largest(table), sys.stdout)
    for results in both:
        require_converged(results)


COMMANDS = (health, convergence, bonds, compare)
