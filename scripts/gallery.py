"""Run decks of configs/ into FOLDER, set their cost beside `qttnegf check`, and draw the gallery.

Without NAMES, all decks run but those of phonon_window.py. A run that is there already is
only drawn.
"""

import io
import shlex
import subprocess
import sys
from pathlib import Path

import click
from benchmarks.measure import run_deck
from PIL import Image

import qttnegf
from qttnegf import solvers
from qttnegf.deck import load_sweep
from qttnegf.solvers.causal.control.estimate import START_SECONDS

ROOT = Path(__file__).parents[1]
FIGURES = {
    "graphene": "spectrum --path 0.4,0.2-K-M --points 80 --time 38 --probe 6.5 --omega=-2:2:0.01",
    "semiconductor": "spectrum --path=-0.3-G-0.3 --points 61 --time 45:120:15fs --minus 20fs "
    "--probe 5fs --omega 0:1.8:0.01",
    "kink": "spectrum --path 0.14,0.14-0.28,0.28 --points 200 --time 48 --probe 12 "
    "--omega=-1.6:0.8:0.01",
    "trarpes": "spectrum --points 120 --probe 3.5fs --time 36fs --time 57fs --minus 15fs "
    "--omega=-3:3:0.02",
    "doublons": "observables",
    "mott_pump": "spectrum --path G-X-M-G --time 4 --time 90 --probe 0.9 --omega=-13:13:0.1",
    "melting": "observables",
    "higgs": "observables",
    "bath": "observables",
    "bethe": "observables",
    "flex": "boson-spectrum --channel spin --path G-K-M-G --omega 0:10:0.05",
    "harmonics": "harmonics",
    "thermalization": "occupations --path G-X-M-G",
}
_SECONDS_FOR_TWO_RANKS = 8  # shorter runs would mostly time the start of MPI


def measure(name: str, run: Path) -> None:
    path = ROOT / "configs" / f"{name}.toml"
    decks = list(load_sweep(path).decks().values())
    estimate = solvers.method(decks[0].solver.method).estimate
    ranks = (
        2
        if estimate(decks[0], 2).points > 1
        and estimate(decks[0], 1).seconds > _SECONDS_FOR_TWO_RANKS
        else 1
    )
    expected, found = (
        [estimate(deck, ranks) for deck in decks],
        run_deck(path, (), ranks, output=run),
    )
    # The points of a sweep share one start.
    seconds = sum(e.seconds for e in expected) - (len(decks) - 1) * START_SECONDS
    memory = max(e.memory_bytes for e in expected)
    print(
        f"{name:<16}{ranks} rank(s){found.seconds:8.1f} s{found.memory / 1e6:7.0f} MB"
        f"{found.stored / 1e6:7.0f} MB stored   check gives x{seconds / found.seconds:.2f} "
        f"the time and x{memory / found.memory:.2f} the memory",
        flush=True,
    )


def draw(name: str, run: Path) -> None:
    picture = ROOT / "docs" / "figures" / f"{name}.png"
    command = [sys.executable, "-m", qttnegf.__name__, "analyze", *shlex.split(FIGURES[name])]
    subprocess.run([*command, run, "--plot", picture], check=True, stdout=subprocess.DEVNULL)
    # A palette makes the file a third as large.
    Image.open(io.BytesIO(picture.read_bytes())).convert("RGB").quantize(
        256, Image.Quantize.FASTOCTREE
    ).save(picture)


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
@click.argument("names", nargs=-1)
def main(folder: Path, names: tuple[str, ...]) -> None:
    decks = sorted(path.stem for path in (ROOT / "configs").glob("*.toml"))
    for name in names or [deck for deck in decks if not deck.startswith("relaxation_")]:
        run = folder / f"{name}.run"
        if not run.exists():
            measure(name, run)
        if name in FIGURES:
            draw(name, run)


if __name__ == "__main__":
    main()
