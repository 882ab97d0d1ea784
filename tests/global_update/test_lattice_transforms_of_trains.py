"""Both Fourier transforms of trains against NumPy's, and the balance of ranks."""

import numpy as np
import pytest
from dense_trains import to_dense
from problems import zone_of

from qttnegf.parallel.ranks import Ranks
from qttnegf.solvers.global_update.system import TRANSFORMS
from qttnegf.solvers.global_update.workload import Workload, balanced
from qttnegf.tt.train import Train, Truncation


@pytest.mark.parametrize("name", TRANSFORMS)
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    "lattice",
    [
        ((1,), []),
        ((7,), [[1]]),
        ((30,), [[1]]),
        ((4, 4), [[1, 1]]),
        ((3, 2, 6), []),
        ((6, 6), [], "triangular"),
    ],
)
def test_transform_on_any_lattice(name, sign, lattice):
    zone, ranks, rng = zone_of(*lattice), Ranks(), np.random.default_rng(1)
    source, target_zone = (zone, zone.dual)[::sign]
    # The bonds of a sum are far above those of its terms, so the sketch has to grow.
    trains = {p: Train.random([4] * 6, [1] * 5, rng) for p in range(len(zone))}
    results = {}

    def work():
        target, transform = Workload(ranks, len(zone)), TRANSFORMS[name](zone, ranks)
        results.update((yield from transform(trains, sign, target, Truncation(1e-24))))

    list(work())
    whole = np.array([to_dense(train) for train in trains.values()])[source.orbit]
    exact = (np.fft.ifftn if sign > 0 else np.fft.fftn)(whole, axes=range(len(zone.size)))
    for point, index in enumerate(target_zone.indices):
        np.testing.assert_allclose(to_dense(results[point]), exact[tuple(index)], atol=1e-9)


def test_points_move_only_when_that_evens_the_load():
    dealt, seconds = [np.array([0, 2, 4]), np.array([1, 3, 5])], np.array([5.0, 1, 4, 1, 2, 1])
    points = balanced(dealt, seconds)
    assert sorted(np.concatenate(points)) == list(range(6))
    assert [seconds[own].sum() for own in points] == [7, 7]
    assert balanced(dealt, np.array([1.0, 1, 1, 1, 1.1, 1])) is dealt
