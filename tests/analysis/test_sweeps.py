"""A sweep against its keys, in tables, figures and Python, beside closed forms."""

import csv
import io

import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure

import qttnegf
from qttnegf.analysis.across import Scale, across, other_keys
from qttnegf.analysis.sweeps import Combined
from qttnegf.analysis.table import write_csv
from qttnegf.cli.analyze import analyze
from qttnegf.deck import load_sweep
from qttnegf.figures.across import across_figure
from qttnegf.store import SweepPoint
from qttnegf.store.sweeps import declare_sweep, point_folder

DECK = """
[model]
kind = "hubbard"
approximation = "hartree-fock"
size = [2]
beta = 1.0
U = 0.0

[solver]
t_max = 0.1

[sweep]
"model.beta" = [2.0, 0.5, 1.0]
"model.hopping, solver.t_max" = [[0.5, 0.1], [1.0, 0.2]]
"""
BETA, HOPPING = np.array([[2.0], [0.5], [1.0]]), np.array([0.5, 1.0])
E_KIN = -2 * HOPPING * np.tanh(BETA * HOPPING)
E_KIN[2, 0] = np.nan  # this point is never run


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("sweep") / "deck.run"
    path.with_suffix(".toml").write_text(DECK)
    sweep = load_sweep(path.with_suffix(".toml"))
    declare_sweep(path, sweep.axes)
    for index, deck in sweep.decks().items():
        if index != 4:
            qttnegf.run(deck, point_folder(path, index), quiet=True)
    return path


def drawn(rows):
    axes = Figure().add_subplot()
    rows[0][0](axes)
    return axes


def test_python_opens_a_sweep(folder):
    sweep = qttnegf.open_sweep(folder)
    assert (len(sweep), sweep.shape, sweep.values["solver.t_max"]) == (6, (3, 2), [0.1, 0.2])
    assert (sweep[1, 1].deck.model.beta, sweep[3].t_end, sweep[-1].t_end) == (0.5, 0.2, 0.2)
    with pytest.warns(UserWarning, match="point 4 .* is missing"):
        np.testing.assert_allclose(sweep.observables(0.0)["e_kin"], E_KIN, atol=1e-4)
    with pytest.raises(qttnegf.InputError, match="never started"):
        sweep[2, 0]
    with pytest.raises(qttnegf.InputError, match="a single run"):
        qttnegf.open_sweep(folder / "point-0000")


def test_lines_and_map_put_each_point_at_its_values(folder):
    combined, rising = across(folder, None), E_KIN[[1, 2, 0]]
    axes = drawn(across_figure(combined, names=["e_kin"]))
    assert axes.get_xlabel() == "model.beta"
    for line, expected in zip(axes.lines, rising.T, strict=True):
        np.testing.assert_allclose(line.get_data(), [[0.5, 1, 2], expected], atol=1e-4)
    axes = drawn(across_figure(combined, ["model.hopping", "model.beta"], ["e_kin"]))
    values = axes.collections[0].get_array().filled(np.nan).reshape(3, 2)
    np.testing.assert_allclose(values, rising, atol=1e-4)
    assert (axes.get_xlim(), axes.get_ylim()) == ((0.25, 1.25), (0.25, 2.5))


def test_points_that_share_a_value_of_the_abscissa_get_lines_of_their_own():
    axes = {"a, b": [[1, 1], [1, 2], [2, 3]], "c": [0, 1]}
    assert (other_keys(axes, ["a"]), other_keys(axes, ["b"])) == (["b", "c"], ["c"])


@pytest.mark.slow
def test_the_command_prints_a_row_for_each_point(folder, tmp_path):
    words = ["across", str(folder), "--of=e_kin", f"--plot={tmp_path}/map.png"]
    done = CliRunner().invoke(analyze, [*words, "--against=model.beta", "--against=model.hopping"])
    rows = list(csv.DictReader(io.StringIO(done.stdout)))
    assert [row["t"] for row in rows] == [row["solver.t_max"] for row in rows]
    assert [float(row["e_kin"]) for row in rows] == pytest.approx(np.delete(E_KIN, 4), abs=1e-4)
    assert (tmp_path / "map.png").exists() and "point 4" in done.stderr


@pytest.mark.parametrize(
    "words, cause",
    [
        (["--against=beta"], "the sweep varies model.beta, model.hopping, solver.t_max"),
        (["--against=model.hopping", "--against=solver.t_max"], "move together"),
        (["--time=3 fs"], "unit"),
        (["--of=order"], "the columns are t, density"),
    ],
)
def test_what_the_sweep_lacks_is_named(folder, words, cause):
    assert cause in str(CliRunner().invoke(analyze, ["across", str(folder), *words]).exception)


@pytest.mark.parametrize(
    "values, places, unit",
    [
        (["300 K", "1e2 K"], [300, 100], "K"),
        (["300 K", "0.1 eV"], [0, 1], None),
        ([[16, 16], [8, 8]], [0, 1], None),
        ([-1, 0.5], [-1, 0.5], ""),
    ],
)
def test_only_numbers_of_one_unit_are_drawn_to_scale(values, places, unit):
    scale = Scale.of("key", values)
    assert ([scale.place({"key": value}) for value in values], scale.unit) == (places, unit)


@pytest.mark.parametrize(
    "old, new, settings, cause",
    [
        ("[1.0, 0.2]", "[1.0]", [], "a list of 2 values"),
        ("[1.0, 0.2]", "1.0", [], "a list of 2 values"),
        ("model.hopping,", "model.beta,", [], "model.beta twice"),
        ("model.hopping,", ",", [], "empty key"),
        ("", "", ["solver.t_max=3"], "varies this key"),
        ("", "", ["sweep.solver.t_max=[3]"], "solver.t_max twice"),
    ],
)
def test_mistakes_in_keys_that_move_together(tmp_path, old, new, settings, cause):
    (tmp_path / "deck.toml").write_text(DECK.replace(old, new))
    with pytest.raises(qttnegf.InputError, match=cause):
        load_sweep(tmp_path / "deck.toml", settings)


def test_keys_that_move_together_take_new_values_however_they_are_spaced(folder):
    setting = "sweep.model.hopping,solver.t_max=[[3, 4]]"
    decks = load_sweep(folder.with_suffix(".toml"), [setting]).decks()
    assert [deck.solver.t_max for deck in decks.values()] == [4] * 3


def test_a_swept_text_stays_text_in_a_spreadsheet():
    values = ["=1+1", "+a.csv", "-2 eV", "@x", "\t=x", -1.5, -1e-7, "gw"]
    points = [SweepPoint(0, {"key": value}, None, "finished", "") for value in values]
    combined = Combined([(point, {"t": np.array([-1.0])}) for point in points], [], {}, 0.0)
    write_csv(combined.table(), stream := io.StringIO())
    cells = [row["key"] for row in csv.DictReader(io.StringIO(stream.getvalue()))]
    assert cells == ["'=1+1", "'+a.csv", "'-2 eV", "'@x", "'\t=x", "-1.5", "-1e-07", "gw"]
