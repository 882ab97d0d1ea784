"""`qttnegf run`."""

import gc
import os
import sys
from pathlib import Path

import click

from qttnegf.cli import options
from qttnegf.errors import InputError
from qttnegf.parallel import launch, local
from qttnegf.parallel.launchers import launcher
from qttnegf.parallel.stop import PATIENCE_SECONDS, Stop
from qttnegf.parallel.threads import limit_threads_for_good

_MOST_RANKS_PER_CORE = 8


@click.command()
@options.deck_argument
@options.output_option
@options.set_option
@click.option(
    "--ranks",
    type=options.rank_count,
    default=1,
    metavar="N",
    help="Start N local MPI ranks. Under mpiexec or srun, the launcher's ranks are used.",
)
@options.index_option
@click.option(
    "--walltime",
    type=options.TimeLimit(),
    help="Write a checkpoint and exit 75 by then: 90s, 30m, 2h or 1-12:00:00.",
)
@click.option(
    "--checkpoint-every",
    type=options.Duration(),
    help="Time between checkpoints.  [default: 100 times what the last one took]",
)
@click.option(
    "--patience",
    type=options.Duration(),
    help="After a signal or --walltime, wait this long for the solver to pause for a checkpoint.  "
    f"[default: {PATIENCE_SECONDS:g}s]",
)
@click.option(
    "--stall",
    type=options.Duration(),
    help="Exit 75 if the solver does not pause for this long, as when a host is frozen or cut "
    "off.  [default: no limit]",
)
@click.option("--overwrite", is_flag=True, help="Discard the run that the folder holds.")
def run(
    deck: Path,
    output: Path | None,
    settings: tuple[str, ...],
    ranks: int,
    index: int | None,
    walltime: float | None,
    checkpoint_every: float | None,
    patience: float | None,
    stall: float | None,
    overwrite: bool,
) -> int:
    """Solve DECK. The same command again resumes the run, and a larger t_max extends it.

    Of a sweep, it runs the point --index, or else SLURM_ARRAY_TASK_ID, or else all in turn.
    """
    output = output or options.default_output(deck)
    if ranks > 1 and launcher().size == 1:
        if ranks > _MOST_RANKS_PER_CORE * (cores := os.cpu_count() or 1):
            raise InputError(f"--ranks {ranks} is far more than the {cores} cores here; use fewer")
        return local.start_ranks(launch.find_mpiexec(ranks), ranks, sys.argv[1:])

    stop = Stop(walltime, patience, stall)
    with stop.watching():
        limit_threads_for_good()
        with launch.abort_on_surprise(stop.communicator):
            from qttnegf.parallel.memory import keep_freed_memory
            from qttnegf.runner.sweep import run_file

            keep_freed_memory()
            gc.freeze()
            gc.set_threshold(2000)  # a solver's garbage is large, and must not wait
            run_file(deck, settings, output, index, overwrite, stop, checkpoint_every)
    launch.leave_quickly()
    return 0
