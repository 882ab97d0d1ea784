"""The examples of docs/extending.md, through both solvers."""

import re
from pathlib import Path

import numpy as np
import pytest

import qttnegf

PAGE = Path(__file__).parents[2] / "docs" / "extending.md"


@pytest.fixture
def solve(tmp_path, monkeypatch):
    for number, text in enumerate(re.findall("```python\n(.*?)```", PAGE.read_text(), re.S)):
        (tmp_path / f"example_{number}.py").write_text(text)
    monkeypatch.setenv("QTTNEGF_DIAGRAMS", str(tmp_path))

    def solve(approximation, u, method="causal", tolerance=1e-3, **keys):
        quench = {"shape": "quench", "initial": 0.0, "final": u}
        model = {"kind": "hubbard", "approximation": approximation, "size": [4], "beta": 2.0}
        solver = {"method": method, "t_max": 1.5, "tolerance": tolerance}
        deck = qttnegf.deck_from_dict({"model": model | {"U": quench} | keys, "solver": solver})
        result = qttnegf.run(deck, tmp_path / f"{approximation}{u}", quiet=True)
        return result.observables([0.5, 1.0, 1.5])["e_kin"]

    return solve


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "keys"),
    [("causal", {}), ("global", {}), ("causal", {"lattice": "honeycomb", "size": [2, 2]})],
)
def test_the_ladder_at_half_filling_is_gw_with_the_opposite_u(solve, method, keys):
    attractive, repulsive = (solve("gw", u, **keys) for u in (-1.5, 1.5))
    assert np.abs(attractive - repulsive).max() > 5e-3
    np.testing.assert_allclose(solve("ladder", 1.5, method, **keys), attractive, atol=1e-3)


@pytest.mark.parametrize("method", ["causal", "global"])
def test_three_bubbles_are_second_born_with_a_larger_u(solve, method):
    expected = solve("second-born", 3**0.5)
    np.testing.assert_allclose(solve("su4", 1.0, method), expected, atol=1e-3)


def test_spin_fluctuations_start_as_second_born(solve):
    def gap(u):
        pair = (solve(name, u, tolerance=1e-6) for name in ("spin-fluctuations", "second-born"))
        return np.abs(np.subtract(*pair)).max()

    assert gap(0.2) / gap(0.1) == pytest.approx(8, rel=0.15)
