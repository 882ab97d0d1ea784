"""The compressed history against dense arithmetic."""

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

from qttnegf.contour.panels import gauss_rule
from qttnegf.solvers.causal.fitted_integral import FittedIntegral
from qttnegf.solvers.causal.history import History
from qttnegf.solvers.causal.history.integral import Integral
from qttnegf.solvers.causal.waiting import FittedRows
from qttnegf.tt import tile_product, tiles
from qttnegf.tt.svd import hermitian_eigen, thin_svd

P = 6


def waves(rng, rows, columns, real):
    """Two points and two components of a smooth matrix with no exact structure."""
    t, s = np.arange(rows)[:, None] / P, np.arange(columns) / P
    a, b, c = rng.normal(size=(3, 5, 2, 2, 1, 1))
    values = (np.exp(1j * (a * t + b * s + 0.01 * c * t * s)) / (1 + (t - s) ** 2 / 50)).sum(0)
    return values.real if real else values


def integrate(history, kernel, error):
    """By way of a first guess, as in an iteration."""
    integral = Integral(history)
    if isinstance(history.waiting, FittedRows):
        integral = FittedIntegral(history, history.waiting, [])
    integral.update(kernel * (1 + 30 * error * np.arange(P)).astype(kernel.dtype), error)
    integral.update(kernel.copy(), error)
    assert np.abs(integral.kernel - kernel).max() <= error
    return integral.result


@pytest.mark.parametrize("fitted", [False, True])
@settings(max_examples=15)
@given(st.integers(1, 70), st.integers(0, 2), st.booleans(), st.sampled_from([1e-4, 1e-10]))
def test_the_product_with_a_kernel(fitted, panels, offset, real, error):
    rng = np.random.default_rng(panels)
    mask = np.kron(np.tri(panels, offset + panels, offset), np.ones((P, P)))
    lower = waves(rng, *mask.shape, real) * mask
    history = History(P, offset, error)
    for panel in range(panels):
        row = lower[:, :, panel * P : (panel + 1) * P, : (offset + panel + 1) * P]
        history.append(row.swapaxes(2, 3).copy())
        if history.bands:
            # Short spells, so that no two rows share the correction of their diagonal.
            history.fit_rows(fitted and (panels - panel) % 17 > 0, 2)
    assert len(history.bands) <= 2 * np.log2(panels + 1)

    columns, first = mask.shape[1], offset * P
    kernel = np.zeros((2, 2, columns + history.padding[1], P), lower.dtype)
    kernel[:, :, :columns] = waves(rng, columns, P, real) / columns
    expected = lower.swapaxes(2, 3) @ kernel[:, :1, first:columns]
    expected[:, 1, first:] += (lower.conj() @ kernel[:, ::-1, :columns]).sum(axis=1)
    for panel in range(panels):
        own = slice(first + panel * P, first + (panel + 1) * P)
        tile = lower[:, 0, panel * P : (panel + 1) * P, own]
        spectral = tile - tile.conj().swapaxes(1, 2)
        defect = gauss_rule(P).step_defect
        expected[:, :, own] -= np.einsum("kaj,jab,kcbv->kcjv", spectral, defect, kernel[:, :, own])
    result = integrate(history, kernel, error)
    assert np.abs(expected).max() > 0.1
    assert np.abs(result[:, :, :columns] - expected).max() < 10 * error


@pytest.mark.parametrize("fitted", [False, True])
@settings(max_examples=10)
@given(st.integers(20, 70), st.integers(1, 30), st.integers(0, 2))
def test_the_product_within_a_moving_window(fitted, panels, reach, offset):
    """It equals that of a whole history, with a kernel that is zero before the window."""
    rng = np.random.default_rng(panels)
    lower = waves(rng, panels * P, (offset + panels) * P, False)
    moving, whole = History(P, offset, 1e-9), History(P, offset, 1e-9)
    for panel in range(panels):
        row = lower[:, :, panel * P : (panel + 1) * P, : (offset + panel + 1) * P].swapaxes(2, 3)
        whole.append(row.copy())
        moving.append(row[:, :, moving.first * P :].copy())
        moving.forget(offset + panel + 1 - reach if panel + 1 >= reach else 0)
        if moving.bands:
            moving.fit_rows(fitted and panel > panels - 17, 2)
    length = (offset + panels - moving.first) * P
    kernel, found = waves(rng, length, P, False) / length, []
    for history, before in (moving, moving.padding[0]), (whole, moving.first * P):
        padded = np.pad(kernel, [(0, 0), (0, 0), (before, history.padding[1]), (0, 0)])
        found.append(integrate(history, padded, 1e-9)[:, :, before : before + length])
    assert np.abs(found[0] - found[1]).max() < 1e-7 < 0.01 < np.abs(found[1]).max()


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize(("depth", "fitted"), [(0, False), (9, True), (12, True)])
def test_points_that_have_decayed_and_a_kernel_that_is_shorter_still(depth, fitted, real):
    """The kernel reaches 10 rows, so only the deepest block spares the bands."""
    rng, panels, reach, kernel_reach = np.random.default_rng(0), 50, 23, 10
    lower = waves(rng, panels * P, panels * P, real)
    narrow, whole = History(P, 0, 1e-9), History(P, 0, 1e-9)
    for panel in range(panels):
        row = lower[:, :, panel * P : (panel + 1) * P, : (panel + 1) * P].swapaxes(2, 3)
        whole.append_strip(row)
        narrow.append_strip(row[:, :, narrow.first * P :])
        if isinstance(narrow.waiting, FittedRows):
            narrow.waiting.remember([depth] * 4, narrow.end - narrow.first)
        narrow.narrow(max(panel + 1 - reach, 0))
        if narrow.bands:
            narrow.fit_rows(fitted and panel > panels - 17, 2)
    if depth > kernel_reach:
        narrow.bands.clear()
    kernel, found = waves(rng, kernel_reach * P, P, real) / (kernel_reach * P), []
    for history in narrow, whole:
        stop = (panels - history.origin) * P
        padding = stop - kernel_reach * P, history.padding[1]
        padded = np.pad(kernel, [(0, 0), (0, 0), padding, (0, 0)])
        found.append(integrate(history, padded, 1e-9)[:, :, stop - reach * P : stop])
    assert np.abs(found[0] - found[1]).max() < 1e-7 < 0.01 < np.abs(found[1]).max()


def test_a_tight_run_multiplies_in_single_precision_only_where_few_digits_count(monkeypatch):
    rng, panels, precisions = np.random.default_rng(0), 22, []
    lower, history = waves(rng, panels * P, panels * P, False), History(P, 0, 1e-12)
    for panel in range(panels):
        history.append_strip(lower[:, :, panel * P : (panel + 1) * P, : (panel + 1) * P].mT)
    decay = 10.0 ** -np.linspace(12, 0, panels * P)[:, None]
    padding = [(0, 0), (0, 0), history.padding, (0, 0)]
    kernel = np.pad(waves(rng, panels * P, P, False) * decay, padding)

    def noted(cores, *others):
        precisions.append(cores[0].dtype.name)
        return tile_product.multiply(cores, *others)

    monkeypatch.setattr("qttnegf.solvers.causal.history.integral.multiply", noted)
    mixed = Integral(history)
    mixed.update(kernel, 1e-9)
    assert set(precisions) == {"complex64", "complex128"}
    monkeypatch.setattr("qttnegf.solvers.causal.history.integral._MOST_EXCESS_IN_SINGLE_PRECISION", 0)
    double = Integral(history)
    double.update(kernel, 1e-9)
    assert np.abs(mixed.result - double.result).max() < 1e-9


@pytest.mark.parametrize(("dtype", "error"), [(np.complex64, 1e-5), (complex, 1e-11)])
def test_no_tile_is_off_by_much_more_than_asked(dtype, error):
    matrix = waves(np.random.default_rng(1), 8 * P, 24 * P, False)[0, 0]
    matrix[:P, :P] += 100 * error * np.random.default_rng(2).normal(size=(P, P))
    blocks = matrix.reshape(8, P, 24, P).swapaxes(1, 2).reshape(8, 24, -1).astype(dtype)
    train = tiles.merge(
        tiles.compress(blocks[:4], error), tiles.compress(blocks[4:], error), 24, error
    )
    for cores in train, tiles.finish(train, error):
        assert np.sqrt((np.abs(tiles.expand(cores) - blocks) ** 2).mean(axis=2)).max() < 4 * error


@pytest.mark.parametrize("fused", [None, 0, 1, 2, 3])
def test_every_way_to_apply_a_train(monkeypatch, fused):
    monkeypatch.setattr(tile_product, "_costs", lambda *_: [(0, fused)])
    rng, columns = np.random.default_rng(3), 13
    mask = np.kron(np.tri(8, 16, columns - 8), np.ones((P, P)))
    matrix = waves(rng, *mask.shape, False)[0, 0] * mask
    blocks = matrix.reshape(8, P, 16, P).transpose(0, 2, 3, 1).reshape(8, 16, -1)
    train = tiles.finish(tiles.compress(blocks, 1e-12), 1e-12)
    on_rows, on_columns = (rng.normal(size=(length, P)) + 0j for length in matrix.shape)
    total = np.ones_like(on_columns)
    product = tile_product.multiply(train, columns, on_rows, on_columns, total)
    np.testing.assert_allclose(product, matrix @ on_columns, atol=1e-9)
    np.testing.assert_allclose(total, 1 + matrix.T @ on_rows, atol=1e-9)


def test_a_plane_wave_has_bond_dimension_one():
    wave = np.exp(0.3j * np.subtract.outer(np.arange(8 * P), np.arange(16 * P)))
    train = tiles.compress(wave.reshape(8, P, 16, P).swapaxes(1, 2).reshape(8, 16, -1), 1e-9)
    assert [core.shape for core in tiles.finish(train, 1e-9)] == [
        (1, 2, 1),
        *[(1, 4, 1)] * 3,
        (1, P * P, 1),
    ]


def test_a_failed_svd_falls_back(monkeypatch):
    def fail(*_, **__):
        raise np.linalg.LinAlgError("SVD did not converge")

    monkeypatch.setattr(np.linalg, "svd", fail)
    matrix = scipy.linalg.hilbert(5)
    u, s, vh = thin_svd(matrix)
    np.testing.assert_allclose((u * s) @ vh, matrix, atol=1e-14)


def test_a_failed_eigendecomposition_falls_back(monkeypatch):
    def fail(*_, **__):
        raise np.linalg.LinAlgError("Eigenvalues did not converge")

    monkeypatch.setattr(np.linalg, "eigh", fail)
    matrices = np.array([scipy.linalg.hilbert(4), scipy.linalg.pascal(4)])
    values, vectors = hermitian_eigen(matrices)
    np.testing.assert_allclose(vectors * values[:, None] @ vectors.mT, matrices, atol=1e-13)
    blocks = waves(np.random.default_rng(1), 4 * P, 8 * P, False)[0, 0].reshape(4, 8, -1)
    assert np.abs(tiles.expand(tiles.compress(blocks, 1e-4)) - blocks).max() < 1e-3
