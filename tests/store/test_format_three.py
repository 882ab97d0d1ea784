"""Stored runs of format 3 stay readable, and can be extended. They are never regenerated.

`phonons` is the start of the reference case chain_optical, written on two ranks, and `mott` that of
bethe_mott_quench. `memory` is the deck of format 2's run of that name, and has an archive.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest
from test_format_one import recipe  # noqa: F401
from test_format_two import assert_gives_the_tables

import qttnegf
from qttnegf.store import open_run

STORED = Path(__file__).parent / "format_three"


def extended(name, folder, t_max):
    folder = shutil.copytree(STORED / name, folder / name)
    deck = qttnegf.load_deck(folder / "deck.toml", [f"solver.t_max={t_max}"])
    return qttnegf.run(deck, folder, quiet=True)


@pytest.mark.parametrize(
    ("name", "case", "t_max"), [("phonons", "chain_optical", 6), ("mott", "bethe_mott_quench", 4)]
)
def test_a_stored_run_gives_the_reference_tables_and_extends(name, case, t_max, tmp_path):
    for result in (qttnegf.open_run(STORED / name), extended(name, tmp_path, t_max)):
        assert_gives_the_tables(result, case)


def test_the_recipe_reads_the_rule_the_shared_cores_and_the_archive(recipe, tmp_path):  # noqa: F811
    released = qttnegf.open_run(STORED.parent / "format_two" / "memory")
    shared = open_run(STORED / "memory").shared
    assert len(shared["archive"]) > 0
    longer, level = extended("memory", tmp_path, 50), 2.5 * (shared["density"] - 0.5) - 0.5
    assert np.array_equal(open_run(tmp_path / "memory").shared["rule.nodes"], shared["rule.nodes"])
    for t in np.linspace(1.3, released.t_end, 7):
        retarded, lesser = (x.item() for x in released.green([t], [t - 1.2]))
        assert longer.green([t], [t - 1.2])[1].item() == pytest.approx(lesser, abs=1e-3)
        for name, expected in ("spectral", retarded), ("statistical", 1j * (retarded + 2 * lesser)):
            bare = recipe["causal_value"](STORED / "memory", f"green.{name}", 0, t, t - 1.2)
            assert bare * np.exp(-1.2j * level) == pytest.approx(expected, abs=1e-3)
