"""The public functions: from a deck to a run, and from a folder to its results."""

from pathlib import Path
from typing import TYPE_CHECKING

from qttnegf.analysis.results import open_results
from qttnegf.deck import Deck, deck_from_dict, load_deck
from qttnegf.run_view import Run
from qttnegf.sweep_view import Sweep

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

__all__ = ["Deck", "Run", "Sweep", "deck_from_dict", "load_deck", "open_run", "open_sweep", "run"]


def open_run(path: str | Path) -> Run:
    """Open a run of either solver, as of its last checkpoint. Warns if it is not finished.

    Parameters
    ----------
    path
        The run's folder.

    Returns
    -------
    Run

    Raises
    ------
    InputError
        If the folder holds no run, or one with no real times yet.

    Examples
    --------
    >>> model = {"kind": "hubbard", "approximation": "gw", "size": [2], "beta": 1.0, "U": 0.0}
    >>> deck = qttnegf.deck_from_dict({"model": model, "solver": {"t_max": 1.0}})
    >>> _ = qttnegf.run(deck, "dimer.run", quiet=True)
    >>> qttnegf.open_run("dimer.run")
    <Run of the hubbard model, finished at t = 1>
    """
    return Run(open_results(path))


def open_sweep(path: str | Path) -> Sweep:
    """Open the folder of a sweep, whose points need not all have been run.

    Parameters
    ----------
    path
        The folder that `qttnegf run` made of a deck with a [sweep].

    Returns
    -------
    Sweep
        Its own examples show its use.

    Raises
    ------
    InputError
        If the folder holds no sweep.

    Examples
    --------
    >>> qttnegf.open_sweep("missing.run")
    Traceback (most recent call last):
    qttnegf.errors.InputError: ...missing.run is not a sweep: it does not exist
    """
    return Sweep(path)


def run(
    deck: Deck,
    output: str | Path,
    *,
    overwrite: bool = False,
    quiet: bool = False,
    comm: "Intracomm | None" = None,
) -> Run:
    """Solve `deck` into the directory `output`, resuming or extending what is there, and open it.

    Parameters
    ----------
    deck, output
        What to solve, and the run's folder.
    overwrite
        Discard the run that the folder holds.
    quiet
        Print no progress. Warnings then come as `UserWarning`.
    comm
        The mpi4py communicator to solve on. All its ranks make this call, with the same deck and
        folder. The default is all ranks that mpiexec or srun started, and `MPI.COMM_SELF` lets
        each rank solve a deck of its own.

    Returns
    -------
    Run

    Raises
    ------
    NotConverged
        If the tolerance is not reached.
    InputError
        If `output` holds other physics, or if the ranks differ in their decks or folders.

    Examples
    --------
    The second call goes on from where the first one ended.

    >>> model = {"kind": "hubbard", "approximation": "gw", "size": [2], "beta": 1.0, "U": 0.5}
    >>> for t_max in (1.0, 2.0):
    ...     deck = qttnegf.deck_from_dict({"model": model, "solver": {"t_max": t_max}})
    ...     print(qttnegf.run(deck, "dimer.run", quiet=True).t_end)
    1.0
    2.0
    """
    from qttnegf.runner import run_deck

    run_deck(deck, Path(output), overwrite=overwrite, quiet=quiet, communicator=comm)
    return open_run(output)
