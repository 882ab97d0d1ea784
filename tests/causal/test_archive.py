"""Blocks of old rows, merged as they age, against the dense rows that went in."""

import numpy as np

from qttnegf.solvers.causal.history import archive
from qttnegf.tt.tiles import lags

HEIGHT, LAGS, EDGE, ERROR = 8, 24, 3, 1e-6


def rows_with_stretches(count, starts):
    """(row, lag, entry). From each start on, 24 rows are all unlike, and then they are steady."""
    rng = np.random.default_rng(0)
    rows = np.empty((count, LAGS, EDGE**2))
    for start in starts:
        rows[start:] = rng.standard_normal(rows.shape[1:])
        rows[start : start + 24] = rng.standard_normal((24, *rows.shape[1:]))
    return rows


def archived(rows):
    blocks, weighting = [], np.diag([2.0, 1.0, 2.0])
    for first in range(0, len(rows), HEIGHT):
        train = [np.eye(HEIGHT)[None], rows[first : first + HEIGHT], np.eye(EDGE**2)[:, :, None]]
        blocks = archive.with_block(blocks, archive.Block(first, HEIGHT, [train]), weighting, ERROR)
    return blocks


def numbers(blocks):
    return sum(core.size for block in blocks for core in block.trains[0])


def test_every_row_comes_back_from_its_place():
    rows = rows_with_stretches(4200, [0, 300, 1100, 3000])
    blocks = archived(rows)
    assert max(block.height for block in blocks) == 2048
    assert sum(block.height for block in blocks) == len(rows)
    for block in blocks:
        (train,) = block.trains
        found = lags.coefficients(train) @ train[-1][:, :, 0]
        np.testing.assert_allclose(found, rows[block.first :][: block.height], atol=10 * ERROR)


def test_a_steady_state_adds_little_more_than_a_number_for_each_row():
    short, long = (archived(rows_with_stretches(count, [0])) for count in (2048, 8192))
    assert len(long) == len(short) + 3
    assert numbers(long) - numbers(short) < 1.2 * (8192 - 2048)


def test_early_stretches_do_not_raise_the_bonds_of_late_rows():
    rows = rows_with_stretches(2048, [0, 200, 600])
    at_once = lags.merge([[np.eye(2048)[None], rows, np.eye(EDGE**2)[:, :, None]]], ERROR)
    assert numbers(archived(rows)) < sum(core.size for core in at_once) / 2
