"""Running a deck file, which may span a sweep."""

import os
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from qttnegf.deck import Deck, Sweep, load_sweep
from qttnegf.errors import InputError, NotConverged
from qttnegf.parallel.agree import on_root
from qttnegf.parallel.ranks import Ranks
from qttnegf.parallel.stop import Stop
from qttnegf.runner.loop import run_deck
from qttnegf.runner.report import Report
from qttnegf.runner.same_code import require_same_program
from qttnegf.store.sweeps import declare_sweep, point_folder


def _load(path: Path, settings: Sequence[str], index: int | None) -> tuple[Sweep, dict[int, Deck]]:
    sweep = load_sweep(path, settings)
    task = os.environ.get("SLURM_ARRAY_TASK_ID")
    if index is None and sweep.axes and task:
        if not task.isdecimal():
            raise InputError(f"SLURM_ARRAY_TASK_ID = {task!r}: give the number of a point")
        index = int(task)
    return sweep, sweep.decks(index)


def run_file(
    path: Path,
    settings: Sequence[str],
    output: Path,
    index: int | None,
    overwrite: bool,
    stop: Stop,
    checkpoint_every: float | None,
) -> None:
    """Run the chosen points in turn. One that does not converge does not hold up the others."""
    ranks = Ranks(stop.communicator)
    require_same_program(ranks)  # another program may not even understand our deck
    Deck.model_rebuild()  # on all ranks at once, or the others would hold up rank 0 later
    sweep, decks = on_root(ranks, partial(_load, path, settings, index))
    run = partial(run_deck, overwrite=overwrite, stop=stop, checkpoint_every=checkpoint_every)
    if not sweep.axes:
        run(decks[0], output)
        return

    on_root(ranks, partial(declare_sweep, output, sweep.axes))
    report, unconverged = Report(speaks=ranks.rank == 0, quiet=False), []
    for point, deck in decks.items():
        report.say(f"Sweep {sweep.label(point)}")
        try:
            run(deck, point_folder(output, point))
        except NotConverged as error:
            if len(decks) == 1:
                raise
            report.say(f"Not converged: {error}")
            unconverged.append(sweep.label(point))
    if unconverged:
        raise NotConverged(f"no convergence at {', '.join(unconverged)}")
