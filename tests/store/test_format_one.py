"""Stored runs of format 1 stay readable, by the package and by the recipe in docs/format.md.

format_one/causal is the reference case chain_small up to t = 1.5, written on two ranks.
"""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import qttnegf

ROOT = Path(__file__).parents[2]
STORED = Path(__file__).parent / "format_one"
REFERENCE = ROOT / "tests" / "reference" / "chain_small"


@pytest.fixture(scope="module")
def recipe():
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "format.md").read_text(), re.S)
    code, names = "\n".join(blocks), {}
    assert "qttnegf" not in code
    exec(code, names)
    return names


def reference(name, t_max):
    table = np.genfromtxt(
        (REFERENCE / name).read_text().splitlines()[1:], delimiter=",", names=True
    )
    return table[table["t"] <= t_max]


@pytest.fixture(scope="module")
def extended(tmp_path_factory):
    """The stored run, taken further by today's solver."""
    folder = shutil.copytree(STORED / "causal", tmp_path_factory.mktemp("format") / "run")
    qttnegf.run(qttnegf.load_deck(folder / "deck.toml", ["solver.t_max=4"]), folder, quiet=True)
    return folder


def test_stored_run_opens_and_extends(extended):
    for folder, t_max in ((STORED / "causal", 1.5), (extended, 4)):
        expected = reference("observables.csv", t_max)
        found = qttnegf.open_run(folder).observables(expected["t"])
        assert expected["t"][-1] > t_max - 0.2
        for column in expected.dtype.names:
            np.testing.assert_allclose(found[column], expected[column], rtol=0, atol=1e-3)
    assert "Resuming" in (extended / "run.log").read_text()


def test_recipe_reads_a_causal_run(recipe, extended):
    point = int(re.search(r"--k (\d+)", (REFERENCE / "green.csv").read_text())[1])
    for folder, t_max in ((STORED / "causal", 1.5), (extended, 4)):
        for row in reference("green.csv", t_max)[::3]:
            spectral, statistical = (
                recipe["causal_value"](folder, f"green.{name}", point, row["t"], row["tp"])
                for name in ("spectral", "statistical")
            )
            assert spectral == pytest.approx(row["retarded_re"] + 1j * row["retarded_im"], abs=1e-3)
            lesser = (statistical / 1j - spectral) / 2
            assert lesser == pytest.approx(row["lesser_re"] + 1j * row["lesser_im"], abs=1e-3)


def test_recipe_and_package_read_a_global_run(recipe, tmp_path):
    stored = qttnegf.open_run(STORED / "global")
    deck = qttnegf.load_deck(STORED / "global" / "deck.toml", ["solver.method=causal"])
    cells = 2 ** int(recipe["shared"](STORED / "global", "bits"))
    pair = (cells - 3, cells // 5)
    t, tp = ([(cell + 0.5) * deck.solver.t_max / cells] for cell in pair)
    expected = np.ravel(qttnegf.run(deck, tmp_path, quiet=True).green(t, tp, k=[0]))
    names = ("green.spectral", "green.lesser")
    found = [recipe["global_value"](STORED / "global", name, 0, *pair) for name in names]
    assert found == pytest.approx(expected, abs=deck.solver.tolerance)
    assert found == pytest.approx(np.ravel(stored.green(t, tp, k=[0])), abs=1e-9)
