"""Draw the phonon window from FOLDER/relaxation_optical.run and FOLDER/relaxation_acoustic.run.

They are runs of the decks of those names in configs/, at any size. The thermal states that they are
compared with are solved here, and kept beside them.
"""

from pathlib import Path

import click
import numpy as np
from PIL import Image

import qttnegf
from qttnegf.figures import sheet

PICTURE = Path(__file__).parents[1] / "docs" / "figures" / "phonon_window.png"
SHARES_OF_THE_RUN = 0.05, 0.2, 0.5, 1.0


def cold_state(run, folder):
    """That of the final coupling and the initial temperature, whose occupations are no heat."""
    tables = run.deck.resolved()
    tables["phonon"][0]["g"] = tables["phonon"][0]["g"]["final"]
    tables["solver"]["t_max"] = 0.0
    return qttnegf.run(qttnegf.deck_from_dict(tables), folder, quiet=True)


def panels(kind, folder):
    run = qttnegf.open_run(folder / f"relaxation_{kind}.run")
    length, times = run.deck.model.size[0], run.t_end * np.array(SHARES_OF_THE_RUN)
    cold = cold_state(run, folder / f"cold_{kind}_{length}.run")
    excess, phonons = run.occupations(times) - cold.occupations([0.0]), run.phonon_modes(times[-1:])
    quanta = (phonons["n"] - cold.phonon_modes([0.0])["n"]).reshape(length, length)
    k = 2 * np.pi * np.arange(length) / length
    energies, window = -2 * np.add.outer(np.cos(k), np.cos(k)), np.nanmax(phonons["frequency"])
    above, quarter = energies > 1e-9, np.s_[: length // 2 + 1]
    inside, outside = above & (energies < window), energies > 2 * window
    for time, values in zip(times, excess, strict=True):
        print(
            f"{kind}, t = {time:g}: the mean excess is {values[inside].mean():.1e} below the "
            f"phonon's energy {window:.3f}, and {values[outside].mean():.1e} beyond twice that"
        )

    def in_energy(axes):
        axes.axvspan(0, window, color="0.9", label=r"$\epsilon_k < \max\,\Omega_r$")
        for time, values in zip(times, excess, strict=True):
            style = {"markersize": 1.5, "rasterized": True, "label": f"t = {time:g}"}
            axes.plot(energies[above], values[above], ".", **style)
        axes.set(title=f"{kind.title()}: excited electrons", xlabel=r"$\epsilon_k$")
        axes.set(ylabel=r"$n_k - n_k^\mathrm{cold}$", xlim=(0, 4))
        axes.legend(markerscale=5)

    def in_zone(title, values, letter, contours=False):
        def draw(axes):
            along = k[quarter] / np.pi
            sheet.color_map(axes, along, along, values[quarter, quarter])
            if contours:
                style = {"colors": "k", "linestyles": ":", "linewidths": 0.7}
                axes.contour(along, along, energies[quarter, quarter], [-window, window], **style)
            axes.set(title=title, xlabel=f"${letter}_x/\\pi$", ylabel=f"${letter}_y/\\pi$")
            axes.set_aspect("equal")

        return draw

    return length, [
        in_energy,
        in_zone(f"The same at t = {run.t_end:g}; dotted: the window", excess[-1], "k", True),
        in_zone(f"Excited phonons at t = {run.t_end:g}", quanta, "q"),
    ]


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
def main(folder):
    lengths, rows = zip(*(panels(kind, folder) for kind in ("optical", "acoustic")), strict=True)
    sizes = " and ".join(f"{length} × {length}" for length in dict.fromkeys(lengths))
    sheet.save(rows, f"Electrons and phonons after a quench of g, on {sizes} sites", PICTURE)
    # A palette makes the file a third as large.
    with Image.open(PICTURE) as picture:
        small = picture.convert("RGB").quantize(256, Image.Quantize.FASTOCTREE)
    small.save(PICTURE)


if __name__ == "__main__":
    main()
