"""Draw how the paper's quench thermalizes: python scripts/paper_thermalization.py FOLDER.

The runs are kept in FOLDER, and a second call reuses them.
"""

import subprocess
import sys
from pathlib import Path

import numpy as np

import qttnegf
from qttnegf.figures import sheet

ROOT = Path(__file__).parents[1]
LENGTH, END = 32, 2048
LONG_RUN = f"solver.t_max={END}", "solver.causal.memory=512", "solver.causal.nodes=24"
# From just above the Fermi surface to the top of the band, as indices of the zone.
POINTS = (16, 1), (16, 2), (9, 8), (10, 8), (12, 8), (16, 16)
MOMENTS = 1, 10, 100, END


def solved(run, *settings):
    if not run.exists():
        options = [f"--set={each}" for each in (f"model.size=[{LENGTH},{LENGTH}]", *settings)]
        command = [sys.executable, "-m", "qttnegf", "run", ROOT / "configs/paper_quench.toml"]
        subprocess.run([*command, "--output", run, "--ranks=2", *options], check=True)
    return qttnegf.open_run(run)


def main(folder):
    folder.mkdir(exist_ok=True)
    quench = solved(folder / "quench.run", *LONG_RUN)
    table = quench.thermal()
    beta = dict(zip(table["quantity"], table["thermal"], strict=True))["beta"]
    thermal = solved(folder / "thermal.run", f"model.beta={beta}", "model.U=1", "solver.t_max=1")
    goal, wave = thermal.occupations([0.0])[0], np.cos(2 * np.pi * np.arange(LENGTH) / LENGTH)
    energies, times = -2 * np.add.outer(wave, wave), np.geomspace(0.2, END, 500)
    occupations = quench.occupations(times)
    distance = np.abs(occupations - goal).max(axis=(1, 2))
    print(f"β = {beta:.4f}; at the end n_k is within {distance[-1]:.1e} of the thermal one")

    def in_time(axes):
        for point in POINTS:
            (line,) = axes.loglog(times, occupations[:, *point], label=f"{energies[point]:.2f}")
            axes.axhline(goal[point], linestyle=":", linewidth=0.8, color=line.get_color())
        axes.set(title="Above the Fermi level; dotted: thermal", xlabel="t", ylabel="$n_k$")
        axes.set_ylim(1e-3, 3)
        axes.legend(title=r"$\epsilon_k$", loc="upper left", ncols=3, columnspacing=1)

    def in_energy(axes):
        above = energies > 1e-9
        axes.loglog(energies[above], goal[above], "o", color="lightgray", label="thermal")
        for time, values in zip(MOMENTS, quench.occupations(MOMENTS), strict=True):
            axes.plot(energies[above], values[above], ".", markersize=3, label=f"t = {time}")
        axes.set(title="All k", xlabel=r"$\epsilon_k$", ylabel="$n_k$", xmargin=0.04)
        axes.legend()

    def approach(axes):
        axes.semilogy(times, distance)
        axes.set(title="Distance from the thermal state", xlabel="t", ylabel="largest $|δn_k|$")

    heading = f"U = 0 → 1 at β = 100 on {LENGTH} × {LENGTH} sites ends at β = {beta:.1f}"
    sheet.save([[in_time, in_energy, approach]], heading, ROOT / "docs/figures/thermal_limit.png")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
