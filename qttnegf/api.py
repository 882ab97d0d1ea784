"""The public functions: from a deck to a run, and from a folder to its results."""

from pathlib import Path

from qttnegf.analysis.results import open_results
from qttnegf.deck import Deck, deck_from_dict, load_deck
from qttnegf.run_view import Run

__all__ = ["Deck", "Run", "deck_from_dict", "load_deck", "open_run", "run"]


def open_run(path: str | Path) -> Run:
    """Open a run directory of either solver. Warns if the run is not finished."""
    return Run(open_results(path))


def run(deck: Deck, output: str | Path, *, overwrite: bool = False, quiet: bool = False) -> Run:
    """Solve `deck` into the directory `output`, resuming or extending what is there, and open it.

    Raises `NotConverged` if the tolerance is not reached, and `InputError` if `output` holds other
    physics, unless `overwrite` is set.
    """
    from qttnegf.runner import run_deck

    run_deck(deck, Path(output), overwrite=overwrite, quiet=quiet)
    return open_run(output)
