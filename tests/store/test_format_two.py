"""Stored runs of format 2 stay readable, and can be extended. They are never regenerated.

`orbitals` is the start of the reference case dimerized_holstein, written on two ranks, and `order`
that of chain_charge_order. `memory` has moved its window, and has an archive.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest
from test_format_one import recipe  # noqa: F401

import qttnegf
from qttnegf.store import open_run

STORED = Path(__file__).parent / "format_two"
REFERENCE = Path(__file__).parents[1] / "reference"


def extended(name, folder, t_max):
    folder = shutil.copytree(STORED / name, folder / name)
    deck = qttnegf.load_deck(folder / "deck.toml", [f"solver.t_max={t_max}"])
    result = qttnegf.run(deck, folder, quiet=True)
    assert "Resuming" in (folder / "run.log").read_text()
    return result


def assert_gives_the_tables(result, case):
    observed, green = (
        np.genfromtxt(path.read_text().splitlines()[1:], delimiter=",", names=True)
        for path in (REFERENCE / case / "observables.csv", REFERENCE / case / "green.csv")
    )
    observed = observed[observed["t"] <= result.t_end]
    found = result.observables(observed["t"])
    for column in observed.dtype.names:
        np.testing.assert_allclose(found[column], observed[column], rtol=0, atol=1e-3)
    green = green[green["t"] <= result.t_end]
    lesser = result.green(green["t"], green["tp"])[1].diagonal()
    np.testing.assert_allclose(lesser, green["lesser_re"] + 1j * green["lesser_im"], atol=1e-3)


@pytest.mark.parametrize(
    ("name", "case"), [("orbitals", "dimerized_holstein"), ("order", "chain_charge_order")]
)
def test_a_stored_run_gives_the_reference_tables_and_extends(name, case, tmp_path):
    for result in (qttnegf.open_run(STORED / name), extended(name, tmp_path, 6)):
        assert_gives_the_tables(result, case)


def test_an_archive_is_read_by_the_package_and_by_the_recipe(recipe, tmp_path):  # noqa: F811
    stored, longer = qttnegf.open_run(STORED / "memory"), extended("memory", tmp_path, 60)
    assert len(open_run(STORED / "memory").shared["archive"]) > 0
    tables = longer.deck.resolved()
    del tables["solver"]["causal"]
    fresh = qttnegf.run(qttnegf.deck_from_dict(tables), tmp_path / "fresh", quiet=True)
    for result, folder in ((stored, STORED / "memory"), (longer, tmp_path / "memory")):
        for t in np.linspace(1.3, result.t_end, 7):
            expected = fresh.green([t], [t - 1.2])[0].item()
            assert result.green([t], [t - 1.2])[0].item() == pytest.approx(expected, abs=1e-3)
            bare = recipe["causal_value"](folder, "green.spectral", 0, t, t - 1.2)
            level = 2.5 * (recipe["shared"](folder, "density") - 0.5) - 0.5
            assert bare * np.exp(-1.2j * level) == pytest.approx(expected, abs=1e-3)
