"""The contour of the global solver grows: within a run, across a checkpoint, and after the end."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from global_runs import GW, QUENCH, deck, history, quench, true_error

import qttnegf
from qttnegf.contour.quantics import Axis, outer
from qttnegf.errors import InputError, NotConverged
from qttnegf.parallel.ranks import Ranks
from qttnegf.solvers import global_update
from qttnegf.solvers.global_update import schedule, solver
from qttnegf.solvers.global_update.algebra import Algebra
from qttnegf.solvers.global_update.growth import extended
from qttnegf.solvers.global_update.state import State
from qttnegf.solvers.global_update.system import System
from qttnegf.solvers.global_update.workload import Diverged
from qttnegf.solvers.self_consistency import finish
from qttnegf.tt.train import Truncation

FORMAT_ONE = Path(__file__).parents[1] / "store" / "format_one" / "global"
DIMER = QUENCH | {"size": [2]}


@pytest.fixture
def short_contours(monkeypatch):
    """At U = 1 the first contour then ends at t = 1 or before."""
    monkeypatch.setattr(schedule, "FIRST_CONTOUR", 1.0)


@pytest.mark.parametrize(("trusted", "length"), [(4, 8), (4, 6), (2, 4), (3, 4)])
def test_the_guess_carries_a_stationary_function_on(trusted, length):
    old, tau = Axis(4.0, 16), Axis(2.0, 16)
    wave = old.exponential(-1.3j)
    stationary = outer(wave, wave.conj())
    parts = {
        "spectral": stationary,
        "lesser": stationary,
        "mixed": outer(wave, tau.exponential(-1)),
    }
    system = System(deck(DIMER).problem(), length, 16, "sketch", Ranks())
    state = State(4.0, 0.5, {0: parts, 1: parts}, {0: parts, 1: parts}, {})
    algebra = Algebra(system.time, tau, Truncation(1e-16))
    guess = finish(extended(system, algebra, state, trusted)).green[1]

    times = np.linspace(0.01, length - 0.01, 30)
    lag = times[:, None] - times
    found = system.time.table(guess["lesser"], times, times)
    remembered = abs(lag) < trusted * 7 / 8
    np.testing.assert_allclose(found[remembered], np.exp(-1.3j * lag[remembered]), atol=1e-6)
    np.testing.assert_allclose(found[abs(lag) > trusted], 0, atol=1e-6)
    mixed = system.time.table(guess["mixed"], times, [length / 4])[:, 0]  # at τ = β/4
    np.testing.assert_allclose(mixed, (times < trusted) * np.exp(-1.3j * times - 0.5), atol=1e-6)


def test_an_unfinished_run_has_only_its_own_times_and_resumes(short_contours, tmp_path):
    folder = tmp_path / "run"
    with pytest.raises(NotConverged, match="on the contour up to t = 1:"):
        qttnegf.run(deck(DIMER, t_max=2.0, max_iterations=3), folder, quiet=True)
    with pytest.warns(UserWarning, match="up to t = 1 of 2"):
        early = qttnegf.open_run(folder)
    assert true_error(early, tmp_path / "short") < 1e-2
    with pytest.raises(InputError):
        early.observables([1.5])
    whole = qttnegf.run(deck(DIMER, t_max=2.0), folder, quiet=True)
    assert true_error(whole, tmp_path / "long") <= history(folder)["error"][-1] <= 1e-3


def test_a_snapshot_from_the_start_of_a_longer_contour_gives_the_same_end(short_contours):
    growing = deck(DIMER, t_max=2.0, tolerance=1e-2)
    first, second = (global_update.create(growing, Ranks()) for _ in range(2))
    steps = first.steps()
    next(progress for progress in steps if progress.message.startswith("growing"))
    for _ in range(5):
        next(steps)
    assert global_update.open_solution(growing, first.snapshot()).t_end == 1
    second.restore(first.snapshot())
    list(steps), list(second.steps())
    errors = [each.snapshot().shared["history.error"] for each in (first, second)]
    np.testing.assert_allclose(*errors, rtol=1e-6)


def test_a_divergence_on_a_longer_contour_keeps_the_settled_part(
    short_contours, monkeypatch, tmp_path
):
    compare, calls = solver.compare, []

    def diverging_once(system, *others):
        calls.append(system.time.length)
        if calls.count(2.0) == 2:
            raise Diverged("a test")
        return compare(system, *others)

    monkeypatch.setattr(solver, "compare", diverging_once)
    run = qttnegf.run(deck(DIMER, t_max=2.0, tolerance=1e-2), tmp_path / "run", quiet=True)
    assert "diverged" in (tmp_path / "run" / "run.log").read_text() and calls == sorted(calls)
    assert true_error(run, tmp_path / "causal") < 1e-2


def test_a_finished_run_extends_to_any_length(tmp_path):
    model, folder = GW | {"size": [2], "U": quench(1.0, 0.5)}, tmp_path / "run"
    qttnegf.run(deck(model, t_max=0.5), folder, quiet=True)
    run = qttnegf.run(deck(model, t_max=1.37), folder, quiet=True)
    assert np.unique(history(folder)["t_end"]).tolist() == [0.5, 0.685, 1.37]
    assert true_error(run, tmp_path / "causal") <= history(folder)["error"][-1] <= 1e-3


@pytest.mark.parametrize("change", ["solver.t_max=0.8", "solver.tolerance=1e-4"])
def test_a_run_of_format_one_goes_on(change, tmp_path):
    folder = shutil.copytree(FORMAT_ONE, tmp_path / "run")
    before = history(folder)
    changed = qttnegf.load_deck(folder / "deck.toml", [change])
    run = qttnegf.run(changed, folder, quiet=True)
    assert run.t_end == changed.solver.t_max and set(before["t_end"]) == {0.5}
    assert history(folder)["change"][: len(before["change"])].tolist() == before["change"].tolist()
    estimate = history(folder)["error"][-1]
    assert true_error(run, tmp_path / "causal") <= estimate <= changed.solver.tolerance
