"""The single train of G, against `Run.green` and against singular values of the dense matrix."""

import csv

import numpy as np
import pytest
import tensornetwork
from click.testing import CliRunner
from closed_forms import tables

import qttnegf
from qttnegf.cli.analyze import analyze
from qttnegf.tt import smooth_matrix
from qttnegf.tt.train import Train, Truncation, digits

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

QUENCH = {"shape": "quench", "initial": 0.0, "final": 1.0}
PULSE = {"shape": "gaussian", "amplitude": 2.0, "frequency": 3.0, "center": 2.0, "width": 0.5}
# `Run.green` joins the points of the solver's grid by straight lines, so that grid must be fine.
GLOBAL = {"method": "global", "tolerance": 1e-3, "global": {"bits": 12, "cutoff": 1e-14}}


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("trains")
    decks = {
        "causal": tables(
            t_max=6.0, size=[3], U=QUENCH, mu=0.3, pulse=PULSE | {"polarization": [1]}
        ),
        "global": tables(t_max=1.0, size=[3], U=QUENCH, mu=0.3, solver=GLOBAL),
    }
    for name, deck in decks.items():
        qttnegf.run(qttnegf.deck_from_dict(deck), folder / name, quiet=True)
    return folder


def entries(cores, rows, columns):
    return Train(cores).at(digits(len(cores), rows[:, None], columns))


def dense_ranks(matrix, cutoff):
    """The rank that each bond needs, from the singular values of its own unfolding."""
    bits = len(matrix).bit_length() - 1
    tensor = matrix.reshape([2] * 2 * bits).transpose(np.arange(2 * bits).reshape(2, -1).T.ravel())
    ranks = []
    for bond in range(1, bits):
        squares = np.linalg.svd(tensor.reshape(4**bond, -1), compute_uv=False) ** 2
        ranks.append(np.count_nonzero(np.cumsum(squares[::-1]) > cutoff * squares.sum()))
    return np.array(ranks)


@pytest.mark.slow
@pytest.mark.parametrize("component", ["retarded", "lesser"])
@pytest.mark.parametrize(
    ("name", "k", "t_max", "bits", "error"),
    [
        ("causal", [1], 5.0, 30, 1e-6),
        ("causal", None, None, 2, 1e-12),
        ("causal", [2], 0.1, 9, 1e-6),
        ("global", [1], 0.9, 16, 1e-5),
    ],
)
def test_the_train_has_the_values_of_green(runs, component, name, k, t_max, bits, error):
    run = qttnegf.open_run(runs / name)
    mps = run.train(component, k=k, t_max=t_max, bits=bits, cutoff=1e-18)
    assert isinstance(mps, tensornetwork.FiniteMPS) and mps.physical_dimensions == [4] * bits
    index = np.random.default_rng(0).integers(2**bits - 1, size=12)
    index = np.concatenate([index, index + 1, [0, 2**bits - 1]])
    times = (index + 0.5) * (t_max or run.t_end) / 2**bits
    expected = run.green(times, times, k=k)[component == "lesser"]
    assert np.abs(entries(mps.tensors, index, index) - expected).max() < error


@pytest.mark.slow
@pytest.mark.parametrize("cutoff", [1e-4, 1e-8])
@pytest.mark.parametrize("component", ["retarded", "lesser"])
def test_the_bonds_are_those_of_dense_decompositions(runs, component, cutoff):
    run, times = qttnegf.open_run(runs / "causal"), (np.arange(512) + 0.5) * 6 / 512
    matrix = run.green(times, times, k=[1])[component == "lesser"]
    mps = run.train(component, k=[1], bits=9, cutoff=cutoff)
    # Each truncation lowers the singular values at the other bonds a little.
    missing = dense_ranks(matrix, cutoff) - mps.bond_dimensions[1:-1]
    assert set(missing.tolist()) <= {0, 1}
    index = np.arange(0, 512, 3)
    lost = entries(mps.tensors, index, index) - matrix[::3, ::3]
    assert np.mean(np.abs(lost) ** 2) < 8 * cutoff * np.mean(np.abs(matrix) ** 2)


@pytest.mark.slow
@pytest.mark.parametrize("bits", [11, 24])
def test_a_large_square_is_built_from_small_ones(bits):
    def chirp(x, y):
        assert max(len(x), len(y)) <= 1024
        return np.exp(40j * (x[:, None] ** 2 - y)) / (1 + 9 * (x[:, None] - y) ** 2)

    train = smooth_matrix.smooth_matrix(chirp, bits, range(7, 8), 1e-9, Truncation(1e-20))
    index = np.random.default_rng(0).integers(2**bits, size=32)
    places = (index + 0.5) / 2**bits
    assert np.abs(entries(train.cores, index, index) - chirp(places, places)).max() < 1e-8


def test_a_function_that_is_not_resolved_has_an_error_to_show_it():
    def wave(x, y):
        return np.outer(np.exp(300j * x), np.ones_like(y))

    assert smooth_matrix.smooth_matrix(wave, 12, range(2), 1e-9, Truncation(1e-20)).error > 0.1


@pytest.mark.slow
def test_the_command_lists_the_bonds_of_the_trains_and_warns_of_noise(runs, monkeypatch):
    monkeypatch.chdir(runs)

    def call(line):
        return CliRunner().invoke(analyze, f"bonds {line}".split(), catch_exceptions=False)

    done = call("causal --cutoff 1e-6 --t-max 2 --t-max 6 --plot bonds.svg")
    rows = list(csv.DictReader(done.stdout.splitlines()))
    assert list(rows[0]) == [*call("causal").stdout.partition("\n")[0].split(","), "t_max"]
    assert len(rows) == 2 * 2 * 3 and "Warning" not in done.stderr
    for row in rows[1::4]:
        mps = qttnegf.open_run("causal").train(
            row["component"][6:],
            k=[int(row["kx"])],
            t_max=float(row["t_max"]),
            bits=26,
            cutoff=1e-6,
        )
        assert int(row["largest_bond"]) == max(mps.bond_dimensions)
    assert "own error may be above the cutoff" in call("causal --cutoff 1e-14 --t-max 1").stderr


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"component": "greater"}, "retarded"),
        ({"bits": 41}, "2 to 40"),
        ({"bits": 8.5}, "whole number"),
        ({"cutoff": 0.0}, "cutoff"),
        ({"t_max": 0.0}, "positive"),
        ({"t_max": 7.0}, "0 to 6"),
    ],
)
def test_bad_settings_are_named(runs, given, message):
    with pytest.raises(qttnegf.InputError, match=message):
        qttnegf.open_run(runs / "causal").train(**{"component": "lesser"} | given)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "more", "element"),
    [
        (
            {"lattice": "honeycomb", "size": [3, 3], "mu": 2.0},
            {},
            {"k": [1, 0], "orbitals": (0, 1)},
        ),
        (
            {"approximation": "hartree-fock", "size": [4], "U": QUENCH | {"initial": -4.0}},
            {"order": {"kind": "superconducting"}},
            {"k": [1], "anomalous": True},
        ),
        ({"lattice": "bethe"}, {}, {}),
    ],
)
def test_the_other_models_have_trains_too(tmp_path, model, more, element):
    model = {"kind": "hubbard", "approximation": "second-born", "U": QUENCH, "beta": 2.0} | model
    deck = qttnegf.deck_from_dict({"model": model, "solver": {"t_max": 2.0}} | more)
    run, index = qttnegf.run(deck, tmp_path / "run", quiet=True), np.arange(0, 4096, 199)
    times = (index + 0.5) / 2048
    expected = run.green(times, times, **element)
    for component, values in zip(("retarded", "lesser"), expected, strict=True):
        mps = run.train(component, bits=12, cutoff=1e-14, **element)
        assert np.abs(entries(mps.tensors, index, index) - values).max() < 1e-5
    assert np.abs(expected).max() > 0.1
    words = ["bonds", str(tmp_path / "run"), "--cutoff", "1e-4"]
    printed = CliRunner().invoke(analyze, words, catch_exceptions=False).stdout
    assert all(1 <= int(row["largest_bond"]) < 20 for row in csv.DictReader(printed.splitlines()))
    assert "green.lesser" in printed
