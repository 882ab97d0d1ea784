"""The commands of `analyze` that tabulate a function of t and t′."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from qttnegf.cli.analyze import options
from qttnegf.cli.analyze.output import Drawn, show

if TYPE_CHECKING:
    from qttnegf.analysis.elements import Element
    from qttnegf.analysis.results import Results


def _two_time(
    element: Element, run: Path, k: str | None, step: str | None, plot: Path | None
) -> None:
    from qttnegf.analysis import routes
    from qttnegf.analysis.two_time import two_time_table
    from qttnegf.figures import two_time as panels
    from qttnegf.figures.labels import element_name

    def compute(results: Results) -> Drawn:
        momentum = None if k is None else routes.indices(k)
        table = two_time_table(results, element, momentum, options.times(results, step))
        symbol = "Σ" if element.self_energy else "G"
        if element.function == "boson":
            boson = element.boson(results.model)[1]
            symbol = "D" if boson.equation == "phonon" else "T" if boson.channel == "pair" else "χ"
        return table, lambda: panels.two_time(symbol + element_name(results, element), table)

    show(run, plot, compute)


@click.command()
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


@click.command()
@options.run
@options.momentum
@options.orbitals
@options.channel
@options.branch
@options.step
@options.plot
def boson(
    orbitals: list[int] | None, channel: str | None, branch: int | None, **given: Any
) -> None:
    """The same for χ or T (Hubbard), or the phonons' D."""
    from qttnegf.analysis.elements import Element

    _two_time(Element("boson", orbitals, channel, branch=branch), **given)


@click.command()
@options.run
@options.momentum
@options.orbitals
@options.anomalous
@options.step
@options.plot
def self_energy(orbitals: list[int] | None, anomalous: bool, **given: Any) -> None:
    """The same for Σ, without mean field and baths."""
    from qttnegf.analysis.elements import Element

    _two_time(Element.of_self_energy(orbitals, anomalous), **given)


COMMANDS = (green, boson, self_energy)
