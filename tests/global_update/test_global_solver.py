"""Whole runs of the global solver: against the causal one, on several ranks, and failing."""

import numpy as np
import pytest

import qttnegf
from qttnegf.errors import NotConverged
from qttnegf.parallel.ranks import Ranks
from qttnegf.solvers import global_update
from qttnegf.solvers.global_update.algebra import Losses
from qttnegf.solvers.global_update.difference import Difference
from qttnegf.solvers.global_update.schedule import Schedule
from qttnegf.store import open_run

GW = {"kind": "hubbard", "approximation": "gw", "beta": 2.0}
MIGDAL = {"kind": "holstein", "approximation": "migdal", "beta": 2.0, "phonon_frequency": 1.0}
PULSE = {"shape": "gaussian", "amplitude": 4, "frequency": 6, "center": 0.5, "width": 0.15}
NARROW = PULSE | {"amplitude": 300, "frequency": 100, "center": 3.01, "width": 0.01}
QUENCH = GW | {"size": [3], "U": {"shape": "quench", "initial": 0.0, "final": 1.0}}
USAGE = ("largest_bond", "mean_bond", "stored_bytes", "memory_bytes", "seconds")


def ramp(initial, final):
    return {"shape": "ramp", "initial": initial, "final": final, "duration": 0.7}


def deck(model, pulse=None, *, t_max=1.0, tolerance=1e-3, method="global", **options):
    solver = {"method": method, "t_max": t_max, "tolerance": tolerance, "global": options}
    pulses = [pulse | {"polarization": [1.0]}] if pulse else []
    return qttnegf.deck_from_dict({"model": model, "pulse": pulses, "solver": solver})


def distance(first, second):
    """The largest difference of any tabulated value."""
    times = np.linspace(0, first.t_end, 41)
    ours, theirs = (
        [*run.observables(times).values(), run.occupations(times)]
        + [
            part
            for k in ([1], None)
            for f in (run.green, run.boson)
            for part in f(times, times, k=k)
        ]
        for run in (first, second)
    )
    return max(abs(a - b).max() for a, b in zip(ours, theirs, strict=True))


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
}


@pytest.mark.parametrize("case", CASES)
def test_both_solvers_agree(case, tmp_path):
    model, pulse, t_max = CASES[case]
    ours = qttnegf.run(deck(model, pulse, t_max=t_max), tmp_path / "global", quiet=True)
    causal = deck(model, pulse, t_max=t_max, tolerance=1e-6, method="causal")
    assert distance(ours, qttnegf.run(causal, tmp_path / "causal", quiet=True)) < 1e-3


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
    causal = deck(QUENCH, tolerance=1e-6, method="causal")
    assert distance(continued, qttnegf.run(causal, tmp_path / "causal", quiet=True)) < 1e-3


def test_a_trough_of_the_changes_does_not_pass_for_convergence():
    # A quench of 8 x 8 sites to t = 32. The last iterate was 1.3e-3 from the causal solution.
    changes = [1.8, 0.88, 0.22, 0.038, 0.015, 0.011, 0.0089, 0.014, 0.01, 0.0049, 0.0022, 0.0012]
    long = deck(QUENCH, t_max=32.0)
    schedule = Schedule(long, long.problem())
    for change in [*changes, 0.00042]:
        schedule.record(Difference(change, change, 0.0, 1.0), Losses(), dict.fromkeys(USAGE, 1))
    assert not schedule.converged and schedule.history["error"][-1] >= 1.3e-3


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
