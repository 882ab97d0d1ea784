"""The command line against the independent tables of tests/reference."""

import csv
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from protocols import everything

import qttnegf
from qttnegf.cli.analyze import analyze
from qttnegf.solvers.causal.history import integral
from qttnegf.tt.tiles.product import multiply

REFERENCE = Path(__file__).parents[1] / "reference"
SHORT_CASES = sorted(p.parent.name for p in REFERENCE.glob("*/green.csv"))
KEYS = ("t", "tp", "kx", "ky")


def rows(text):
    lines = [line for line in text.splitlines() if not line.startswith("#")]
    parsed = [{name: float(x) for name, x in row.items()} for row in csv.DictReader(lines)]
    return {tuple(round(row[key], 6) for key in KEYS if key in row): row for row in parsed}


def largest_error(case, run, t_max=np.inf):
    errors = []
    for table in (REFERENCE / case).glob("*.csv"):
        text = table.read_text()
        printed = CliRunner().invoke(analyze, [*text.splitlines()[0].split()[3:], str(run)])
        assert printed.exit_code == 0, printed.output
        ours = rows(printed.stdout)
        for key, row in rows(text).items():
            if key[0] <= t_max:
                errors += [abs(ours[key][column] - value) for column, value in row.items()]
    return np.max(errors)


def solve(case, folder, *settings):
    qttnegf.run(qttnegf.load_deck(REFERENCE / case / "deck.toml", settings), folder, quiet=True)
    return folder


@pytest.mark.slow
@pytest.mark.parametrize("tolerance", [1e-3, 1e-5])
@pytest.mark.parametrize("case", SHORT_CASES)
def test_every_table_is_within_the_tolerance(case, tolerance, tmp_path):
    run = solve(case, tmp_path / "run", f"solver.tolerance={tolerance}")
    assert largest_error(case, run) < tolerance


@pytest.mark.slow
@pytest.mark.parametrize("case", SHORT_CASES)
def test_narrow_panels_give_the_tables_through_compressed_bands(case, tmp_path, monkeypatch):
    applied = []
    monkeypatch.setattr(integral, "multiply", lambda *given: applied.append(1) or multiply(*given))
    settings = "solver.tolerance=1e-4", "solver.causal.max_width=0.12", "solver.t_max=4"
    run = solve(case, tmp_path / "run", *settings)
    assert largest_error(case, run, t_max=4) < 1e-4
    has_memory = qttnegf.open_run(run).deck.model.approximation != "hartree-fock"
    assert bool(applied) == has_memory


@pytest.mark.slow
def test_a_history_of_merged_bands_stays_within_the_tolerance(tmp_path):
    run = solve("square_long", tmp_path / "run", "solver.t_max=48")
    assert largest_error("square_long", run, t_max=48) < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [
        "chain_small",
        "holstein_quench",
        "haldane_spinless",
        "chain_higgs",
        "kagome_mean_field",
        "square_local",
        "bethe_holstein",
        "chain_mott_pulse",
    ],
)
def test_ranks_agree_far_inside_the_tolerance(case, shell):
    results = []
    for ranks in (1, 2, 3) if case == "chain_small" else (1, 3):
        run = shell.folder / f"{ranks}.run"
        settings = ["--set", "solver.tolerance=1e-4", "--ranks", ranks, "--output", run]
        shell("run", REFERENCE / case / "deck.toml", *settings)
        assert largest_error(case, run) < 1e-4
        result = qttnegf.open_run(run)
        size = result.deck.model.size
        results.append(everything(result, [[1] * len(size)] if size else []))
    assert np.abs(np.array(results) - results[0]).max() < 1e-5


@pytest.mark.slow
def test_more_ranks_than_points(shell):
    settings = ["--set", "model.size=[2]", "--set", "model.U=1.0", "--set", "solver.t_max=2"]
    energies = []
    for ranks in (1, 3):
        shell("run", "deck.toml", *settings, "--ranks", ranks, "--output", f"{ranks}.run")
        energies.append(qttnegf.open_run(shell.folder / f"{ranks}.run").observables([0.3, 2]))
    assert energies[0]["e_int"][0] < -0.01
    np.testing.assert_allclose(energies[1]["e_int"], energies[0]["e_int"], atol=1e-6)
