"""The options that the commands of `analyze` share."""

from __future__ import annotations

import math
from pathlib import Path
from typing import TYPE_CHECKING

import click

from qttnegf.errors import InputError

if TYPE_CHECKING:
    import numpy as np

    from qttnegf.analysis.results import Results
    from qttnegf.analysis.spectra import Where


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


def _range(
    ctx: click.Context, option: click.Parameter, text: str | None
) -> tuple[float, float, float] | None:
    if text is None:
        return None
    try:
        low, high, spacing = map(float, text.split(":"))
    except ValueError:
        low = high = spacing = math.nan
    if not (-math.inf < low <= high < math.inf and 0 < spacing < math.inf):
        raise InputError(
            f"--omega {text}: write MIN:MAX:STEP with MIN ≤ MAX and STEP > 0, as in -6:6:0.05"
        )
    return low, high, spacing


def _pair(ctx: click.Context, option: click.Parameter, text: str | None) -> list[int] | None:
    try:
        return None if text is None else [int(word) for word in text.split(",")]
    except ValueError:
        raise InputError(f"--orbitals {text}: give two whole numbers, as in 0,1") from None


def times(results: Results, step: float | None) -> np.ndarray:
    from qttnegf.analysis import defaults

    return results.every(step or defaults.step(results))


def where(results: Results, k: str | None, path: str | None) -> Where:
    from qttnegf.analysis import paths

    if k is not None and path is not None:
        raise InputError("give either --k or --path, not both")
    if path is not None:
        return paths.zone_path(results, path)
    return None if k is None else paths.momentum(k)


run = click.argument("run", type=Path)
step = click.option(
    "--step",
    type=float,
    callback=positive,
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
    type=click.Choice(["charge", "spin", "pair"]),
    help="Which boson.  [default: the first of these that the approximation has]",
)
path = click.option(
    "--path", metavar="G-X-M-G", help="Corners of the zone, such as G (Γ), X, M or K, or indices."
)
time = click.option(
    "--time",
    type=float,
    multiple=True,
    metavar="T",
    help="The centre of the window. May be repeated.  [default: suits the run]",
)
probe = click.option(
    "--probe",
    type=float,
    callback=positive,
    metavar="DELTA",
    help="Width of the probe exp(−t²/2δ²).  [default: 4 local, else 2; t_max/10 at most]",
)
window = click.option(
    "--window",
    type=float,
    callback=positive,
    metavar="SIGMA",
    help="Width of the Gaussian in t − t′.  [default: 10; t_max/5 at most]",
)
omega = click.option(
    "--omega",
    callback=_range,
    metavar="MIN:MAX:STEP",
    help="Frequencies; for electrons, counted from μ.  [default: suits the run]",
)
