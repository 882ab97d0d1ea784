"""A stored global run of format 3 stays readable, and can be extended. It is never regenerated.

It is a Holstein dimer with a correlated start, in two patches, so it has every kind of record.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest
from test_format_one import recipe  # noqa: F401

import qttnegf

STORED = Path(__file__).parent / "format_three" / "global"


@pytest.mark.parametrize("rows", [0.25, 0.75])
def test_the_recipe_reads_each_patch_as_the_package_does(rows, recipe):  # noqa: F811
    stored, cells = qttnegf.open_run(STORED), 2 ** int(recipe["shared"](STORED, "bits"))
    pair = int(rows * cells), cells // 5
    t, tp = ([(cell + 0.5) * stored.t_end / cells] for cell in pair)
    found = [recipe["global_value"](STORED, f"boson.{x}", 1, *pair) for x in ("spectral", "lesser")]
    assert found == pytest.approx(np.ravel(stored.boson(t, tp, k=[1])), abs=1e-9)


@pytest.mark.slow
def test_it_extends_to_what_the_causal_solver_gives(tmp_path):
    folder = shutil.copytree(STORED, tmp_path / "global")
    longer, causal = (
        qttnegf.run(
            qttnegf.load_deck(STORED / "deck.toml", ["solver.t_max=0.75", *more]),
            output,
            quiet=True,
        )
        for more, output in [
            ([], folder),
            (["solver.method=causal", "solver.tolerance=1e-5"], tmp_path / "causal"),
        ]
    )
    assert "Resuming" in (folder / "run.log").read_text()
    for run in (qttnegf.open_run(STORED), longer):
        times = np.linspace(0, run.t_end, 7)
        for name in ("green", "boson"):
            found, expected = (getattr(each, name)(times, times, k=[0]) for each in (run, causal))
            np.testing.assert_allclose(found, expected, atol=1e-3)
