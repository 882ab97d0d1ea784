"""The contour in patches: their strips, their Dyson equation, and runs that freeze and go on."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from global_runs import GW, MIGDAL, PULSE, QUENCH, deck, distance, history, quench, ramp, true_error

import qttnegf
from qttnegf.contour.quantics import Axis, outer, step_function
from qttnegf.errors import InputError, NotConverged
from qttnegf.parallel.ranks import Ranks
from qttnegf.solvers import global_update
from qttnegf.solvers.global_update import solver
from qttnegf.solvers.global_update.algebra import Algebra
from qttnegf.solvers.global_update.free import Mode
from qttnegf.solvers.global_update.history import appended
from qttnegf.solvers.global_update.patch import Patch
from qttnegf.solvers.global_update.plan import planned
from qttnegf.solvers.global_update.propagation import Edge, Propagation
from qttnegf.solvers.global_update.trend import Trend
from qttnegf.solvers.global_update.workload import Diverged
from qttnegf.solvers.self_consistency import finish
from qttnegf.system.species import FERMION
from qttnegf.tt.train import Train, Truncation, digits

STORED = Path(__file__).parents[1] / "store"
DIMER = QUENCH | {"size": [2]}


def dense(train):
    cells = np.arange(2 ** len(train))
    return train.at(digits(len(train), cells[:, None], cells))


def up_to_its_end(patch):
    """One on the strip, and zero elsewhere."""
    cells = np.arange(2**patch.axis.bits)
    return np.outer(np.isin(cells, patch.cells), cells < patch.cells.stop)


def test_a_strip_is_its_own_block_and_the_earlier_columns():
    patch = Patch(Axis(1.0, 5), 3, 5)
    train = Train.random([4] * 5, [3] * 4, np.random.default_rng(0))
    own = np.zeros((32, 32), complex)
    own[20:24, 20:24] = dense(train)[20:24, 20:24]
    np.testing.assert_allclose(dense(patch.own(train)), own, atol=1e-12)
    earlier = dense(train) * up_to_its_end(patch) - own
    np.testing.assert_allclose(dense(patch.earlier(train)), earlier, atol=1e-12)


@pytest.mark.parametrize("following", [(3, 4), (4, 8), (1, 1), (6, 32)])
@pytest.mark.parametrize("rate", [0.0, 0.3])
def test_the_last_rows_carry_a_relaxing_function_on(following, rate):
    axis = Axis(4.0, 7)
    last, patch, wave = Patch(axis, 3, 3), Patch(axis, *following), axis.exponential(-1.3j)
    fading = axis.exponential(-rate / 2 + 0.7j)
    whole = (outer(wave, wave.conj()) + outer(fading, fading.conj())) * 1j
    trend = Trend((last.own(whole) + last.earlier(whole)).rounded(Truncation()), last, patch)
    height, cells = min(len(last.cells) // 4, len(patch.cells)), np.arange(128)
    ratio = np.exp(-rate * height * axis.step)
    if rate:
        assert np.divide(*trend.overlaps()) == pytest.approx(ratio)
    errors = [abs(sum(map(dense, trend.terms(r))) - dense(whole)) for r in (ratio, 0)]
    # The steps are known for the t − t′ that the last four blocks of rows all have.
    lags = abs(cells[:, None] // height - cells // height)
    known = up_to_its_end(patch) & (lags <= last.cells.stop // height - 4)
    assert errors[0][known].max() < errors[1][known].max() / 20 + 1e-10
    assert not sum(map(dense, trend.terms(ratio)))[~up_to_its_end(patch)].round(10).any()


def test_a_mask_keeps_the_columns_up_to_the_end_of_a_patch():
    for patch in (Patch(Axis(1.0, 5), *numbers) for numbers in [(0, 0), (3, 5), (2, 0), (3, 7)]):
        assert (dense(patch.columns_to_its_end()) == (np.arange(32) < patch.cells.stop)).all()


def test_patches_solve_a_level_and_its_bath_as_the_closed_form_does():
    axis, tau, energies, hopping = Axis(4.0, 13), Axis(2.0, 13), np.array([0.7, -0.4]), 0.6
    level, bath = (Mode(FERMION, energy, 1.0, tau) for energy in energies)
    wave = axis.exponential(-1j * bath.energy)
    line = outer(wave, wave.conj()) * hopping**2
    whole = {"retarded": step_function(13).times(line) * -1j, "lesser": line * bath.lesser}
    values, vectors = np.linalg.eigh(np.diag(energies) + hopping * (1 - np.eye(2)))

    def evolution(times):
        return (vectors[0] * np.exp(-1j * np.outer(times, values))) @ vectors.T

    frozen, edge = (), Edge([{}], np.array([[level.lesser]]))
    for patch in (Patch(axis, *numbers) for numbers in [(3, 0), (3, 1), (2, 1), (1, 1)]):
        algebra = Algebra(patch, tau, Truncation(1e-14))
        kernel = {name: patch.own(train) + patch.earlier(train) for name, train in whole.items()}
        waves = [patch.own(axis.exponential(-1j * level.energy))]
        equation = Propagation(algebra, [level], waves, kernel, edge)
        strip = finish(equation.solve({}, frozen))
        frozen, edge = appended(algebra, frozen, strip), equation.next_edge()
        rows, columns = np.linspace(patch.start, patch.stop, 7), np.linspace(0, patch.stop, 23)
        for name, weights in ("spectral", -1j), ("lesser", np.array([level.lesser, bath.lesser])):
            exact = (evolution(rows) * weights) @ evolution(columns).conj().T
            found = axis.table(strip[name], rows, columns, patch.cells)
            np.testing.assert_allclose(found, exact, atol=2e-5)
    assert len(frozen) == 1  # such simple strips all join


def test_the_plan_covers_the_contour_and_shrinks_in_a_pulse():
    def lengths(pulse=None, longest=None):
        problem = deck(DIMER, pulse, t_max=64.0).problem()
        patches = planned(problem, Axis(64.0, 16), 64.0, longest, [])
        assert [patch.start for patch in patches] == [0, *(patch.stop for patch in patches[:-1])]
        assert patches[-1].stop == 64
        return np.array([patch.length for patch in patches])

    quiet, driven = lengths(), lengths(PULSE | {"amplitude": 60, "center": 40, "width": 1.0})
    assert quiet.tolist() == [16] * 4
    assert driven[np.searchsorted(np.cumsum(driven), 40)] < quiet[-1] / 2
    problem = deck(DIMER, t_max=512.0).problem()
    late = [patch.length for patch in planned(problem, Axis(512.0, 20), 512.0, None, [])]
    assert late == [16] * 4 + [32] * 2 + [64] * 6
    assert lengths(longest=10.0).tolist() == [8] * 8 and lengths(longest=64.0).tolist() == [64]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "pulse"),
    [
        (GW | {"size": [4], "U": 1.0}, PULSE),
        (MIGDAL | {"size": [2], "mu": -0.5, "g": ramp(0.3, 0.5)}, None),
        (DIMER | {"mu": 0.3}, PULSE),
    ],
    ids=["half filled, in a field", "doped phonons", "doped, in a field"],
)
def test_patches_agree_with_the_causal_solver(model, pulse, tmp_path):
    run = qttnegf.run(deck(model, pulse, patch_length=0.25), tmp_path / "run", quiet=True)
    assert np.unique(history(tmp_path / "run")["t_end"]).tolist() == [0.25, 0.5, 0.75, 1]
    assert true_error(run, tmp_path / "causal") <= history(tmp_path / "run")["error"][-1] <= 1e-3


def stopped_in_the_second_patch(wanted):
    first = global_update.create(wanted, Ranks())
    steps = first.steps()
    next(progress for progress in steps if progress.message.startswith("growing"))
    next(progress for progress in steps if progress.message.startswith("iteration"))
    return first, steps


@pytest.mark.slow
def test_a_snapshot_with_a_frozen_patch_gives_the_same_end():
    wanted = deck(DIMER, t_max=2.0, tolerance=1e-2, patch_length=0.5)
    (first, steps), second = (
        stopped_in_the_second_patch(wanted),
        global_update.create(wanted, Ranks()),
    )
    for _ in range(5):
        next(steps)
    early = first.snapshot()
    assert global_update.open_solution(wanted, early).t_end == 1
    second.restore(early)
    list(steps), list(second.steps())
    ends = first.snapshot(), second.snapshot()
    np.testing.assert_allclose(*(end.shared["history.error"] for end in ends), rtol=1e-6)
    frozen = (each.records["green.lesser"][0] for each in (early, ends[1]))
    assert all(map(np.array_equal, *frozen))


@pytest.mark.slow
def test_an_unfinished_run_has_only_its_own_times_and_resumes_with_shorter_patches(tmp_path):
    folder = tmp_path / "run"
    with pytest.raises(NotConverged, match="on the patch up to t = 1:"):
        qttnegf.run(deck(DIMER, t_max=2.0, patch_length=1.0, max_iterations=4), folder, quiet=True)
    with pytest.warns(UserWarning, match="up to t = 1 of 2"):
        early = qttnegf.open_run(folder)
    assert true_error(early, tmp_path / "short") < 1e-2
    with pytest.raises(InputError):
        early.observables([1.5])
    whole = qttnegf.run(deck(DIMER, t_max=2.0, patch_length=0.5), folder, quiet=True)
    assert history(folder)["t_end"][4] == 0.5
    assert true_error(whole, tmp_path / "long") <= history(folder)["error"][-1] <= 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(("iteration", "damped"), [(1, False), (2, True)])
def test_a_divergence_on_a_later_patch_keeps_the_frozen_ones(
    iteration, damped, monkeypatch, tmp_path
):
    """In the first iteration it is put down to the guess."""
    compare, calls = solver.compare, []

    def diverging_once(system, algebra, *others):
        calls.append(algebra.patch.stop)
        if calls.count(2.0) == iteration:
            raise Diverged("a test")
        return compare(system, algebra, *others)

    monkeypatch.setattr(solver, "compare", diverging_once)
    wanted = deck(DIMER, t_max=2.0, tolerance=1e-2, patch_length=1.0)
    run = qttnegf.run(wanted, tmp_path / "run", quiet=True)
    log = (tmp_path / "run" / "run.log").read_text()
    assert "(a test)" in log and ("more damping" in log) == damped and calls == sorted(calls)
    assert true_error(run, tmp_path / "causal") < 1e-2


@pytest.mark.slow
def test_a_finished_run_extends_to_any_length_and_keeps_its_frozen_patches(tmp_path):
    model, folder = GW | {"size": [2], "U": quench(1.0, 0.5)}, tmp_path / "run"
    times = np.linspace(0, 0.24, 5)
    short = qttnegf.run(deck(model, t_max=0.5, patch_length=0.25), folder, quiet=True)
    before = short.green(times, times, k=[0])
    run = qttnegf.run(deck(model, t_max=1.37), folder, quiet=True)
    assert np.unique(history(folder)["t_end"]).tolist() == [0.25, 0.5, 1.0, 1.37]
    assert run.t_end == 1.37
    np.testing.assert_allclose(run.green(times, times, k=[0]), before, atol=1e-9)
    assert true_error(run, tmp_path / "causal") <= history(folder)["error"][-1] <= 1e-3


@pytest.mark.slow
def test_a_tighter_tolerance_solves_the_frozen_patches_again(tmp_path):
    folder, settings = tmp_path / "run", {"patch_length": 0.5, "bits": 10}
    qttnegf.run(deck(DIMER, tolerance=1e-2, **settings), folder, quiet=True)
    done = len(history(folder)["t_end"])
    run = qttnegf.run(deck(DIMER, tolerance=1e-4, **settings), folder, quiet=True)
    assert history(folder)["t_end"][done] == 0.5
    assert true_error(run, tmp_path / "causal") <= history(folder)["error"][-1] <= 1e-4


@pytest.mark.slow
def test_ranks_do_not_change_patches(shell):
    settings = ["solver.method=global", "model.size=[4]", "solver.t_max=0.6"]
    settings += [f"pulse.{key}={value}" for key, value in (PULSE | {"polarization": [1]}).items()]
    settings += ["solver.tolerance=1e-2", "solver.global.patch_length=0.15"]
    shell("run", "deck.toml", *(f"--set={setting}" for setting in settings), "--ranks=2")
    alone = qttnegf.run(qttnegf.load_deck(shell.deck, settings), shell.folder / "one", quiet=True)
    assert distance(qttnegf.open_run(shell.output), alone) < 1e-8


@pytest.mark.slow
@pytest.mark.parametrize("change", ["solver.t_max=0.8", "solver.tolerance=1e-4"])
@pytest.mark.parametrize("release", ["format_one", "format_two"])
def test_a_run_of_a_release_goes_on(release, change, tmp_path):
    """Both are dimers, and that of format 2 has a correlated start. They are never regenerated."""
    folder = shutil.copytree(STORED / release / "global", tmp_path / "run")
    before = history(folder)
    changed = qttnegf.load_deck(folder / "deck.toml", [change])
    run = qttnegf.run(changed, folder, quiet=True)
    assert run.t_end == changed.solver.t_max and set(before["t_end"]) == {0.5}
    assert history(folder)["change"][: len(before["change"])].tolist() == before["change"].tolist()
    estimate = history(folder)["error"][-1]
    assert true_error(run, tmp_path / "causal") <= estimate <= changed.solver.tolerance
