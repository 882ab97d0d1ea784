"""Draw the bond dimensions of docs/paper.md: python scripts/paper_bonds.py FOLDER.

The runs and their tables are kept in FOLDER, and a second call reuses them.
"""

import subprocess
import sys
from pathlib import Path

import numpy as np

from qttnegf.figures import sheet

ROOT = Path(__file__).parents[1]
CUTOFF, TOLERANCE = 1e-11, 1e-7
LENGTH, ENDS = 8, (4, 8, 16, 32, 64, 128)
END, LENGTHS = 32, (4, 6, 8, 12, 16)
# The paper's largest bond on 64 × 64 sites at t_max = 250.
PAPER_LARGEST = 122


def bonds(folder, length, ends):
    """The table of `analyze bonds` for the paper's quench on length × length sites."""
    run, table = folder / f"{length}.run", folder / f"{length}.csv"
    if not table.exists():
        command = [sys.executable, "-m", "qttnegf"]
        settings = [f"model.size=[{length},{length}]", f"solver.t_max={max(ends)}"]
        settings = [f"--set={each}" for each in (*settings, f"solver.tolerance={TOLERANCE}")]
        deck = ROOT / "configs/paper_quench.toml"
        subprocess.run([*command, "run", deck, "-o", run, *settings], check=True)
        options = [f"--cutoff={CUTOFF}", *(f"--t-max={end}" for end in ends)]
        table.write_bytes(subprocess.check_output([*command, "analyze", "bonds", run, *options]))
    return np.genfromtxt(table, delimiter=",", names=True, dtype=None, encoding="utf-8")


def summary(table, end):
    rows = table[table["t_max"] == end]
    lesser, retarded = (
        rows["largest_bond"][rows["component"] == f"green.{name}"]
        for name in ("lesser", "retarded")
    )
    return rows["largest_bond"].max(), lesser.mean(), retarded.mean()


def panel(title, xlabel, x, rows, power, law):
    """The three summaries against x, and the paper's power law through the first largest bond."""
    print(title, *(f"{at}: {np.round(row)}" for at, row in zip(x, rows, strict=True)), sep="\n")

    def draw(axes):
        labels = ("largest", "mean of $G^<$", "mean of $G^R$")
        for label, y in zip(labels, np.transpose(rows), strict=True):
            axes.loglog(x, y, "o-", markersize=3, label=label)
        slope = rows[0][0] * (np.array(x) / x[0]) ** power
        axes.plot(x, slope, "--", color="gray", label=f"paper's slope, {law}")
        axes.axhline(PAPER_LARGEST, linestyle=":", color="black", label="paper's largest, 122")
        axes.set(title=title, xlabel=xlabel, ylabel="bond dimension", ylim=(8, 900), xmargin=0.04)
        axes.minorticks_off()
        axes.set_xticks(x, map(str, x))
        ticks = (10, 20, 50, 100, 200, 500)
        axes.set_yticks(ticks, map(str, ticks))
        axes.legend(loc="upper left", ncols=2, columnspacing=1)

    return draw


def main(folder):
    folder.mkdir(exist_ok=True)
    tables = {size: bonds(folder, size, ENDS if size == LENGTH else [END]) for size in LENGTHS}
    in_time = [summary(tables[LENGTH], end) for end in ENDS]
    in_size = [summary(tables[length], END) for length in LENGTHS]
    panels = [
        panel(f"{LENGTH} × {LENGTH} sites", "t_max", ENDS, in_time, 2 / 3, "2/3"),
        panel(f"t_max = {END}", "L, of L × L sites", LENGTHS, in_size, 1 / 2, "1/2"),
    ]
    heading = f"One train for each k at cutoff {CUTOFF:g}: U = 0 → 1, β = 100"
    sheet.save([panels], heading, ROOT / "docs/figures/bonds.png")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
