"""What `analyze` prints: a table on standard output; warnings and progress on standard error."""

from __future__ import annotations

import gc
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import click

from qttnegf.errors import NotConverged, QttnegfError

if TYPE_CHECKING:
    from qttnegf.analysis.results import Results
    from qttnegf.analysis.table import Table
    from qttnegf.figures.sheet import Rows
    from qttnegf.parallel.ranks import Ranks

Drawn = tuple["Table", Callable[[], "Rows"]]
"""A table, and what makes the panels of its figure."""


@contextmanager
def reporting(speaks: bool = True) -> Iterator[None]:
    """Show progress, and give warnings and failed writes as plain sentences."""
    from qttnegf.analysis import progress
    from qttnegf.analysis.results import AnalysisWarning

    # Imports and figures make a million objects that stay, and each collection would visit them.
    thresholds = gc.get_threshold()
    gc.set_threshold(200_000)
    try:
        with progress.showing(speaks), warnings.catch_warnings():
            warnings.simplefilter("default" if speaks else "ignore", AnalysisWarning)
            # What one library deprecates in another is nothing that a user can act on.
            warnings.simplefilter("ignore", DeprecationWarning)
            warnings.showwarning = lambda text, *_: click.echo(f"Warning: {text}", err=True)
            yield
    except OSError as error:
        if error.errno is None:
            raise
        # Only the opening of a file names it. A disk that fills up fails a later write.
        name = error.filename or "a table or figure"
        raise QttnegfError(f"cannot write {name}: {error.strerror}") from None
    finally:
        gc.set_threshold(*thresholds)


def require_converged(results: Results) -> None:
    if results.status == "not converged":
        raise NotConverged("the run did not converge, so these values are not to be trusted")


def show(
    run: Path, plot: Path | None, compute: Callable[[Results], Drawn], ranks: Ranks | None = None
) -> None:
    """Print the table of a run, or of every point of a sweep, and draw it if asked.

    All `ranks` compute, and the first one speaks.
    """
    from qttnegf.analysis.results import open_results, warn
    from qttnegf.analysis.sweeps import combine
    from qttnegf.analysis.table import write_csv
    from qttnegf.figures import labels, sheet
    from qttnegf.figures.sweeps import sweep_figure
    from qttnegf.store import is_sweep

    results, speaks = None, ranks is None or ranks.rank == 0
    with reporting(speaks):
        if is_sweep(run):
            combined = combine(run, lambda point: compute(point)[0])
            for line in combined.left_out:
                warn(line)
            drawn: Drawn = combined.table(), lambda: sweep_figure(combined)
            heading = combined.heading
        else:
            results = open_results(run)
            drawn, heading = compute(results), labels.heading(results)
        table, figure = drawn
        if plot and speaks:
            sheet.save(figure(), heading, plot, results.deck.units if results else None)
    if speaks:
        write_csv(table, sys.stdout)
    if results is not None:
        require_converged(results)
