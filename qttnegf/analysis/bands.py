"""The free bands of a deck, as a table and as a figure."""

from typing import TYPE_CHECKING

import numpy as np

from qttnegf.analysis.paths import ZoneLine
from qttnegf.analysis.sheet import Panel
from qttnegf.analysis.table import Table, flatten
from qttnegf.system.crystal import Crystal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS_AT_ONCE = 2000  # which keeps the Fourier factors of a Wannier model within some 100 MB


def free_bands(crystal: Crystal, momenta: np.ndarray) -> np.ndarray:
    """Increasing energies as (point, band), for momenta in units of the reciprocal vectors."""
    parts = np.array_split(momenta, len(momenta) // _POINTS_AT_ONCE + 1)
    return np.concatenate([crystal.bands(2 * np.pi * part) for part in parts])


def bands_table(energies: np.ndarray, line: ZoneLine | None) -> Table:
    points, bands = np.arange(len(energies))[:, None], np.arange(energies.shape[1])
    columns: Table = {"point": points, "band": bands, "energy": energies}
    if line is not None:
        columns["distance"] = line.distances[:, None]
        columns |= {f"k_{axis}": k[:, None] for axis, k in enumerate(line.momenta.T)}
    return flatten(columns)


def bands_panel(energies: np.ndarray, line: ZoneLine | None, mu: float | None) -> Panel:
    """Against the length of the line, or else against the points' numbers."""

    def draw(axes: "Axes") -> None:
        x = np.arange(len(energies)) if line is None else line.distances
        axes.plot(x, energies, color="C0", marker="o" if len(x) == 1 else "")
        axes.set(xlabel="point" if line is None else "momentum", ylabel="energy")
        if line is not None:
            axes.set_xticks(x[list(line.corners)], list(line.corners.values()))
            axes.grid(axis="x", color="0.85")
        if mu is not None:
            axes.axhline(mu, color="gray", linestyle="--", linewidth=0.6)
            axes.text(1.01, mu, "μ", transform=axes.get_yaxis_transform(), va="center")

    return draw
