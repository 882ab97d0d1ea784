"""`qttnegf analyze`. The numerics are imported only once a subcommand runs."""

from __future__ import annotations

import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from qttnegf.cli import analyze_options as options
from qttnegf.cli import analyze_response
from qttnegf.cli.analyze_output import Drawn, reporting, require_converged, show
from qttnegf.parallel.launch import THREAD_VARIABLES

if TYPE_CHECKING:
    from qttnegf.analysis.elements import Element
    from qttnegf.analysis.results import Results


class _Analyze(click.Group):
    """Takes `analyze RUN` for `analyze standard RUN`."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        if args and args[0] not in (*self.commands, *ctx.help_option_names):
            # A misspelled command, followed by its run, should be reported as one.
            followed = any(Path(word).is_dir() for word in args[1:])
            if args[0].startswith("-") or Path(args[0]).exists() or not followed:
                args = ["standard", *args]
        return super().parse_args(ctx, args)


@click.group(
    cls=_Analyze, commands=analyze_response.COMMANDS, subcommand_metavar="[COMMAND] RUN [OPTIONS]"
)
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
def standard(run: Path, output: Path | None, extension: str) -> None:
    """Write the standard tables and figures (the default)."""
    # Two processes share the work, and small products gain nothing from threads.
    for variable in THREAD_VARIABLES:
        os.environ.setdefault(variable, "1")

    from qttnegf.analysis.report import standard_report
    from qttnegf.analysis.results import open_results
    from qttnegf.analysis.sweeps import sweep_report
    from qttnegf.store import is_sweep

    with reporting():
        results = None if is_sweep(run) else open_results(run)
        report = sweep_report(run) if results is None else standard_report(results)
        names = report.write(output or run, extension)
    click.echo("\n".join(report.summary))
    click.echo(f"Wrote into {output or run}: {', '.join(names)}", err=True)
    if results is not None:
        require_converged(results)


@analyze.command()
@options.run
@options.step
@options.plot
def observables(run: Path, step: float | None, plot: Path | None) -> None:
    """Density, energies, double occupation, current, order, heat."""
    from qttnegf.analysis import panels, sheet
    from qttnegf.analysis.observables import observables

    def compute(results: Results) -> Drawn:
        table = observables(results, options.times(results, step))
        return table, lambda: sheet.in_rows(panels.dynamics(results, table))

    show(run, plot, compute)


@analyze.command()
@options.run
@options.step
@options.path
@options.plot
def occupations(run: Path, step: float | None, path: str | None, plot: Path | None) -> None:
    """n_k(t) in the whole zone, or along a path."""
    from qttnegf.analysis import panels, paths
    from qttnegf.analysis.observables import occupations, occupations_table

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


def _two_time(
    element: Element, run: Path, k: str | None, step: float | None, plot: Path | None
) -> None:
    from qttnegf.analysis import panels, paths
    from qttnegf.analysis.two_time import two_time_table

    def compute(results: Results) -> Drawn:
        momentum = None if k is None else paths.momentum(k)
        table = two_time_table(results, element, momentum, options.times(results, step))
        symbol = "G"
        if element.function == "boson":
            boson = element.boson(results.model)[1]
            symbol = "D" if boson.equation == "phonon" else "T" if boson.channel == "pair" else "χ"
        return table, lambda: panels.two_time(symbol + panels.element_name(results, element), table)

    show(run, plot, compute)


@analyze.command()
@options.run
@options.momentum
@options.orbitals
@options.anomalous
@options.step
@options.plot
def green(orbitals: list[int] | None, anomalous: bool, **given: Any) -> None:
    """Retarded and lesser G(t,t′) for t′ ≤ t."""
    from qttnegf.analysis.elements import Element

    _two_time(Element.of_green(orbitals, anomalous), **given)


@analyze.command()
@options.run
@options.momentum
@options.orbitals
@options.channel
@options.step
@options.plot
def boson(orbitals: list[int] | None, channel: str | None, **given: Any) -> None:
    """The same for χ or T (Hubbard), or D (Holstein)."""
    from qttnegf.analysis.elements import Element

    _two_time(Element("boson", orbitals, channel), **given)


@analyze.command()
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
    from qttnegf.analysis import defaults, panels, spectra
    from qttnegf.analysis.elements import Element
    from qttnegf.analysis.results import even_grid

    def compute(results: Results) -> Drawn:
        where = options.where(results, **place)
        width = probe or defaults.probe(results, where is None)
        times = time or defaults.probe_times(results, width, where is None)
        grid = even_grid(*omega) if omega else defaults.electron_range(results, width)
        element = Element.of_green(orbitals, anomalous)
        found = spectra.photoemission(results, times, width, grid, where, element)
        return found.table(), lambda: panels.electron_spectra(results, found)

    show(run, plot, compute)


@analyze.command()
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
    from qttnegf.analysis import defaults, panels, spectra
    from qttnegf.analysis.elements import Element
    from qttnegf.analysis.results import even_grid

    def compute(results: Results) -> Drawn:
        where, width = options.where(results, **place), window or defaults.window(results)
        times = time or defaults.probe_times(results, width / 2, where is None)
        grid = even_grid(*omega) if omega else defaults.boson_range(results, width)
        element = Element("boson", orbitals, channel)
        found = spectra.boson_spectra(results, times, width, grid, where, element)
        return found.table(), lambda: panels.boson_spectra(results, found)

    show(run, plot, compute)


@analyze.command()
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
    from qttnegf.analysis import defaults, panels, spectra

    def compute(results: Results) -> Drawn:
        where, width = options.where(results, **place), window or defaults.window(results)
        times = time or defaults.probe_times(results, width / 2, where is None)
        table = spectra.phonon_frequencies(results, times, width, where)
        return table, lambda: [[panels.phonon_frequencies(results, table, where)]]

    show(run, plot, compute)


@analyze.command()
@options.run
@options.step
@options.plot
def health(run: Path, step: float | None, plot: Path | None) -> None:
    """Conservation laws and sum rules, against the tolerance."""
    from qttnegf.analysis import panels
    from qttnegf.analysis.health import examine
    from qttnegf.analysis.observables import observables

    def compute(results: Results) -> Drawn:
        found = examine(results, observables(results, options.times(results, step)))
        click.echo(f"verdict: {found.verdict}", err=True)
        return found.table(), lambda: [panels.health(found)]

    show(run, plot, compute)


@analyze.command()
@options.run
@options.plot
def convergence(run: Path, plot: Path | None) -> None:
    """The solver's error in each panel or iteration."""
    from qttnegf.analysis import panels

    def compute(results: Results) -> Drawn:
        table = results.solution.convergence()
        return table, lambda: [[panels.convergence(table)]]

    show(run, plot, compute)


@analyze.command()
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
    from qttnegf.analysis import health, panels, single_train

    def compute(results: Results) -> Drawn:
        if cutoff is None and not t_max:
            table = health.bonds(results)
            return table, lambda: [[panels.bonds(results, table)]]
        share = single_train.PAPER_CUTOFF if cutoff is None else cutoff
        table = single_train.bonds(results, sorted(set(t_max)) or [results.t_end], share)
        return table, lambda: [panels.single_trains(results, table)]

    show(run, plot, compute)


@analyze.command()
@click.argument("run_a", type=Path)
@click.argument("run_b", type=Path)
@options.step
@options.plot
def compare(run_a: Path, run_b: Path, step: float | None, plot: Path | None) -> None:
    """The largest difference of each observable in two runs."""
    from qttnegf.analysis import defaults, panels, sheet
    from qttnegf.analysis.compare import differences, largest
    from qttnegf.analysis.results import open_results
    from qttnegf.analysis.table import write_csv

    with reporting():
        both = open_results(run_a), open_results(run_b)
        table = differences(*both, step or min(map(defaults.step, both)))
        if plot:
            sheet.save([[panels.differences(table)]], f"{run_a.name} and {run_b.name}", plot)
    write_csv(largest(table), sys.stdout)
    for results in both:
        require_converged(results)
