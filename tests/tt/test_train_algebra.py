"""Train algebra against dense arithmetic."""

import numpy as np
import pytest
from dense_trains import from_dense, to_dense
from hypothesis import given, settings
from hypothesis import strategies as st

from qttnegf.tt.cross import cross_interpolate
from qttnegf.tt.fit import LARGE_BOND, fit
from qttnegf.tt.graded import Graded
from qttnegf.tt.linear import solve, sweeps
from qttnegf.tt.product import MatrixProduct, Product, RowSums
from qttnegf.tt.sketch import Sketch
from qttnegf.tt.train import Train, Truncation, digits

seeded = settings(max_examples=15, deadline=None, derandomize=True, database=None)
shapes = given(st.integers(0, 10**6), st.integers(2, 5), st.integers(1, 7))
EXACT = Truncation(1e-26)


def random_trains(seed, length, bond, legs):
    rng = np.random.default_rng(seed)
    return [Train.random([leg] * length, [bond] * (length - 1), rng) for leg in legs]


def dense(train):
    index = np.arange(2 ** len(train))
    if train.legs[0] == 2:
        return to_dense(train).ravel()
    return train.at(digits(len(train), index[:, None], index))


def compressed(matrix, truncation=EXACT):
    bits = len(matrix).bit_length() - 1
    order = np.arange(2 * bits).reshape(2, bits).T.ravel()
    tensor = matrix.reshape([2] * 2 * bits).transpose(order).reshape([4] * bits)
    return from_dense(tensor, truncation)


def chirp(rate, bits=7):
    t = np.linspace(0, 1, 2**bits)
    return np.exp(1j * rate * np.outer(t, t)) / (1 + 20 * (t[:, None] - t) ** 2)


def rms(array):
    return np.sqrt(np.mean(abs(array) ** 2))


def finished(steps):
    try:
        while True:
            next(steps)
    except StopIteration as stop:
        return stop.value


@seeded
@shapes
def test_exact_operations(seed, length, bond):
    a, b = random_trains(seed, length, bond, [4, 4])
    x, y = to_dense(a), to_dense(b)
    np.testing.assert_allclose(to_dense(a - 2j * b.conj()), x - 2j * y.conj(), atol=1e-12)
    np.testing.assert_allclose(to_dense(a.real_part()), x.real, atol=1e-12)
    np.testing.assert_allclose(to_dense(a.times(b)), x * y, atol=1e-12)
    np.testing.assert_allclose(a.inner(b), np.vdot(x, y), atol=1e-10)
    np.testing.assert_allclose(a.norm(), np.linalg.norm(x))
    np.testing.assert_allclose(dense(a.relabeled([0, 2, 1, 3])), dense(a).T, atol=1e-12)
    np.testing.assert_allclose(dense(compressed(dense(a))), dense(a), atol=1e-11)


@seeded
@shapes
def test_fit_of_a_sum_of_products(seed, length, bond):
    a, b, c, v = random_trains(seed, length, bond, [4, 4, 4, 2])
    got = fit([MatrixProduct(a, b), Product(b, c), c], EXACT)
    expected = dense(a) @ dense(b) + dense(b) * dense(c) + dense(c)
    np.testing.assert_allclose(dense(got), expected, atol=1e-9)
    got = fit([MatrixProduct(a, v)], EXACT)
    np.testing.assert_allclose(dense(got), dense(a) @ dense(v), atol=1e-9)


def test_the_kernels_agree_with_named_contractions():
    from tensornetwork import ncon

    a, b = random_trains(5, 3, 4, [4, 4])
    left = np.random.default_rng(5).standard_normal((3, 4, 4))
    x, y = (train.cores[1].reshape(4, 2, 2, 4) for train in (a, b))
    expected = ncon([left, x, y], [[-3, 1, 2], [1, -1, 3, -4], [2, 3, -2, -5]])
    [step] = MatrixProduct(a, b).steps(a.dtype, 0.0)[0][1]
    np.testing.assert_allclose(step(left.reshape(3, 16)), expected.reshape(12, 16))


@pytest.mark.parametrize("rates", [(60, -40), (25, 70), (70, 25)])
@pytest.mark.parametrize(
    ("kind", "overlap", "product"),
    [
        (MatrixProduct, 1.0, np.matmul),
        (Product, 1 / 32, np.multiply),
        (RowSums, 1 / 4, lambda x, y: (x * y).sum(1)),
    ],
)
def test_a_product_leaves_out_light_pairs_and_keeps_its_accuracy(kind, overlap, product, rates):
    x, y = map(chirp, rates)
    a, b = (compressed(m).rounded(Truncation(1e-20)) for m in (x, y))
    term, expected = kind(a, b, overlap), product(x, y)
    truncation = Truncation(1e-10, floor=rms(expected))
    allowed, blocks = truncation.allowance(0, expected.size), [np.ones((1, 1))]
    for steps, x_bond, y_bond in zip(
        term.steps(a.dtype, allowed)[0], a.bonds, b.bonds, strict=False
    ):
        blocks = [step(*blocks)[:1] for step in steps]
        if x_bond == a.max_bond:
            assert len(blocks) == 2 and sum(block.size for block in blocks) < 0.7 * x_bond * y_bond
    assert rms(dense(fit([term], truncation)) - expected) < 2e-5 * rms(expected)


def test_the_norm_of_a_difference_keeps_its_digits():
    a, b = random_trains(1, 20, 5, [4, 4])
    assert ((a + 1e-11 * b) - a).norm() == pytest.approx(1e-11 * b.norm(), rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("truncation", [Truncation(1e-6), Truncation(1e-12), Truncation(0, 9)])
def test_operations_report_the_error_they_make(truncation):
    x, y = chirp(30), chirp(-11).T
    a, b = compressed(x), compressed(y)
    for got, expected in [
        (a.rounded(truncation), x),
        (fit([Product(a, a)], truncation), x * x),
        (fit([MatrixProduct(a, b)], truncation), x @ y),
    ]:
        error = rms(dense(got) - expected)
        assert got.error == pytest.approx(error, rel=0.3)
        assert error < 2 * compressed(expected, truncation).error
        if truncation.max_bond:
            assert got.max_bond == 9
        else:
            assert error**2 < len(a) * truncation.cutoff * rms(expected) ** 2


@pytest.mark.parametrize("scale", [1.0, 1e-9, 1e9])
def test_rounding_by_gram_matrices_does_not_mind_where_a_term_keeps_its_norm(scale):
    x, y, truncation = chirp(60), chirp(-40).T, Truncation(1e-12)
    a, b = compressed(x), compressed(y)
    b = Train([b.cores[0] * scale, *b.cores[1:-1], b.cores[-1] / scale])
    got, best = (a + b).rounded(truncation), compressed(x + y, truncation)
    assert got.max_bond >= LARGE_BOND
    assert got.error == pytest.approx(rms(dense(got) - x - y), rel=0.1)
    assert got.error < 1.5 * best.error and got.max_bond <= best.max_bond + 1


@pytest.mark.parametrize("guess", [None, 2, 60])
def test_a_large_fit_in_single_precision_mends_a_poor_guess_of_its_bonds(guess, monkeypatch):
    x, y, truncation = chirp(60), chirp(-40).T, Truncation(1e-10)
    seen, basis = set(), Truncation.basis
    a, b = compressed(x), compressed(y)
    with monkeypatch.context() as patch:
        patch.setattr(Truncation, "basis", lambda s, m, n: seen.add(m.dtype) or basis(s, m, n))
        got = fit([MatrixProduct(a, b)], truncation, guess and np.full(6, guess))
    assert seen == {np.dtype(np.complex64)} and got.dtype == complex
    assert rms(dense(got) - x @ y) < 2 * compressed(x @ y, truncation).error


def test_real_trains_stay_real():
    kernel, source, truncation = np.tril(chirp(40).real) / 32, chirp(30).imag, Truncation(1e-12)
    a, b = compressed(kernel), compressed(source)
    for got, expected in [
        (fit([MatrixProduct(a, b)], truncation), kernel @ source),
        (finished(solve(a, b, b, truncation)), np.linalg.solve(np.eye(128) - kernel, source)),
    ]:
        assert got.dtype == float and got.max_bond >= LARGE_BOND
        assert rms(dense(got) - expected) < 1e-5 * rms(expected)


def test_a_floor_drops_the_noise_of_a_vanishing_difference():
    a = compressed(chirp(30))
    assert (a - a.rounded(EXACT)).rounded(Truncation(1e-16, floor=1.0)).max_bond == 1


@pytest.mark.slow
@pytest.mark.parametrize("leg", [2, 4])
def test_linear_solver_on_a_volterra_equation(leg):
    kernel = np.tril(chirp(6)) * 5j / 128
    source = compressed(chirp(3)) if leg == 4 else from_dense(chirp(9)[70].reshape([2] * 7))
    problem = (compressed(kernel), source)
    cold = finished(solve(*problem, Train.constant(1, source.legs), Truncation(1e-18)))
    expected = np.linalg.solve(np.eye(128) - kernel, dense(source))
    assert rms(dense(cold) - expected) < 2e-8 * rms(expected)
    residual = dense(source) + kernel @ dense(cold) - dense(cold)
    assert cold.error == pytest.approx(rms(residual), rel=0.5)
    _, applications, _ = finished(sweeps(*problem, cold, Truncation(1e-18)))
    assert max(applications) <= 2


def test_linear_solver_finds_a_feature_where_its_guess_vanishes():
    spike = np.exp(-np.arange(128.0))
    kernel, source = compressed(np.eye(128)[::-1] / 2), from_dense(spike.reshape([2] * 7))
    solution = finished(solve(kernel, source, source, Truncation(1e-18)))
    np.testing.assert_allclose(dense(solution), (4 * spike + 2 * spike[::-1]) / 3, atol=1e-8)


def test_cross_interpolation_finds_a_seeded_narrow_pulse():
    bits, center, width = 30, 0.61803, 1e-6

    def function(index):
        s = (index / 2**bits - center) / width
        return np.cos(40 * index / 2**bits) + np.exp(-(s**2)) * np.sin(5 * s)

    train = cross_interpolate(function, bits, 1e-8, [int(center * 2**bits)])
    times = np.concatenate([center + width * np.linspace(-6, 6, 999), np.linspace(0, 0.999, 999)])
    index = (times * 2**bits).astype(int)
    assert train.error <= 1e-8
    np.testing.assert_allclose(train.at(digits(bits, index)), function(index), atol=2e-8, rtol=0)


def test_cross_interpolation_reports_a_failure():
    noise = np.random.default_rng(0).standard_normal(2**16)
    assert cross_interpolate(noise.__getitem__, 16, 1e-6, rounds=1).error > 0.1


def test_sketches_are_linear_and_know_when_they_are_too_small():
    x, y = chirp(30), chirp(-11)
    a, b, truncation = compressed(x), compressed(y), Truncation(1e-14)
    for bonds, holds in [(compressed(x + 2j * y, truncation).bonds, True), ([2] * 6, False)]:
        sketch = Sketch(a.legs, bonds)
        [got] = sketch.rebuild((sketch.of(a) + 2j * sketch.of(b))[None], truncation)
        assert sketch.holds(got.bonds) == holds
        assert (rms(dense(got) - x - 2j * y) < 1e-6) == holds


@pytest.mark.parametrize("cutoff", [1e-6, 1e-12, 1e-20])
def test_a_batch_of_sketches_gives_each_train_its_own_bonds(cutoff):
    matrices, truncation = [chirp(60), 0 * chirp(1), 1e-5 * chirp(2)], Truncation(cutoff)
    best = [compressed(matrix, truncation) for matrix in matrices]
    sketch = Sketch(best[0].legs, best[0].bonds)
    batch = sketch.rebuild(np.array([sketch.of(compressed(m)) for m in matrices]), truncation)
    for got, matrix, expected in zip(batch, matrices, best, strict=True):
        assert got.max_bond <= expected.max_bond + 1
        assert rms(dense(got) - matrix) <= 2 * cutoff**0.5 * rms(matrix)


def test_a_graded_train_drops_what_a_rounding_would():
    x = chirp(60)
    graded, norm = Graded(compressed(x).rounded(Truncation(1e-16))), np.linalg.norm(x)
    for share in (1e-2, 1e-5):
        got, best = graded.within(share * norm), compressed(x, Truncation(share**2))
        assert got.max_bond <= best.max_bond + 1
        assert np.linalg.norm(dense(got) - x) < len(got) ** 0.5 * share * norm
