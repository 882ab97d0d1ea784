"""The iteration on a panel: its guess, the columns that it repeats, and its end."""

import re
from types import SimpleNamespace

import numpy as np
import pytest
from protocols import hubbard, quench

import qttnegf
from qttnegf.solvers.causal.control.convergence import Change, Convergence, Round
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


def rounds(*changes):
    return [Round(*pair) for pair in zip(changes, (1.0, *changes), strict=False)]


def change_of(columns, of_sigma=()):
    return Change(np.array(columns), np.array(columns), np.array(of_sigma))


def ends(convergence, panel, *changes, typical=None):
    stale = change_of(changes[-1:])._replace(typical=np.array([typical or changes[-1]]))
    return convergence.unsettled(panel, rounds(*changes), stale) is None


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
    """Σ of a large lattice, which crosses the ranks in blocks, against that of a few columns."""
    model = WARM | {"size": [2048], "mu": 0.3}
    shell.python(
        f"""
import numpy as np, qttnegf
from mpi4py import MPI
from qttnegf.approximations import model_of
from qttnegf.parallel.ranks import Ranks
from qttnegf.solvers.causal.self_energy.real_space import Diagrams
from qttnegf.solvers.causal.self_energy.times import StripTimes

exchanged = []
class Counted(Ranks):
    def transpose(self, whole, *others, **options):
        exchanged.append(whole.size)
        super().transpose(whole, *others, **options)

def sigma(diagrams, green, t):
    times = StripTimes(t[-8:], t, dict(U=np.ones(8)), dict(U=np.cos(t)), 1.0, np.float64)
    return diagrams.self_energy(green, times, lambda term, bubble: [2 * bubble])

deck = qttnegf.deck_from_dict(dict(model={model!r}, solver=dict(t_max=1.0)))
model, t = model_of(deck.problem()), np.arange(410.0)
green = np.random.default_rng(0).normal(size=(1025, 2, len(t), 16)).view(complex)
spread, alone = Diagrams(model, Counted(MPI.COMM_WORLD)), Diagrams(model, Ranks())
mine = spread.electrons.rows
found = sigma(spread, green[mine], t)
assert max(exchanged) < found.size / 2
for part in np.split(np.arange(len(t)), 41)[::5]:
    expected = sigma(alone, green[:, :, part], t[part])[mine]
    assert np.abs(found[:, :, part] - expected).max() < 1e-12 < 1e-4 < np.abs(expected).max()
""",
        before=["mpiexec", "-n", "3"],
    )


def test_only_the_columns_that_still_change_are_iterated_again():
    convergence, panel = control(1.0, 50.0, 3.0)
    first = change_of([1e-7, 1e-6, 1e-3, 1e-6, 1e-2])
    assert convergence.unsettled(panel, rounds(1e-2), first) == 2
    second = change_of([4e-5, 4e-5, 1e-6, 4e-5, 1e-6])
    assert convergence.unsettled(panel, rounds(1e-2, 4e-5), first.before(2, second)) is None
    # The changes of a column add up for as long as its diagrams stay as they are.
    stale = first.before(2, second).before(2, second)
    assert convergence.unsettled(panel, rounds(1e-2, 4e-5, 1e-7), stale) == 4


@pytest.mark.parametrize(("far_sigma", "tiles"), [(0.1, 4), (1e-6, 1)], ids=["felt", "not felt"])
def test_columns_whose_sigma_hardly_feels_g_settle_sooner(far_sigma, tiles):
    convergence, panel = control(1.0, 50.0, 3.0)
    first, second = change_of([0.1] * 5), change_of([0.01] * 5, [far_sigma] * 3 + [0.1] * 2)
    history = [Round(0.1), Round(0.01, convergence.taken_up(first, 4, second))]
    assert convergence.unsettled(panel, history, second) == tiles
    # Their bosons are brought up to date once G is nearly right.
    third = change_of([1e-4] * 5)
    history.append(Round(1e-4, convergence.taken_up(second, tiles, third)))
    assert convergence.unsettled(panel, history, second.before(tiles, third)) == 4


def test_one_iteration_suffices_only_after_its_contraction_was_seen():
    convergence, panel = control(1.0, 200.0, 2.0)

    def after(second, panels):
        for _ in range(panels):
            convergence.learn(rounds(1e-4, *second))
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
            convergence.learn(rounds(*changes))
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


@pytest.mark.slow
def test_a_panel_that_spans_a_period_of_the_drive_is_predicted_from_the_last(tmp_path):
    frequency, model = 3 * np.pi, hubbard("gw", size=[4, 4], beta=10.0, U=1.0)
    box = {"shape": "box", "amplitude": 3 * frequency, "frequency": frequency, "width": 8.0}
    tables, times = [], np.linspace(0, 10, 121)
    for name, solver in ("loose", {}), ("tight", {"tolerance": 1e-5, "causal": {"nodes": 16}}):
        deck = {"model": model, "pulse": box | {"center": 6.0, "polarization": [1.0, 1.0]}}
        deck["solver"] = {"t_max": 10.0} | solver
        run = qttnegf.run(qttnegf.deck_from_dict(deck), tmp_path / name, quiet=True)
        two_time = [f(times, times, k=[k, 2]) for f in (run.green, run.boson) for k in (1, 2)]
        tables.append(np.hstack([*map(np.ravel, two_time), *run.observables(times).values()]))
    assert np.abs(np.subtract(*tables)).max() < 1e-4
    panels = re.findall(r"width 0.667, (\d+) iter", (tmp_path / "loose" / "run.log").read_text())
    iterations = [int(count) for count in panels]
    assert len(iterations) > 8
    assert min(iterations[2:]) < min(iterations[:2])  # the first two have no guide


def test_the_diagonal_tile_does_not_trust_the_first_contraction():
    """On 64 × 64 cold sites, ending at such changes put G off by two tolerances."""
    convergence, panel = control(1.0, 100.0, 4.0)
    for diagonal, tiles in [(4e-6, 0), (4e-7, None)]:
        stale = change_of([4e-6] * 5 + [diagonal])
        assert convergence.unsettled(panel, rounds(5e-4, 4e-6), stale) == tiles
