"""The options that the commands of `analyze` share."""

from __future__ import annotations

import math
import re
from pathlib import Path
from typing import TYPE_CHECKING

import click

from qttnegf.cli.options import rank_count
from qttnegf.errors import InputError

if TYPE_CHECKING:
    import numpy as np

    from qttnegf.analysis.results import Results
    from qttnegf.analysis.spectra import Where
    from qttnegf.deck.units import Kind


def positive(ctx: click.Context, option: click.Parameter, value: float | None) -> float | None:
    from qttnegf.analysis.results import require_positive

    if value is not None:
        require_positive(f"--{option.name}", value)
    return value


def _figure(ctx: click.Context, option: click.Parameter, value: Path | None) -> Path | None:
    from qttnegf.figures.sheet import require_format

    if value is not None:
        require_format(value)
    return value


def _pair(ctx: click.Context, option: click.Parameter, text: str | None) -> list[int] | None:
    try:
        return None if text is None else [int(word) for word in text.split(",")]
    except ValueError:
        raise InputError(f"--orbitals {text}: give two whole numbers, as in 0,1") from None


def instant(results: Results, text: str | None, option: str = "minus") -> float | None:
    """A time, bare or with its unit."""
    from qttnegf.deck.units import TIME

    return None if text is None else _numbers(results, option, text, TIME, (1,), "12")[0]


def duration(results: Results, option: str, text: str | None) -> float | None:
    from qttnegf.analysis.results import require_positive

    if (value := instant(results, text, option)) is not None:
        require_positive(f"--{option}", value)
    return value


def times(results: Results, step: str | None) -> np.ndarray:
    from qttnegf.analysis import defaults

    return results.every(duration(results, "step", step) or defaults.step(results))


def centres(results: Results, texts: tuple[str, ...]) -> list[float]:
    """Each text is a time, or a range of them."""
    from qttnegf.deck.units import TIME

    found = (_numbers(results, "time", text, TIME, (1, 3), "12 or 10:40:5") for text in texts)
    return [float(time) for times in found for time in times]


def frequencies(results: Results, text: str | None) -> np.ndarray | None:
    from qttnegf.deck.units import FREQUENCY

    return None if text is None else _numbers(results, "omega", text, FREQUENCY, (3,), "-6:6:0.05")


def _numbers(
    results: Results, option: str, text: str, kind: Kind, counts: tuple[int, ...], example: str
) -> np.ndarray:
    """A number, or those of MIN:MAX:STEP. A unit at the end holds for all that have none."""
    import numpy as np

    from qttnegf.analysis.results import even_grid
    from qttnegf.deck import units

    words = [word.strip() for word in text.split(":")]
    unit = words[-1].lstrip("+-.0123456789") if units.has_unit(words[-1]) else ""
    form = (
        "MIN:MAX:STEP with MIN ≤ MAX and STEP > 0"
        if len(words) > 1 or 1 not in counts
        else "a number"
    )
    advice = InputError(f"--{option} {text}: write {form}, as in {example}")
    if len(words) not in counts or not all(re.match(r"[-+−]?\.?\d", word) for word in words):
        raise advice
    try:
        with_units = (word if units.has_unit(word) else word + unit for word in words)
        values = [units.number(word, kind, results.deck.units) for word in with_units]
    except InputError as error:
        raise InputError(f"--{option} {text}: {error}") from None
    if len(values) == 1:
        return np.array(values)
    low, high, spacing = values
    if not (-math.inf < low <= high < math.inf and 0 < spacing < math.inf):
        raise advice
    return even_grid(low, high, spacing)


def where(
    results: Results,
    k: str | None,
    path: str | None,
    momentum: str | None = None,
    points: int | None = None,
) -> Where:
    from qttnegf.analysis import paths, routes

    given = {"--k": k, "--momentum": momentum, "--path": path or points}
    if len(named := [name for name, value in given.items() if value is not None]) > 1:
        raise InputError(f"give either {named[0]} or {named[1]}, not both")
    if momentum is not None or points is not None:
        results.require_momenta()
    if momentum is not None:
        return paths.Momenta(routes.named_momentum(results.deck, momentum)[None])
    if points is not None:
        return paths.zone_line(results.deck, path, points)
    if path is not None:
        return paths.zone_path(results, path)
    return None if k is None else routes.indices(k)


run = click.argument("run", type=Path)
step = click.option(
    "--step",
    metavar="DT",
    help="Times are 0, DT, 2DT, …  [default: suits the run]",
)
plot = click.option(
    "--plot", type=Path, callback=_figure, metavar="FILE", help="Also draw a png, pdf or svg."
)
momentum = click.option(
    "--k", metavar="3,2", help="Momentum indices j, for k = 2πj/L.  [default: the local function]"
)
orbitals = click.option(
    "--orbitals",
    callback=_pair,
    metavar="A,B",
    help="The element between two orbitals, counted from 0.  [default: the mean of the diagonal]",
)
anomalous = click.option("--anomalous", is_flag=True, help="The part of G that the order creates.")
channel = click.option(
    "--channel",
    type=click.Choice(["charge", "spin", "pair", "phonon"]),
    help="Which boson.  [default: the first of these that the approximation has]",
)
branch = click.option(
    "--branch",
    type=int,
    metavar="N",
    help="Of the phonons, counted from 0.  [default: the mean of all]",
)
path = click.option(
    "--path",
    metavar="G-X-M-G",
    help="Corners of the zone, such as G (Γ), X, M or K; indices; or fractions, as in 0.25,1/3.",
)
time = click.option(
    "--time",
    multiple=True,
    metavar="T",
    help="The centre of the window, or a scan such as 10:40:5. May be repeated.  "
    "[default: suits the run]",
)
probe = click.option(
    "--probe", metavar="DELTA", help="Width of the probe exp(−t²/2δ²).  [default: suits the run]"
)
window = click.option(
    "--window", metavar="SIGMA", help="Width of the Gaussian in t − t′.  [default: suits the run]"
)
omega = click.option(
    "--omega",
    metavar="MIN:MAX:STEP",
    help="Frequencies; for electrons, counted from μ.  [default: suits the run]",
)
ranks = click.option(
    "--ranks",
    type=rank_count,
    default=1,
    metavar="N",
    help="Share the momenta among N local MPI ranks. Under mpiexec or srun, theirs are used.",
)
