"""Functions on the quantics grid, against dense arithmetic and closed forms."""

import numpy as np
import pytest
from dense_trains import to_dense
from scipy.special import expit

from qttnegf.contour import quantics
from qttnegf.contour.quantics import Axis
from qttnegf.solvers.global_update.free import Mode, phonon_modes
from qttnegf.system.species import FERMION
from qttnegf.tt.fit import fit
from qttnegf.tt.product import RowSums
from qttnegf.tt.train import Train, Truncation, digits

EXACT = Truncation(1e-26)
INDEX = np.arange(16)


def matrix(train):
    return train.at(digits(4, INDEX[:, None], INDEX))


@pytest.mark.parametrize("seed", range(4))
def test_operators_against_dense_matrices(seed):
    rng, axis = np.random.default_rng(seed), Axis(3.0, 4)
    a, b, u, v = (Train.random([leg] * 4, [3] * 3, rng) for leg in (4, 4, 2, 2))
    x, y, f, g = matrix(a), matrix(b), to_dense(u).ravel(), to_dense(v).ravel()
    lag, extended = INDEX[:, None] - INDEX, np.concatenate([f, -f])
    for got, expected in [
        (matrix(quantics.adjoint(a)), x.conj().T),
        (matrix(quantics.reflected(a)), x[:, ::-1]),
        (matrix(quantics.outer(u, v)), np.outer(f, g)),
        (matrix(quantics.step_function(4)), np.heaviside(lag, 0.5)),
        (matrix(quantics.of_difference(u, -1)), (extended[lag] + extended[lag - 1]) / 2),
        (matrix(quantics.regridded(quantics.regridded(a, 6), 4)), x),
        (matrix(fit([axis.convolution(a, b)], EXACT)), x @ y * 3 / 16),
        (to_dense(fit([RowSums(a, quantics.transposed(b))], EXACT)), np.diag(x @ y)),
        (to_dense(quantics.diagonal(a)), np.diag(x)),
    ]:
        np.testing.assert_allclose(got.ravel(), expected.ravel(), atol=1e-11)


def test_a_retarded_convolution_is_of_second_order_up_to_both_ends():
    rows, columns, errors = np.array([0.9, 1.234, 2.0]), np.array([0.0, 0.41]), []
    for bits in (8, 12):
        axis = Axis(2.0, bits)
        waves = [axis.exponential(1j * rate) for rate in (3, -1)]
        a, b = (quantics.step_function(bits).times(quantics.outer(u, u.conj())) for u in waves)
        lag = rows[:, None] - columns
        exact = (np.exp(3j * lag) - np.exp(-1j * lag)) / 4j
        got = axis.table(fit([axis.convolution(a, b)], EXACT), rows, columns)
        errors.append(abs(got - exact).max())
    assert errors[0] < 3e-4 and errors[1] < errors[0] / 150


@pytest.mark.parametrize("energy", [-4.0, -1e-3, 0.0, 2.5])
def test_free_functions_are_finite_and_small_at_beta_1000(energy):
    tau, times = Axis(1000.0, 32), np.array([0, 0.3, 500, 999.5, 1000])
    mode = Mode(FERMION, energy, 1.0, tau)
    exact = -np.exp(-energy * times - np.logaddexp(0, -1000 * energy))
    assert mode.matsubara().max_bond == 1
    np.testing.assert_allclose(tau.values(mode.matsubara(), times), exact, atol=1e-11)
    assert mode.lesser == pytest.approx(1j * expit(-1000 * energy))
    phonon = sum(tau.values(mode.matsubara(), times) for mode in phonon_modes(0.8, tau))
    exact = -np.exp(-0.8 * times) - np.exp(0.8 * (times - 1000))
    np.testing.assert_allclose(phonon, exact, atol=1e-11)


def test_a_lengthened_axis_keeps_the_values_and_adds_zeros():
    train = Train.random([4] * 2, [3], np.random.default_rng(0))
    values, expected = train.at(digits(2, INDEX[:4, None], INDEX[:4])), np.zeros((16, 16), complex)
    expected[:4, :4] = values
    np.testing.assert_allclose(matrix(quantics.lengthened(train, 2)), expected, atol=1e-12)
    expected[:4] = np.repeat(values, 4, axis=1)
    np.testing.assert_allclose(matrix(quantics.rows_lengthened(train, 2)), expected, atol=1e-11)
