"""Whole runs of the global solver: against the causal one, on several ranks, and failing."""

import io
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from global_runs import GW, MIGDAL, PULSE, QUENCH, deck, distance, history, quench, ramp, true_error

import qttnegf
from qttnegf.cli.analyze import analyze
from qttnegf.errors import NotConverged
from qttnegf.parallel.ranks import Ranks
from qttnegf.solvers import global_update
from qttnegf.solvers.global_update.algebra import Algebra
from qttnegf.store import open_run

NARROW = PULSE | {"amplitude": 300, "frequency": 100, "center": 3.01, "width": 0.01}


def one_orbital(*hoppings):
    entries = [{"from": 0, "to": 0, "cell": cell, "amplitude": value} for cell, value in hoppings]
    axes = len(hoppings[0][0])
    orbitals = [{"position": [0.0] * axes}]
    return {
        "crystal": {"vectors": np.eye(axes).tolist(), "orbitals": orbitals, "hoppings": entries}
    }


CASES = {
    "half filled, in a field": (GW | {"size": [4], "U": 1.0}, PULSE, 1.0),
    "doped phonons": (MIGDAL | {"size": [3], "mu": -0.5, "g": ramp(0.3, 0.5)}, None, 1.0),
    "ramp from zero": (
        GW | {"size": [3], "approximation": "second-born", "U": ramp(0, 2)},
        None,
        1,
    ),
    "cold and doped": (GW | {"size": [6], "beta": 100.0, "mu": -0.9, "U": 2.0}, None, 0.3),
    "narrow pulse": (QUENCH | {"U": 0.0}, NARROW, 5.0),
    "triangular": (QUENCH | {"lattice": "triangular", "size": [3, 3], "mu": 0.4}, None, 1.0),
    "no inversion": (
        GW | {"size": [3], "U": quench(1.5, 0.5)} | one_orbital(([1], [-0.8, 0.5])),
        None,
        1.0,
    ),
    # Both are particle-hole symmetric, but not by the shift k → k + (π, …, π).
    "odd band": (QUENCH | one_orbital(([1], [0.0, 1.0])), None, 1.0),
    "nested by (π, 0)": (
        QUENCH | {"size": [2, 2]} | one_orbital(([1, 0], -1.0), ([1, 1], -0.4)),
        None,
        1.0,
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_both_solvers_agree(case, tmp_path):
    model, pulse, t_max = CASES[case]
    ours = qttnegf.run(deck(model, pulse, t_max=t_max), tmp_path / "global", quiet=True)
    assert (
        true_error(ours, tmp_path / "causal") <= history(tmp_path / "global")["error"][-1] <= 1e-3
    )


@pytest.mark.parametrize("model", [QUENCH, MIGDAL | {"g": quench(0.5)}])
def test_symmetry_halves_the_zone_and_makes_the_retarded_boson_real(model, tmp_path, monkeypatch):
    kinds, solve = [], Algebra.solve

    def watched(algebra, *trains):
        kinds.append(np.result_type(*(train.dtype for train in trains)).kind)
        return solve(algebra, *trains)

    monkeypatch.setattr(Algebra, "solve", watched)
    run = qttnegf.run(deck(model | {"size": [6]}), tmp_path / "global", quiet=True)
    iterations = len(history(tmp_path / "global")["error"])
    assert (kinds.count("f"), kinds.count("c")) == (4 * iterations, 2 * iterations)
    assert true_error(run, tmp_path / "causal") < 1e-3


def test_against_the_tables_of_nessi(tmp_path):
    case = Path(__file__).parents[1] / "reference" / "chain_doped_ramp"
    settings = ["solver.method=global", "solver.t_max=1", "solver.tolerance=1e-3"]
    qttnegf.run(qttnegf.load_deck(case / "deck.toml", settings), tmp_path, quiet=True)
    for name in ("observables", "green", "boson"):
        command, table = (case / f"{name}.csv").read_text().split("\n", 1)
        printed = CliRunner().invoke(analyze, [*command.split()[3:], str(tmp_path)]).stdout
        ours, theirs = (
            np.genfromtxt(io.StringIO(text), delimiter=",", names=True) for text in (printed, table)
        )
        theirs = theirs[theirs["t"] <= 1]
        assert theirs["t"].max() == 1
        for column in theirs.dtype.names:
            np.testing.assert_allclose(ours[column], theirs[column], rtol=0, atol=1e-3)


@pytest.mark.parametrize(("transform", "size"), [("sketch", 2), ("butterfly", 6)])
def test_ranks_do_not_change_the_result(transform, size, shell):
    settings = ["solver.method=global", f"model.size=[{size}]", "solver.t_max=0.5"]
    settings += ["solver.tolerance=1e-2", f"solver.global.transform={transform}"]
    shell("run", "deck.toml", *(f"--set={setting}" for setting in settings), "--ranks=3")
    alone = qttnegf.run(qttnegf.load_deck(shell.deck, settings), shell.folder / "one", quiet=True)
    assert distance(qttnegf.open_run(shell.output), alone) < 1e-8


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ({"max_bond": 4}, "raise solver.global.max_bond"),
        ({"cutoff": 1e-6}, "lower solver.global.cutoff"),
        ({"bits": 4}, "raise solver.global.bits"),
        ({"max_iterations": 2}, "Raise solver.global.max_iterations"),
    ],
)
def test_a_setting_that_spoils_the_tolerance_is_named_and_can_be_lifted(options, advice, tmp_path):
    with pytest.raises(NotConverged, match=advice):
        qttnegf.run(deck(QUENCH, **options), tmp_path / "run", quiet=True)
    assert open_run(tmp_path / "run").status == "not converged"
    continued = qttnegf.run(deck(QUENCH), tmp_path / "run", quiet=True)
    assert true_error(continued, tmp_path / "causal") < 1e-3


def test_a_snapshot_from_the_middle_of_an_iteration_gives_the_same_end():
    first, second = (global_update.create(deck(QUENCH), Ranks()) for _ in range(2))
    steps = first.steps()
    next(progress for progress in steps if progress.message.startswith("iteration 3"))
    for _ in range(5):
        next(steps)
    second.restore(first.snapshot())
    list(steps), list(second.steps())
    errors = [solver.snapshot().shared["history.error"] for solver in (first, second)]
    np.testing.assert_allclose(*errors, rtol=1e-6)
