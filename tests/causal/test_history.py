"""The compressed history against dense arithmetic."""

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

from qttnegf.contour.band_limited import band_limited_rule
from qttnegf.solvers.causal.history.integral import history_integral
from qttnegf.solvers.causal.history.rows import History
from qttnegf.tt.svd import hermitian_eigen, thin_svd
from qttnegf.tt.tiles import matrix as tiles
from qttnegf.tt.tiles import product
from qttnegf.tt.tiles.low_rank import low_rank

P = 6
RULE = band_limited_rule(P, 1e-4)


def waves(rng, rows, columns, real):
    """Two points and two components of a smooth matrix with no exact structure."""
    t, s = np.arange(rows)[:, None] / P, np.arange(columns) / P
    a, b, c = rng.normal(size=(3, 5, 2, 2, 1, 1))
    values = (np.exp(1j * (a * t + b * s + 0.01 * c * t * s)) / (1 + (t - s) ** 2 / 50)).sum(0)
    return values.real if real else values


def layers_of_tiles(values):
    """From (layer, row, column) to ((layer, row of tiles), column of tiles, entry)."""
    split = values.reshape(-1, P, values.shape[2] // P, P)
    return split.transpose(0, 2, 3, 1).reshape(len(split), -1, P * P)


@pytest.mark.slow
@settings(max_examples=15)
@given(st.integers(1, 70), st.integers(0, 2), st.booleans(), st.sampled_from([1e-4, 1e-10]))
def test_the_product_with_a_kernel(panels, offset, real, error):
    rng = np.random.default_rng(panels)
    mask = np.kron(np.tri(panels, offset + panels, offset), np.ones((P, P)))
    lower = waves(rng, *mask.shape, real) * mask
    # Diagonal tiles that are all unlike share no correction.
    lower *= 1 + np.kron(
        np.eye(panels, offset + panels, offset) * rng.random((panels, 1)), mask[:P, :P]
    )
    history = History(RULE, offset)
    for panel in range(panels):
        row = lower[:, :, panel * P : (panel + 1) * P, : (offset + panel + 1) * P]
        history.append(row.swapaxes(2, 3).copy(), error)
    assert len(history.slabs) <= 2 * np.log2(panels + 1)

    columns, first = mask.shape[1], offset * P
    kernel = waves(rng, columns, P, real) / columns
    expected = lower.swapaxes(2, 3) @ kernel[:, :1, first:]
    expected[:, 1, first:] += (lower.conj() @ kernel[:, ::-1]).sum(axis=1)
    for panel in range(panels):
        own = slice(first + panel * P, first + (panel + 1) * P)
        tile = lower[:, 0, panel * P : (panel + 1) * P, own]
        spectral, defect = tile - tile.conj().swapaxes(1, 2), RULE.step_defect
        expected[:, :, own] -= np.einsum("kaj,jab,kcbv->kcjv", spectral, defect, kernel[:, :, own])
    assert np.abs(expected).max() > 0.1
    assert np.abs(history_integral(history, kernel, error) - expected).max() < 10 * error


@pytest.mark.slow
@settings(max_examples=10)
@given(st.integers(20, 70), st.integers(1, 30), st.integers(0, 2))
def test_the_product_within_a_moving_window(panels, reach, offset):
    """It equals that of a whole history, with a kernel that is zero before the window."""
    rng = np.random.default_rng(panels)
    lower = waves(rng, panels * P, (offset + panels) * P, False)
    moving, whole = History(RULE, offset), History(RULE, offset)
    for panel in range(panels):
        row = lower[:, :, panel * P : (panel + 1) * P, : (offset + panel + 1) * P].swapaxes(2, 3)
        whole.append(row.copy(), 1e-9)
        moving.append(row[:, :, moving.first * P :].copy(), 1e-9)
        moving.forget(offset + panel + 1 - reach if panel + 1 >= reach else 0, 1e-9)
    length = (offset + panels - moving.first) * P
    kernel = waves(rng, length, P, False) / length
    found = [history_integral(history, kernel, 1e-9)[:, :, -length:] for history in (moving, whole)]
    assert np.abs(found[0] - found[1]).max() < 1e-7 < 0.01 < np.abs(found[1]).max()


@pytest.mark.parametrize("real", [False, True])
def test_points_that_have_decayed_and_a_kernel_that_is_shorter_still(real):
    rng, panels, reach, kernel_reach = np.random.default_rng(0), 50, 23, 10
    lower = waves(rng, panels * P, panels * P, real)
    narrow, whole = History(RULE, 0), History(RULE, 0)
    for panel in range(panels):
        row = lower[:, :, panel * P : (panel + 1) * P, : (panel + 1) * P].swapaxes(2, 3)
        whole.append_strip(row.copy(), 1e-9)
        narrow.append_strip(row[:, :, narrow.first * P :].copy(), 1e-9)
        narrow.narrow(max(panel + 1 - reach, 0))
    kernel = waves(rng, kernel_reach * P, P, real) / (kernel_reach * P)
    # This one is too faint to count, but not so faint that a product would skip it.
    faint = np.pad(kernel, [(0, 0), (0, 0), ((panels - kernel_reach) * P, 0), (0, 0)]) + 2e-10
    found, expected = history_integral(narrow, kernel, 1e-9), history_integral(whole, faint, 1e-10)
    assert np.abs(found - expected[:, :, -reach * P :]).max() < 1e-7 < 0.01 < np.abs(found).max()


def test_a_tight_run_multiplies_in_single_precision_only_where_few_digits_count(monkeypatch):
    rng, panels, precisions = np.random.default_rng(0), 22, []
    lower, history = waves(rng, panels * P, panels * P, False), History(RULE, 0)
    for panel in range(panels):
        row = lower[:, :, panel * P : (panel + 1) * P, : (panel + 1) * P].mT
        history.append_strip(row.copy(), 1e-12)
    kernel = waves(rng, panels * P, P, False) * 10.0 ** -np.linspace(12, 0, panels * P)[:, None]

    def noted(cores, *others):
        precisions.append(cores[0].dtype.name)
        return product.multiply(cores, *others)

    monkeypatch.setattr("qttnegf.solvers.causal.history.integral.multiply", noted)
    mixed = history_integral(history, kernel, 1e-10)
    assert set(precisions) == {"complex64", "complex128"}
    assert np.abs(mixed - history_integral(history, kernel, 1e-20)).max() < 1e-9


@pytest.mark.parametrize(("dtype", "error"), [(np.complex64, 1e-5), (complex, 1e-11)])
def test_no_tile_is_off_by_much_more_than_asked(dtype, error):
    values = waves(np.random.default_rng(1), 8 * P, 24 * P, False)[0]
    values[0, :P, :P] += 100 * error * np.random.default_rng(2).normal(size=(P, P))
    halves = (layers_of_tiles(half).astype(dtype) for half in np.split(values, 2, axis=1))
    train = tiles.merge(*(tiles.compress(half, error) for half in halves), 24, error)
    for cores in train, tiles.finish(train, error):
        misses = tiles.expand(cores).reshape(16, 24, -1) - layers_of_tiles(values)
        assert np.sqrt((np.abs(misses) ** 2).mean(axis=2)).max() < 4 * error


@pytest.mark.parametrize("rank", [5, 40, 144])
@pytest.mark.parametrize("dtype", [np.float32, np.complex64, complex])
def test_a_sketch_holds_every_row_in_the_weighted_norm(dtype, rank):
    rng, allowed = np.random.default_rng(rank), 1e-4
    columns, rows = rng.normal(size=(300, rank)), rng.normal(size=(rank, 288)).view(complex)
    matrix = columns * np.geomspace(0.3, 1e-4, rank) @ rows
    matrix = (matrix.real if dtype == np.float32 else matrix).astype(dtype)
    matrix[17] += 10 * allowed * rng.normal(size=144) / 12  # a direction of one row alone
    weighting = band_limited_rule(12, 1e-4).edge_weighting
    left, right = low_rank(matrix, allowed, lambda rows: tiles.transformed(rows, weighting))
    misses = matrix @ np.kron(weighting, weighting) - left @ right
    assert np.linalg.norm(misses, axis=1).max() < 1.5 * allowed
    np.testing.assert_allclose(right @ right.conj().T, np.eye(len(right)), atol=1e-5)
    assert len(right) <= rank + 1


@pytest.mark.parametrize("fused", [None, 0, 1, 2, 3])
def test_every_way_to_apply_a_train(monkeypatch, fused):
    monkeypatch.setattr(product, "cheapest_way", lambda *_: fused)
    rng, columns = np.random.default_rng(3), 13
    mask = np.kron(np.tri(8, 16, columns - 8), np.ones((P, P)))
    values = waves(rng, *mask.shape, False)[0] * mask
    train = tiles.finish(tiles.compress(layers_of_tiles(values), 1e-12), 1e-12)
    on_rows, on_columns = rng.normal(size=(8 * P, P)) + 0j, rng.normal(size=(2, 16 * P, P)) + 0j
    total = np.ones_like(on_columns)
    found = product.multiply(train, columns, on_rows, on_columns, total)
    np.testing.assert_allclose(found, (values @ on_columns).sum(axis=0), atol=1e-9)
    np.testing.assert_allclose(total, 1 + values.mT @ on_rows, atol=1e-9)


def test_a_plane_wave_has_bond_dimension_one():
    wave = np.exp(0.3j * np.subtract.outer(np.arange(8 * P), np.arange(16 * P)))
    train = tiles.compress(layers_of_tiles(np.array([-1j * wave, 0.4 * wave])), 1e-9)
    shapes = [core.shape for core in tiles.finish(train, 1e-9)]
    assert shapes == [(2, 2, 1), *[(1, 4, 1)] * 3, (1, P * P, 1)]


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
    blocks = layers_of_tiles(waves(np.random.default_rng(1), 2 * P, 8 * P, False)[0])
    assert (
        np.abs(tiles.expand(tiles.compress(blocks, 1e-4)).reshape(4, 8, -1) - blocks).max() < 1e-3
    )
