"""Draw the bond dimensions of docs/paper.md: python scripts/paper_bonds.py FOLDER.

The runs and their bonds are kept in FOLDER, and a second call reuses them.
"""

import json
import sys
from pathlib import Path

import numpy as np

import qttnegf
from qttnegf.figures import sheet

ROOT = Path(__file__).parents[1]
CUTOFF, PAPER_LARGEST = 1e-11, 122  # its largest bond is on 64 × 64 sites at t_max = 250
LENGTHS, ENDS = (4, 8, 16, 32, 64), (8, 16, 32, 64, 125, 250)
# One small lattice is also solved more tightly, to show how many bonds hold only the run's error.
TOLERANCE, CHECK = 1e-5, (8, 1e-7)
# The momenta on and inside the Fermi surface of 8 × 8 sites, in units of π/4. Outside it G^R is
# their mirror image, and G^< is so small that a relative cutoff would count the errors of the runs.
MOMENTA = [(x, y) for x in range(5) for y in range(x + 1) if x + y <= 4]
COMPONENTS = {"lesser": "$G^<$", "retarded": "$G^R$"}


def bonds(folder, length, tolerance=TOLERANCE, end=ENDS[-1]):
    """The largest bond of each train up to `end`, with axes (component, k)."""
    name = f"{length}-{tolerance:g}"
    table, output = folder / f"{name}-{end}.json", folder / f"{name}.run"
    if not table.exists():
        settings = [f"model.size=[{length},{length}]", f"solver.tolerance={tolerance}"]
        deck = qttnegf.load_deck(ROOT / "configs/paper_quench.toml", settings)
        run = qttnegf.open_run(output) if output.exists() else qttnegf.run(deck, output)
        momenta = [(k // 8).tolist() for k in np.multiply(MOMENTA, length) if not any(k % 8)]

        def largest(component, k):
            train = run.train(component, k=k, t_max=end, cutoff=CUTOFF)
            return max(len(core) for core in train.tensors)

        table.write_text(json.dumps([[largest(c, k) for k in momenta] for c in COMPONENTS]))
    found = np.array(json.loads(table.read_text()))
    print(f"{length} × {length} sites, tolerance {tolerance:g}, t_max = {end}:", *found)
    return found


def panel(title, xlabel, places, found, power, law):
    """Bonds against `places`, and the paper's power law through the first largest one."""

    def draw(axes):
        x = np.array(places)
        for number, label in enumerate(COMPONENTS.values()):
            largest = [row[number].max() for row in found]
            axes.loglog(x, largest, "o-", markersize=3, label=f"largest of {label}")
        axes.loglog(x, [row[0].mean() for row in found], "s-", markersize=3, label="mean of $G^<$")
        slope = found[0].max() * (x / x[0]) ** power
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
    bonds(folder, *CHECK)
    in_size = [bonds(folder, length) for length in LENGTHS]
    in_time = [bonds(folder, 32, end=end) for end in ENDS]
    panels = [
        panel("32 × 32 sites", "t_max", ENDS, in_time, 2 / 3, "2/3"),
        panel("t_max = 250", "L, of L × L sites", LENGTHS, in_size, 1 / 2, "1/2"),
    ]
    heading = f"G at filled k, as one train at cutoff {CUTOFF:g}: U = 0 → 1"
    sheet.save([panels], heading, ROOT / "docs/figures/bonds.png")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
