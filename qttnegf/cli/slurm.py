"""`qttnegf slurm`."""

from pathlib import Path

import click

from qttnegf.cli import options


@click.command()
@options.deck_argument
@options.output_option
@options.set_option
@click.option(
    "--ranks",
    type=options.rank_count,
    metavar="N",
    help="MPI ranks of each job.  [default: from the estimate]",
)
@click.option(
    "--walltime",
    type=options.TimeLimit(),
    help="Time limit of each attempt: 30m, 2h or 1-12:00:00.  [default: from the estimate]",
)
@click.option(
    "--max-array-size",
    type=click.IntRange(1),
    default=1001,
    show_default=True,
    metavar="N",
    help="The site's MaxArraySize. A larger sweep gives each task several points.",
)
def slurm(
    deck: Path,
    output: Path | None,
    settings: tuple[str, ...],
    ranks: int | None,
    walltime: float | None,
    max_array_size: int,
) -> None:
    """Print an sbatch script that runs DECK to its end, requeueing itself as needed.

    \b
    A sweep becomes a job array. Give your site's options to sbatch:
      qttnegf slurm deck.toml > job.sh && sbatch --partition=long job.sh
    """
    from qttnegf.runner.sbatch import sbatch_script

    output = output or options.default_output(deck)
    click.echo(sbatch_script(deck, settings, output, ranks, walltime, max_array_size), nl=False)
