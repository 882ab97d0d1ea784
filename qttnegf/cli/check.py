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
    """Validate DECK, and print its pulses, its k-points and its estimated memory and time."""
    from qttnegf import solvers
    from qttnegf.deck import load_sweep
    from qttnegf.deck.advice import deck_warnings
    from qttnegf.deck.light import light_summary
    from qttnegf.deck.summary import model_summary
    from qttnegf.runner.resources import duration_text, machine_memory, memory_warnings, size_text

    sweep = load_sweep(deck, settings)
    nodes = math.ceil(ranks / (os.cpu_count() or 1))
    warnings: list[str] = []
    lines = [f"{deck} is valid" + (f": a sweep of {len(sweep)} points" if sweep.axes else "")]
    for point, found in sweep.decks(index).items():
        estimate = solvers.method(found.solver.method).estimate(found, ranks)
        warnings += [*memory_warnings(estimate, nodes * machine_memory()), *deck_warnings(found)]
        lines += [sweep.label(point)] if sweep.axes else []
        described = model_summary(found) | light_summary(found)
        lines += [f"  {heading:10}{text}" for heading, text in described.items()]
        t_max = found.solver.t_max
        end = f" ({t_max * found.units.femtoseconds:.4g} fs)" if found.units else ""
        end = end if t_max else " (the thermal state alone)"
        lines += [
            f"  solver    {found.solver.method}, t_max = {t_max:g}{end}, "
            f"tolerance = {found.solver.tolerance:g}",
            f"  k-points  {estimate.points} of {math.prod(found.model.size or [])}",
            f"  memory    about {size_text(estimate.memory_bytes)} in all",
            f"  time      about {duration_text(estimate.seconds)} on {ranks} rank(s)",
        ]
    for warning in dict.fromkeys(warnings):
        click.echo(f"Warning: {warning}", err=True)
    click.echo("\n".join(lines))
