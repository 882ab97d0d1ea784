"""The example of docs/extending.md, through both solvers."""

import re
from pathlib import Path

import numpy as np
import pytest

import qttnegf

PAGE = Path(__file__).parents[2] / "docs" / "extending.md"


def solve(folder, approximation, u, method):
    quench = {"shape": "quench", "initial": 0.0, "final": u}
    model = {"kind": "hubbard", "approximation": approximation, "size": [4], "beta": 2.0}
    solver = {"method": method, "t_max": 1.5, "tolerance": 1e-3}
    deck = qttnegf.deck_from_dict({"model": model | {"U": quench}, "solver": solver})
    return qttnegf.run(deck, folder, quiet=True).observables([0.5, 1.0, 1.5])["e_kin"]


@pytest.mark.parametrize("method", ["causal", "global"])
def test_the_ladder_at_half_filling_is_gw_with_the_opposite_u(method, tmp_path, monkeypatch):
    (tmp_path / "ladder.py").write_text(re.search("```python\n(.*?)```", PAGE.read_text(), re.S)[1])
    monkeypatch.setenv("QTTNEGF_DIAGRAMS", str(tmp_path))
    ladder = solve(tmp_path / "ladder", "ladder", 1.5, method)
    attractive, repulsive = (solve(tmp_path / str(u), "gw", u, "causal") for u in (-1.5, 1.5))
    assert np.abs(attractive - repulsive).max() > 1e-2
    np.testing.assert_allclose(ladder, attractive, atol=1e-3)
