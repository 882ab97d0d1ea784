"""Benchmark the causal solver. Run it on an idle machine, through `make bench`.

Every ratio compares runs of this one invocation. Times are wall times of whole commands. Errors
are against a reference table, or else against a run of ours at a much tighter tolerance.

\b
long            square_long on one rank and on two, and against --baseline
released        square_long against the checkout --released
cells           a chain in cells of two sites, against the simple cell
channels        t-matrix and flex against gw
time, points    the growth of the cost with t_max and with the lattice
rate            the products with the history against BLAS
pulse           chain_pulse against --nessi
cluster         four sites in GW against --nessi-cluster
holstein        a quench on the Bethe lattice against --nessi-holstein
superconductor  an ordered Bethe lattice against --hnessi
lattice         a kicked square lattice against --hnessi-lattice
hot             a hot quench to t = 1024 and to 2048
traffic         a model of paper_quench on up to 512 ranks, from the messages of a small run
bethe           NESSi 2.0's example, second Born on the Bethe lattice, also with --released
paper_quench, paper_floquet, melting, thermalization, higgs
                whole runs of these decks in configs/, also with --released

Without ROWS, all but hot, traffic and the decks of configs/ run.
The rows long, time, points, rate and pulse take no notice of --t-max and --set.
"""

from functools import partial
from pathlib import Path

import click
from benchmarks import costs, peers
from benchmarks.rate import show_history_rate
from benchmarks.report import Options
from benchmarks.traffic import traffic

ROWS = {
    "long": costs.long,
    "released": costs.released,
    "cells": costs.cells,
    "channels": costs.channels,
    "time": costs.growth_with_time,
    "points": costs.growth_with_points,
    "rate": lambda options: show_history_rate(),
    "pulse": peers.pulse,
    "cluster": peers.cluster,
    "holstein": peers.holstein,
    "superconductor": peers.superconductor,
    "lattice": peers.lattice,
    "bethe": partial(costs.example, costs.DECKS / "bethe.toml", 1),
}
RANKS = {"paper_quench": 2, "paper_floquet": 2, "melting": 2, "thermalization": 2, "higgs": 1}
SLOW = {
    name: partial(costs.example, costs.CONFIGS / f"{name}.toml", n) for name, n in RANKS.items()
}
SLOW |= {"hot": costs.hot, "traffic": traffic}

PROGRAM = click.Path(exists=True, dir_okay=False, executable=True, path_type=Path)
FOLDER = click.Path(exists=True, file_okay=False, path_type=Path)


def checkout(context: click.Context, option: click.Parameter, path: Path | None) -> Path | None:
    # Python would fall back on the installed package, and the row would compare it with itself.
    if path and not (path / "qttnegf" / "__init__.py").exists():
        raise click.BadParameter(f"{path} holds no package qttnegf.")
    return path


def peer_settings(
    context: click.Context, option: click.Parameter, changes: tuple[str, ...]
) -> dict[str, float]:
    settings = {}
    for name, _, value in (change.partition("=") for change in changes):
        if name not in peers.SETTINGS:
            raise click.BadParameter(f"{name} is none of {', '.join(sorted(peers.SETTINGS))}.")
        settings[name] = click.FLOAT(value, option, context)
    return settings


@click.command(help=__doc__)
@click.argument("rows", nargs=-1, type=click.Choice([*ROWS, *SLOW]), metavar="[ROWS]...")
@click.option(
    "--repeats",
    type=click.IntRange(1),
    default=5,
    show_default=True,
    help="Runs of ours to take the median of. A peer runs once.",
)
@click.option("--t-max", type=click.FloatRange(0, min_open=True), help="Stop both sides here.")
@click.option("--set", "changes", multiple=True, metavar="KEY=VALUE", help="Change our numerics.")
@click.option(
    "--peer-set",
    "peer_changes",
    multiple=True,
    callback=peer_settings,
    metavar="KEY=VALUE",
    help="Change a numerical setting of a peer, such as h=0.02.",
)
@click.option("--keep", type=FOLDER, help="Keep the runs of the decks in configs/ here.")
@click.option("--baseline", help="A command that prints t, e_kin and e_int of square_long as CSV.")
@click.option("--released", type=FOLDER, callback=checkout, help="A checkout of an older qttnegf.")
@click.option("--nessi", type=PROGRAM, help="NESSi's gw.x.")
@click.option(
    "--nessi-launch", default="mpirun -n 2", show_default=True, help="What starts gw.x and Main.x."
)
@click.option("--nessi-cluster", type=PROGRAM, help="NESSi's hubbard_chain_gw.x.")
@click.option("--nessi-holstein", type=PROGRAM, help="Holstein_bethe_Migdal.x; see nessi.py.")
@click.option("--hnessi", type=PROGRAM, help="H-NESSi's SC.x, changed as hnessi.py says.")
@click.option("--hnessi-lattice", type=PROGRAM, help="Main.x of H-NESSi's mpi_example.")
@click.option(
    "--core-seconds",
    type=click.FloatRange(0, min_open=True),
    help="Twice the time of paper_quench on two ranks. Without it, traffic runs that deck.",
)
@click.option("--memory", type=float, metavar="GB", help="The memory of that same run.")
def main(rows: tuple[str, ...], **options) -> None:
    for name in rows or ROWS:
        (ROWS | SLOW)[name](Options(**options))


if __name__ == "__main__":
    main()
