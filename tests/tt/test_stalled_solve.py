"""A linear solve that GMRES cannot finish says so, up to the user of the global solver."""

import numpy as np
import pytest
from dense_trains import from_dense, to_dense

import qttnegf
from qttnegf.tt import linear
from qttnegf.tt.train import Truncation

EXACT = Truncation(1e-20)


def solve_with_matrix(matrix):
    """Solve matrix · x = b in 128 dimensions; give the stalls and the dense residual."""
    order = np.arange(14).reshape(2, 7).T.ravel()
    fused = (np.eye(128) - matrix + 0j).reshape([2] * 14).transpose(order).reshape([4] * 7)
    values = np.random.default_rng(0).normal(size=128) + 0j
    source, stalls = from_dense(values.reshape([2] * 7), EXACT), linear.Stalls()
    work = linear.solve(from_dense(fused, EXACT), source, source, EXACT, stalls)
    try:
        while True:
            next(work)
    except StopIteration as end:
        residual = values - matrix @ to_dense(end.value).ravel()
    return stalls, np.sqrt(np.mean(np.abs(residual) ** 2))


def test_stall_is_reported_with_its_residual():
    """A cyclic shift has its eigenvalues all around zero, so GMRES needs all 128 steps."""
    shift = np.roll(np.eye(128), 1, axis=0)
    stalls, residual = solve_with_matrix(shift)
    assert stalls.count == 1 and stalls.residual == pytest.approx(residual, rel=0.2)
    stalls, residual = solve_with_matrix(shift + 3 * np.eye(128))
    assert stalls.count == 0 and residual < 1e-8


def test_global_solver_warns_and_does_not_converge(shell, monkeypatch):
    monkeypatch.setattr(linear, "_gmres", lambda _, residual, __: (0 * residual, 1, False))
    settings = ["solver.method=global", "model.size=[2]", "model.U.final=2", "solver.t_max=3"]
    settings += ["solver.tolerance=1e-2", "solver.global.max_iterations=1"]
    with pytest.warns(UserWarning, match="GMRES stalled"), pytest.raises(qttnegf.NotConverged):
        qttnegf.run(qttnegf.load_deck(shell.deck, settings), shell.output, quiet=True)
