import subprocess
import sys

import numpy as np
import pytest
from problems import zone_of

from qttnegf.parallel.transform import LatticeTransform


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
@pytest.mark.parametrize(
    ("size", "symmetry"),
    [
        ((5,), []),
        ((6, 6), [(1, 1)]),
        ((4, 3, 3), [(1, 0, 0)]),
        ((40, 40), []),
        ((29, 32), []),
        ((20, 20), [(1, -1)]),
        ((600,), []),
        ((301, 2), [(1, 0)]),
        ((6, 6), "triangular"),
        ((33, 33), "triangular"),
    ],
)
def test_against_an_fft_of_the_whole_zone(size, symmetry, dtype):
    zone = zone_of(size, (), symmetry) if symmetry == "triangular" else zone_of(size, symmetry)
    values = np.random.default_rng(0).normal(size=(len(zone), 6)).view(complex).astype(dtype)
    expected = np.fft.ifftn(values[zone.orbit], axes=range(len(size)))[tuple(zone.dual.indices.T)]
    transform = LatticeTransform(zone)
    sites, error = transform.to_sites(values), 200 * np.finfo(dtype).eps
    assert sites.dtype == dtype
    np.testing.assert_allclose(sites, expected, atol=error)
    np.testing.assert_allclose(transform.to_momenta(sites), values, atol=error)


TRANSPOSE = """
import numpy as np
from mpi4py import MPI
from qttnegf.parallel import ranks as module
from qttnegf.parallel.transform import Ownership

ranks = module.Ranks(MPI.COMM_WORLD)
for points, samples in (7, 11), (2, 11), (7, 1):
    whole = np.arange(points * samples).reshape(points, samples) * (1 + 2j)
    owners = Ownership(ranks, ranks.deal(points))
    spread = owners.spread(whole[owners.mine])
    padded = np.pad(whole, [(0, 0), (0, -samples % 3)])
    assert np.array_equal(spread, np.split(padded[owners.order], 3, axis=1)[ranks.rank])
    owners.collect(spread, back := np.zeros_like(whole[owners.mine]))
    assert np.array_equal(back, whole[owners.mine])
module.MESSAGE_BYTES = 40  # these are cut up, as messages of over 2 GiB would be
incoming = [np.empty(20 * ranks.rank) for _ in range(3)]
ranks.exchange([np.arange(20.0 * target) + ranks.rank for target in range(3)], incoming)
assert all(np.array_equal(m, np.arange(20 * ranks.rank) + r) for r, m in enumerate(incoming))
assert ranks.max(np.nan if ranks.rank == 1 else 0) == np.inf
for terms in whole, whole[::2].T.astype(np.complex64), np.empty((0, 3)), np.array(1.5):
    own = terms * (ranks.rank + 1)
    total = ranks.sum_on(1, own)
    assert np.array_equal(own, terms * (ranks.rank + 1))
    if ranks.rank == 1:
        assert np.array_equal(total, 6 * terms) and total.dtype == terms.dtype
    else:
        assert total is None
print("agreed")
"""


def test_the_transposition_on_three_ranks(shell):
    command = ["mpiexec", "-n", "3", sys.executable, "-m", "mpi4py", "-c", TRANSPOSE]
    done = subprocess.run(command, env=shell.env, capture_output=True, text=True, timeout=120)
    assert done.stdout.count("agreed") == 3, done.stderr
