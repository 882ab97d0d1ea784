"""The free bands of a deck."""

from typing import TYPE_CHECKING

import numpy as np

from qttnegf.analysis.paths import ZoneLine
from qttnegf.deck import Deck
from qttnegf.figures.labels import ENERGY, mark_path
from qttnegf.figures.sheet import Panel

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def bands_panel(deck: Deck, energies: np.ndarray, line: ZoneLine | None, mu: float | None) -> Panel:
    """Against the length of the line, or else against the points' numbers."""

    def draw(axes: "Axes") -> None:
        x = np.arange(len(energies)) if line is None else line.distances
        axes.plot(x, energies, color="C0", marker="o" if len(x) == 1 else "")
        axes.set(xlabel="point", ylabel=ENERGY)
        if line is not None:
            mark_path(axes.xaxis, deck, line)
            axes.grid(axis="x", color="0.85")
        if mu is not None:
            axes.axhline(mu, color="gray", linestyle="--", linewidth=0.6)
            axes.text(1.01, mu, "μ", transform=axes.get_yaxis_transform(), va="center")

    return draw
