"""The lattice Fourier transform of trains, by way of their sketches.

Each train is sketched once. The sketches have one length and are linear in the trains, so they
are transformed as plain arrays, with the all-to-all of `parallel.transform`. The results are then
rebuilt in batches. A sketch that proves too small is enlarged, and the transform repeated.
"""

from itertools import chain

import numpy as np

from qttnegf.parallel.ranks import Ranks
from qttnegf.parallel.transform import LatticeTransform, Ownership
from qttnegf.solvers.global_update.workload import Workload, at_once, together
from qttnegf.solvers.self_consistency import Work
from qttnegf.system import Zone
from qttnegf.tt.fit import LARGE_BOND
from qttnegf.tt.sketch import Sketch
from qttnegf.tt.train import Train, Truncation

PIECE = 2**20  # numbers that a rank transforms at a time
BATCH = 2**19  # and that it rebuilds at a time; more would leave the cache


class SketchTransform:
    def __init__(self, zone: Zone, ranks: Ranks) -> None:
        self._ranks, self._lattice, self._count = ranks, LatticeTransform(zone), len(zone)

    def __call__(
        self,
        trains: dict[int, Train],
        sign: int,
        target: Workload,
        truncation: Truncation,
        guess: np.ndarray | None = None,
    ) -> Work[dict[int, Train]]:
        """To sites if `sign` is +1 and to momenta if it is −1, for my points of `target`.

        `guess` is one of the largest bonds of the results.
        """
        held = self._ranks.gather({point: train.legs for point, train in trains.items()})
        legs = next(legs for own in held for legs in own.values())
        source = [np.array(list(own), int) for own in held]
        bonds = self._largest_bonds(trains, len(legs))
        bonds = bonds + bonds // 4 if guess is None or guess.max() < LARGE_BOND else guess
        while True:
            sketch = Sketch(legs, bonds.tolist())
            results = yield from self._attempt(sketch, trains, sign, source, target, truncation)
            found = self._largest_bonds(results, len(legs))
            if sketch.holds(found.tolist()):
                return results
            bonds = np.maximum(bonds, found + found // 4)

    def _attempt(
        self,
        sketch: Sketch,
        trains: dict[int, Train],
        sign: int,
        source: list[np.ndarray],
        target: Workload,
        truncation: Truncation,
    ) -> Work[dict[int, Train]]:
        before, after = Ownership(self._ranks, source), Ownership(self._ranks, target.points)
        # The sketches are larger than the trains, so the results take their place.
        table = np.empty((max(len(before.mine), len(after.mine)), len(sketch)), complex)
        sketches, results, held = table[: len(before.mine)], table[: len(after.mine)], [*trains]

        def fill(row: int) -> None:
            sketches[row] = sketch.of(trains[held[row]])

        yield from together(self._ranks, range(len(held)), at_once(fill))
        transform = self._lattice.to_sites if sign > 0 else self._lattice.to_momenta
        width = max(1, PIECE * self._ranks.size // self._count)
        for start in range(0, len(sketch), width):
            values = before.spread(sketches[:, start : start + width])
            values = transform(values[np.argsort(before.order)])
            after.collect(values[after.order], results[:, start : start + width])
            yield
        batch = max(1, BATCH // len(sketch))
        rebuilt = yield from together(
            self._ranks,
            range(0, len(results), batch),
            at_once(lambda start: sketch.rebuild(results[start : start + batch], truncation)),
        )
        return dict(zip(target.mine, chain(*rebuilt.values()), strict=True))

    def _largest_bonds(self, trains: dict[int, Train], length: int) -> np.ndarray:
        mine = np.max([[1] * (length - 1), *(train.bonds for train in trains.values())], axis=0)
        return self._ranks.max(mine).astype(int)
