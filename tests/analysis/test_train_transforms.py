import numpy as np
import pytest
from dense_trains import to_dense

from qttnegf.tt.fourier import ROW_MINUS_COLUMN, VECTOR, along_relative_time, fourier_sum
from qttnegf.tt.train import Train, digits

BITS = 5
INDEX = np.arange(2**BITS)


def random_train(leg, bond, rng):
    return Train.random([leg] * BITS, [bond] * (BITS - 1), rng)


def matrix_of(train):
    return train.at(digits(BITS, INDEX[:, None], INDEX))


@pytest.mark.parametrize("seed", range(3))
def test_the_fourier_operator_matches_dense_sums_at_any_frequency(seed):
    rng = np.random.default_rng(seed)
    turns = np.concatenate([rng.uniform(-150, 150, 40), [0, -1, 3, 2**BITS]])
    waves = np.exp(2j * np.pi * np.outer(turns, INDEX) / 2**BITS)

    a, b = random_train(2, 3, rng), random_train(2, 2, rng)
    dense = waves @ (to_dense(a) * to_dense(b)).ravel()
    assert fourier_sum([a, b], VECTOR, turns) == pytest.approx(dense, abs=1e-8)

    factors = [random_train(4, bond, rng) for bond in (4, 2, 3)]
    product = np.prod([matrix_of(train) for train in factors], axis=0)
    dense = np.einsum("wi,ij,wj->w", waves, product, waves.conj())
    assert fourier_sum(factors, ROW_MINUS_COLUMN, turns) == pytest.approx(dense, abs=1e-7)


def test_relative_time_picks_every_antidiagonal():
    train = random_train(4, 3, np.random.default_rng(0))
    matrix = matrix_of(train)
    for total in range(2 * len(INDEX) - 1):
        expected = np.zeros(len(INDEX), complex)
        for row in INDEX[(total <= 2 * INDEX) & (total >= INDEX)]:
            expected[2 * row - total] = matrix[row, total - row]
        assert to_dense(along_relative_time(train, total)).ravel() == pytest.approx(expected)
