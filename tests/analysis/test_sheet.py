"""The layout of a figure, and its colour bars."""

import itertools

import numpy as np
import pytest

from qttnegf.figures import lines, sheet


@pytest.mark.parametrize("root", [False, True])
def test_panels_do_not_overlap_and_a_colour_bar_spans_the_values(tmp_path, root):
    x, drawn = np.linspace(0, 1, 5), []

    def colors(axes):
        sheet.color_map(axes, x, x[:1], np.array([[-3.0], [0], [np.nan], [1], [2]]), root)
        drawn.append(axes)

    line = lines.curves("tiny", {"": (x, 1e-9 * x)}, ylabel="y")
    sheet.save(sheet.in_rows([line, colors, line, line]), "a $ and a $^", tmp_path / "figure.png")
    figure, mesh = drawn[0].figure, drawn[0].collections[0]
    assert (mesh.colorbar.vmin, mesh.colorbar.vmax) == pytest.approx((-3, 3))
    assert mesh.norm(0.75) == pytest.approx(0.75 if root else 0.625)
    boxes = [axes.get_tightbbox() for axes in figure.axes]
    assert len(boxes) == 5
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())
