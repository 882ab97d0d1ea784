"""`qttnegf check`."""

import math
import os
from pathlib import Path

import click

from qttnegf.cli import options


@click.command()
@options.deck_argument
@options.set_option
@click.option("--ranks", type=options.rank_count, default=1, metavar="N", help="Plan for N ranks.")
@options.index_option
def check(deck: Path, settings: tuple[str, ...], ranks: int, index: int | None) -> None:
    """Validate DECK, and print its k-points and its estimated memory and time."""
    from qttnegf import solvers
    from qttnegf.deck import load_sweep
    from qttnegf.deck.advice import pulse_warnings
    from qttnegf.runner.resources import duration_text, machine_memory, memory_warnings, size_text

    sweep = load_sweep(deck, settings)
    nodes = math.ceil(ranks / (os.cpu_count() or 1))
    warnings: list[str] = []
    lines = [f"{deck} is valid" + (f": a sweep of {len(sweep)} points" if sweep.axes else "")]
    for point, found in sweep.decks(index).items():
        estimate = solvers.method(found.solver.method).estimate(found, ranks)
        warnings += [*memory_warnings(estimate, nodes * machine_memory()), *pulse_warnings(found)]
        model, size = found.model, found.model.size or []
        lines += [sweep.label(point)] if sweep.axes else []
        lines += [
            f"  model     {model.kind}, {model.approximation}, {'x'.join(map(str, size))}",
            f"  solver    {found.solver.method}, t_max = {found.solver.t_max:g}, "
            f"tolerance = {found.solver.tolerance:g}",
            f"  k-points  {estimate.points} of {math.prod(size)}",
            f"  memory    about {size_text(estimate.memory_bytes)} in all",
            f"  time      about {duration_text(estimate.seconds)} on {ranks} rank(s)",
        ]
    for warning in dict.fromkeys(warnings):
        click.echo(f"Warning: {warning}", err=True)
    click.echo("\n".join(lines))
