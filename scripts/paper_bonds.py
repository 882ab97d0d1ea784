"""Draw the bond dimensions of docs/paper.md: python scripts/paper_bonds.py FOLDER.

The runs and their bonds are kept in FOLDER, and a second call reuses them.
"""

import json
import sys
from pathlib import Path

import numpy as np

import qttnegf
from qttnegf.figures import sheet
from qttnegf.tt.train import Train, Truncation

ROOT = Path(__file__).parents[1]
PAPER_CUTOFF, PAPER_LARGEST = 1e-11, 122  # its largest bond is on 64 × 64 sites at t_max = 250
LOOSE_CUTOFF = 1e-8
# Runs as (length, tolerance, t_max). At tolerance 1e-4 they serve only the loose cutoff.
SMALL = [(4, 1e-5, 250), (8, 1e-5, 250), (16, 1e-7, 250)]
LARGE = [(32, 1e-4, 250), (64, 1e-4, 250)]
SHORT, ENDS = (32, 1e-7, 100), (8, 16, 32, 64, 100)
# The momenta on and inside the Fermi surface that all these lattices have, in units of π/2. Outside
# it G^< is so small that a relative cutoff would count the errors of the runs.
MOMENTA = [(0, 0), (1, 0), (1, 1), (2, 0)]


def bonds(folder, case, end, cutoff=PAPER_CUTOFF):
    """The largest bond of G^< up to `end`, with axes (this cutoff or the loose one, k)."""
    length, tolerance, t_max = case
    name = f"{length}-{tolerance:g}"
    table, output = folder / f"{name}-{end}.json", folder / f"{name}.run"
    if not table.exists():
        settings = [f"model.size=[{length},{length}]", f"solver.tolerance={tolerance}"]
        settings.append(f"solver.t_max={t_max}")
        deck = qttnegf.load_deck(ROOT / "configs/paper_quench.toml", settings)
        run, found = qttnegf.open_run(output) if output.exists() else qttnegf.run(deck, output), []
        for k in np.multiply(MOMENTA, length // 4).tolist():
            train = Train(run.train("lesser", k=k, t_max=end, cutoff=cutoff).tensors)
            found.append([train.max_bond, train.rounded(Truncation(LOOSE_CUTOFF)).max_bond])
        table.write_text(json.dumps(found))
    return np.transpose(json.loads(table.read_text()))


def panel(title, xlabel, places, tight, loose, power, law):
    """Bonds against `places`, and the paper's power law through the first largest one."""
    print(title, *(f"{at}: {row}" for at, row in zip(places, tight, strict=False)), sep="\n")
    print(f"at {LOOSE_CUTOFF:g}:", *loose)

    def draw(axes):
        x = np.array(places[: len(tight)])
        axes.loglog(x, np.max(tight, 1), "o-", markersize=3, label="largest")
        axes.loglog(x, np.mean(tight, 1), "o-", markersize=3, label="mean")
        label = f"largest, at cutoff {LOOSE_CUTOFF:g}"
        axes.loglog(places, np.max(loose, 1), "s-", markersize=3, label=label)
        slope = np.max(tight[0]) * (x / x[0]) ** power
        axes.plot(x, slope, "--", color="gray", label=f"paper's slope, {law}")
        axes.axhline(PAPER_LARGEST, linestyle=":", color="black", label="paper's largest, 122")
        axes.set(title=title, xlabel=xlabel, ylabel="bond dimension", ylim=(6, 600), xmargin=0.04)
        axes.minorticks_off()
        axes.set_xticks(places, map(str, places))
        ticks = (10, 20, 50, 100, 200, 500)
        axes.set_yticks(ticks, map(str, ticks))
        axes.legend(loc="upper left", ncols=2, columnspacing=1)

    return draw


def main(folder):
    folder.mkdir(exist_ok=True)

    def series(accurate, rough):
        tight, loose = zip(*(bonds(folder, *each) for each in accurate), strict=True)
        return tight, [*loose, *(bonds(folder, case, 250, LOOSE_CUTOFF)[0] for case in rough)]

    in_time = series([(SHORT, end) for end in ENDS], LARGE[:1])
    in_size = series([(case, 250) for case in SMALL], LARGE)
    lengths = [length for length, _, _ in SMALL + LARGE]
    panels = [
        panel("32 × 32 sites", "t_max", [*ENDS, 250], *in_time, 2 / 3, "2/3"),
        panel("t_max = 250", "L, of L × L sites", lengths, *in_size, 1 / 2, "1/2"),
    ]
    heading = f"Lesser G at four filled k, as one train at cutoff {PAPER_CUTOFF:g}: U = 0 → 1"
    sheet.save([panels], heading, ROOT / "docs/figures/bonds.png")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
