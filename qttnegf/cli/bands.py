"""`qttnegf bands`."""

import sys
from pathlib import Path

import click

from qttnegf.cli import options
from qttnegf.cli.analyze import options as analyze_options
from qttnegf.cli.analyze.output import reporting
from qttnegf.errors import InputError


@click.command()
@options.deck_argument
@options.set_option
@options.index_option
@click.option(
    "--kpoints", type=Path, metavar="FILE", help="Use the points of a Wannier90 _band.kpt."
)
@click.option(
    "--path", metavar="G-K-M-G", help="Corners of the zone.  [default: the lattice's usual path]"
)
@analyze_options.plot
def bands(
    deck: Path,
    settings: tuple[str, ...],
    index: int | None,
    kpoints: Path | None,
    path: str | None,
    plot: Path | None,
) -> None:
    """Print the free bands of DECK before t = 0, as point, band, energy.

    Points and bands count from 0. Energies have no interaction, and are not counted from μ.
    """
    from qttnegf.analysis.bands import bands_table, free_bands
    from qttnegf.analysis.paths import zone_line
    from qttnegf.analysis.table import write_csv
    from qttnegf.deck import load_sweep
    from qttnegf.deck.wannier90.points import read_momenta
    from qttnegf.figures import sheet
    from qttnegf.figures.bands import bands_panel

    if kpoints is not None and path is not None:
        raise InputError("give either --kpoints or --path, not both")
    sweep = load_sweep(deck, settings)
    if index is None and len(sweep) > 1:
        raise InputError(f"{deck} is a sweep of {len(sweep)} points; pick one with --index")
    (found,) = sweep.decks(index).values()
    model, crystal = found.model, found.crystal_model()
    if model.size is None:
        edge = found.problem().half_bandwidth
        raise InputError(f"the Bethe lattice has no momenta; its band is a semicircle to ±{edge:g}")

    if kpoints is None:
        line = zone_line(found, path)
        energies = free_bands(crystal, line.momenta)
    else:
        line, energies = None, free_bands(crystal, read_momenta(kpoints, crystal.dimension))
    if plot:
        panel = bands_panel(found, energies, line, model.mu if model.density is None else None)
        with reporting():
            sheet.save([[panel]], f"Free bands of {found.material or deck.name}", plot, found.units)
    write_csv(bands_table(energies, line), sys.stdout)
