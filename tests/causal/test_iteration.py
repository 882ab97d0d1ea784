"""The iteration on a panel: its guess, the columns that it repeats, and its end."""

from types import SimpleNamespace

import numpy as np
import pytest
from protocols import everything, hubbard, quench

import qttnegf
from qttnegf.solvers.causal.control.convergence import Change, Convergence
from qttnegf.solvers.causal.control.predictor import Feedback
from qttnegf.solvers.causal.control.settings import Settings
from qttnegf.solvers.causal.panel import Panel
from qttnegf.store import open_run

WARM = hubbard("gw", size=[8], beta=1.0, U=quench(1.0, 2.0))


def control(coupling, time, width):
    deck = qttnegf.deck_from_dict({"model": WARM | {"U": coupling}, "solver": {"t_max": 1.0}})
    settings = Settings.of(deck)
    panel = Panel(settings.rule, np.array([0.0, time]), width, settings.at(time))
    return Convergence(settings), panel


def ends(convergence, panel, *changes, typical=None):
    stale = Change(np.array(changes[-1:]), np.array([typical or changes[-1]]))
    return convergence.unsettled(panel, list(changes), stale) is None


@pytest.mark.slow
def test_a_steady_state_takes_one_iteration_a_panel(tmp_path):
    """It starts thermal, so G depends on t − t′ alone. The second call resumes it."""
    model = hubbard("second-born", size=[32], beta=5.0, U=1.0)
    for t_max in (130.0, 215.0):
        tables = {"model": model, "solver": {"t_max": t_max, "tolerance": 1e-3}}
        result = qttnegf.run(qttnegf.deck_from_dict(tables), tmp_path / "run", quiet=True)
    assert np.median(open_run(tmp_path / "run").shared["iterations"][-12:]) == 1
    lags = np.linspace(0, 20, 41)
    for k in [7], [12]:
        early, late = (result.green([t], t - lags, k=k) for t in (20.0, 215.0))
        assert np.abs(np.subtract(late, early)).max() < 1e-3


@pytest.mark.slow
def test_blocks_of_columns_on_three_ranks(shell):
    """Blocks as small as these stand in for a large lattice."""
    model, solver = WARM | {"size": [5]}, {"t_max": 16.0, "tolerance": 1e-2}
    solver["causal"] = {"double_precision": True, "max_width": 1.0}
    script = f"""
import qttnegf
from mpi4py import MPI
from qttnegf.solvers.causal.self_energy import real_space
if MPI.COMM_WORLD.size > 1:
    real_space._BLOCK, real_space._PIECE = 700, 1
deck = qttnegf.deck_from_dict({{"model": {model!r}, "solver": {solver!r}}})
qttnegf.run(deck, f"{{MPI.COMM_WORLD.size}}.run", quiet=True)
"""
    for ranks in "13":
        shell.python(script, before=["mpiexec", "-n", ranks])
    one, three = (everything(qttnegf.open_run(shell.folder / f"{n}.run"), [[1]]) for n in "13")
    # What is negligible is judged for a group of points, and the groups differ with the ranks.
    assert np.abs(one - three).max() < 1e-2 / 1000


def test_only_the_columns_that_still_change_are_iterated_again():
    convergence, panel = control(1.0, 50.0, 3.0)
    first = Change(*np.array([[1e-7, 1e-6, 1e-3, 1e-6, 1e-2]] * 2))
    assert convergence.unsettled(panel, [1e-2], first) == 2
    second = Change(*np.array([[4e-5, 4e-5, 1e-6, 1e-6, 4e-5]] * 2))
    assert convergence.unsettled(panel, [1e-2, 4e-5], first.before(2, second)) is None
    # The changes of a column add up for as long as its diagrams stay as they are.
    stale = first.before(2, second).before(2, second)
    assert convergence.unsettled(panel, [1e-2, 4e-5, 1e-7], stale) == 4


def test_one_iteration_suffices_only_after_its_contraction_was_seen():
    convergence, panel = control(1.0, 200.0, 2.0)

    def after(second, panels):
        for _ in range(panels):
            convergence.learn([1e-4, *second])
        return ends(convergence, panel, 1e-4, typical=1e-5)

    assert [after([4e-7], 1) for _ in range(3)] == [False, False, True]
    assert not ends(convergence, panel, 1e-4)  # the bosons would lag
    assert not ends(convergence, panel, 1e-3, typical=1e-5)
    assert not after([2e-6], 1)
    assert after([4e-7], 3)
    assert not after([], 20)
    assert after([4e-7], 1)
    convergence.forget()
    assert not after([], 0)


def test_a_second_change_that_is_only_rounding_does_not_undo_what_was_measured():
    def one_iteration_after(*panels):
        convergence, panel = control(2.0, 400.0, 1.3)
        for changes in panels:
            convergence.learn(changes)
        return ends(convergence, panel, 3e-6, typical=1e-6)

    measured, rounding, plain = [2e-4, 8e-7], [1e-6, 3e-7], [1e-6, 8e-7]
    assert one_iteration_after(measured, *[rounding] * 5)
    assert not one_iteration_after(*[rounding] * 5)
    assert not one_iteration_after(measured, *[rounding] * 5, plain)


@pytest.mark.parametrize(("time", "enough"), [(50.0, True), (5000.0, False)])
def test_late_in_a_run_even_a_first_change_below_the_noise_is_iterated_again(time, enough):
    convergence, panel = control(2.0, time, 1.2)
    assert ends(convergence, panel, 1.2e-6) == enough
    assert ends(convergence, panel, 1.2e-6, 9e-7)


def test_the_predictor_learns_a_miss_that_moves_along_the_diagonal():
    """It depends on the lag alone, and turns by another phase at each of two points."""
    rng, feedback, errors = np.random.default_rng(0), Feedback(), []
    miss = rng.normal(size=(2, 2, 40, 4)) * (np.arange(40) >= 20)[:, None]
    for panel in range(4):
        columns, turn = 20 + 4 * panel, np.exp([0.3j * panel, -1j * panel])
        guess = rng.normal(size=(2, 2, columns, 4)) + 0j
        true = guess + turn[:, None, None, None] * miss[:, :, -columns:]
        rows = SimpleNamespace(strip=guess, quadrature=SimpleNamespace(imaginary=0), cut=len)
        feedback.improve(rows, np.ones(3, bool))
        errors.append(np.abs(guess - true).max())
        feedback.learn(true)
    assert max(errors[2:]) < 1e-12 < 1 < min(errors[:2])
