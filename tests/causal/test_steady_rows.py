"""The short cuts of a long run: fitted rows, panels of one iteration, and blocks of columns."""

import numpy as np
import pytest
from protocols import HOLSTEIN, everything, hubbard, pulse, quench

import qttnegf
from qttnegf.contour.panels import gauss_rule
from qttnegf.solvers.causal.control.convergence import Change, Convergence
from qttnegf.solvers.causal.fitted_integral import FittedIntegral
from qttnegf.solvers.causal.panel import Panel
from qttnegf.solvers.causal.control.predictor import Feedback
from qttnegf.solvers.causal.control.settings import Settings
from qttnegf.store import open_run
from qttnegf.tt.tile_basis import Basis

ALWAYS_FITTED = {
    "_FEWEST_FITTED_COLUMNS": 13,
    "_COLUMNS_PER_TILE": 1e-9,
    "_MOST_FITTED_TILES": np.inf,
}
WARM = hubbard("gw", size=[8], beta=1.0, U=quench(1.0, 2.0))


@pytest.fixture
def fitted_updates(monkeypatch):
    """Grows by one entry whenever an integral over fitted rows is updated."""
    calls, update = [], FittedIntegral.update
    monkeypatch.setattr(FittedIntegral, "update", lambda *given: calls.append(update(*given)))
    return calls


@pytest.mark.parametrize(
    ("model", "pulses", "tables"),
    [
        (WARM, [pulse(1.0, center=45.0)], {}),
        (HOLSTEIN | {"size": [8], "mu": 0.3, "g": quench(0.2, 0.4)}, [], {}),
        (
            hubbard("second-born", lattice="bethe", beta=1.0, U=quench(1.0, 2.0)),
            [],
            {"order": {"kind": "antiferromagnetic", "field": quench(1.0, 0.0)}},
        ),
    ],
    ids=["a later pulse", "phonons", "an order"],
)
def test_fitted_rows_agree_with_dense_ones(
    solve, monkeypatch, fitted_updates, model, pulses, tables
):
    keys = {"t_max": 60.0, "tolerance": 1e-3} | tables
    monkeypatch.setattr("qttnegf.solvers.causal.function._FEWEST_FITTED_COLUMNS", np.inf)
    dense = solve(model, pulses, **keys)
    assert not fitted_updates
    for name, value in ALWAYS_FITTED.items():
        monkeypatch.setattr(f"qttnegf.solvers.causal.function.{name}", value)
    fitted, momenta = solve(model, pulses, **keys), [[1]] * ("size" in model)
    assert len(fitted_updates) > 20
    assert np.abs(everything(fitted, momenta) - everything(dense, momenta)).max() < 1e-3 / 4


def test_a_steady_state_takes_the_short_cuts_by_itself(fitted_updates, tmp_path):
    """It starts thermal, so G depends on t − t′ alone. The second call resumes fitted rows."""
    model = hubbard("second-born", size=[32], beta=5.0, U=1.0)
    for t_max in (190.0, 215.0):
        fitted_updates.clear()
        tables = {"model": model, "solver": {"t_max": t_max, "tolerance": 1e-3}}
        result = qttnegf.run(qttnegf.deck_from_dict(tables), tmp_path / "run", quiet=True)
        assert fitted_updates
    assert np.median(open_run(tmp_path / "run").shared["iterations"][-30:]) == 1
    lags = np.linspace(0, 20, 41)
    for k in [7], [12]:
        early, late = (result.green([t], t - lags, k=k) for t in (20.0, 215.0))
        assert np.abs(np.subtract(late, early)).max() < 1e-3


def test_blocks_of_columns_and_fitted_rows_on_three_ranks(shell):
    tables = {"model": WARM | {"size": [5]}, "solver": {"t_max": 24.0, "tolerance": 1e-2}}
    script = f"""
import qttnegf
from mpi4py import MPI
from qttnegf.solvers.causal import function, real_space
function._FEWEST_FITTED_COLUMNS, function._COLUMNS_PER_TILE = 13, 1e-9
function._MOST_FITTED_TILES = 1000
if MPI.COMM_WORLD.size > 1:
    real_space._BLOCK, real_space._PIECE = 700, 1
tables = {tables!r}
tables["solver"]["causal"] = {{"double_precision": True, "max_width": 1.0}}
qttnegf.run(qttnegf.deck_from_dict(tables), f"{{MPI.COMM_WORLD.size}}.run", quiet=True)
"""
    for ranks in "13":
        shell.python(script, before=["mpiexec", "-n", ranks])
    one, three = (everything(qttnegf.open_run(shell.folder / f"{n}.run"), [[1]]) for n in "13")
    # What is negligible is judged for a group of points, and the groups differ with the ranks.
    assert np.abs(one - three).max() < 1e-2 / 1000


def test_one_iteration_suffices_only_after_its_contraction_was_seen():
    deck = qttnegf.deck_from_dict({"model": WARM | {"U": 1.0}, "solver": {"t_max": 1.0}})
    convergence = Convergence(Settings.of(deck))
    panel, first = Panel(gauss_rule(16), np.array([0.0, 200.0]), 2.0), Change(1e-4, 1e-5)

    def after(second, panels):
        for _ in range(panels):
            convergence.learn([first, Change(second, second)])
        return convergence.reached(panel, [first])

    assert [after(4e-7, 1) for _ in range(3)] == [False, False, True]
    assert not convergence.reached(panel, [Change(1e-4, 1e-4)])  # the bosons would lag
    assert not convergence.reached(panel, [Change(1e-3, 1e-5)])
    assert not after(2e-6, 1)
    assert after(4e-7, 3)
    for _ in range(20):
        convergence.learn([first])
    assert not convergence.reached(panel, [first])
    assert after(4e-7, 1)
    convergence.forget()
    assert not convergence.reached(panel, [first])


def test_a_second_change_that_is_only_rounding_does_not_undo_what_was_measured():
    deck = qttnegf.deck_from_dict({"model": WARM | {"U": 2.0}, "solver": {"t_max": 1.0}})
    panel, small = Panel(gauss_rule(16), np.array([0.0, 400.0]), 1.3), Change(1e-6, 6e-7)
    rounding, plain = Change(3e-7, 2e-7), Change(8e-7, 5e-7)

    def one_iteration_after(*panels):
        convergence = Convergence(Settings.of(deck))
        for changes in panels:
            convergence.learn(changes)
        return convergence.reached(panel, [Change(3e-6, 1e-6)])

    measured = [Change(2e-4, 1e-4), plain]
    assert one_iteration_after(measured, *[[small, rounding]] * 5)
    assert not one_iteration_after(*[[small, rounding]] * 5)
    assert not one_iteration_after(measured, *[[small, rounding]] * 5, [small, plain])


def test_the_predictor_learns_a_miss_that_moves_along_the_diagonal():
    """It depends on the lag alone, and turns by another phase at each of two points."""
    rng, feedback, errors = np.random.default_rng(0), Feedback(), []
    miss = rng.normal(size=(2, 2, 40, 4)) * (np.arange(40) >= 20)[:, None]
    for panel in range(4):
        columns, turn = 20 + 4 * panel, np.exp([0.3j * panel, -1j * panel])
        guess = rng.normal(size=(2, 2, columns, 4)) + 0j
        true = guess + turn[:, None, None, None] * miss[:, :, -columns:]
        feedback.improve(guess, 0)
        errors.append(np.abs(guess - true).max())
        feedback.learn(true)
    assert max(errors[2:]) < 1e-12 < 1 < min(errors[:2])


@pytest.mark.parametrize("dtype", [np.float32, complex])
def test_a_basis_grows_with_its_rows_and_shrinks_on_renewal(dtype):
    rng = np.random.default_rng(0)
    shapes, weights = rng.normal(size=(7, 64)).astype(dtype), rng.normal(size=(30, 7)).astype(dtype)
    basis = Basis.empty(64, dtype)
    for used, size in (slice(3), 3), (slice(2), 3), (slice(4, 7), 6):
        row = weights[:, used] @ shapes[used]
        coefficients, basis = basis.fit(row, 1e-3)
        assert len(basis) == size
        assert np.abs(coefficients @ basis.tiles - row).max() < 1e-3
    assert basis.fit(row * np.nan, 1e-3)[1] is basis
    coefficients, basis = basis.renewed(coefficients, 1e-3)
    np.testing.assert_allclose(basis.tiles @ basis.tiles.conj().T, np.eye(3), atol=1e-6)
    assert np.abs(coefficients @ basis.tiles - row).max() < 1e-3


def test_rounding_errors_within_a_basis_do_not_make_it_grow():
    """The norm of the one tile is off by as much as single precision can make it."""
    rng = np.random.default_rng(0)
    tile, phases = (np.exp(1j * rng.normal(size=shape)) for shape in [(1, 256), (50, 1)])
    row, unit = (x.astype(np.complex64) for x in (phases * tile, tile / 16 * (1 + 2e-6)))
    coefficients, basis = Basis(unit).fit(row, 1e-5)
    assert len(basis) == 1
    assert np.abs(coefficients @ basis.tiles - row).max() < 1e-5
