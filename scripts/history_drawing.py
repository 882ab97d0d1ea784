"""Draw docs/figures/history.png: the tiles of a two-time function, and how they are held."""

from pathlib import Path

import matplotlib.pyplot as plt
from matplotlib.patches import Rectangle

ROWS, IMAGINARY, WINDOW = 34, 1, 22
PARTS = [
    (0, 8, "archive", "#bdbdbd"),
    (8, 16, "slab of 8 rows", "#6baed6"),
    (16, 24, "slab of 8 rows", "#9ecae1"),
    (24, 28, "slab of 4 rows", "#6baed6"),
    (28, 30, "slab of 2 rows", "#9ecae1"),
    (30, 32, "slab of 2 rows", "#6baed6"),
    (32, 33, "a row that waits for the next", "#fdd0a2"),
    (33, 34, "the open strip", "#e6550d"),
]

figure, axes = plt.subplots(figsize=(7.2, 5), layout="constrained")
for first, stop, label, color in PARTS:
    for row in range(first, stop):
        for column in range(max(row - WINDOW, -IMAGINARY), row + 1):
            hatch = "////" if column < 0 else None
            axes.add_patch(
                Rectangle((column, row), 1, 1, fc=color, ec="white", lw=0.5, hatch=hatch)
            )
    axes.text(stop + 1.6, (first + stop) / 2, label, va="center", size=8)

arrow = {"arrowstyle": "->", "linewidth": 0.8}
axes.annotate("one tile: p × p nodes", (2.5, 2.5), (14, 1), arrowprops=arrow, va="center")
axes.annotate("imaginary\ntime", (-0.5, 20.5), (-1.4, 28), arrowprops=arrow)
axes.text(-1.4, 33, "decayed, or past\nthe memory", va="center")
axes.annotate("", (11, 35), (34, 35), arrowprops=arrow | {"arrowstyle": "<->"})
axes.text(22.5, 35.6, "window", ha="center", va="top")
axes.set(xlim=(-1.5, 56), ylim=(ROWS + 3.5, -0.5), aspect="equal", xticks=[], yticks=[])
axes.set(xlabel="t′, in panels →", ylabel="← t, in panels")
axes.spines[:].set_visible(False)
figure.savefig(Path(__file__).parents[1] / "docs" / "figures" / "history.png", dpi=110)
