"""The lattice Fourier transform of trains, by way of their sketches.

Each train is sketched once. The sketches have one length and are linear in the trains, so they
are transformed as plain arrays, with the all-to-all of `parallel.transform`. Each result is then
rebuilt once. A sketch that proves too small is enlarged, and the transform repeated.
"""

import numpy as np

from qttnegf.parallel.ranks import Ranks
from qttnegf.parallel.transform import LatticeTransform, Ownership
from qttnegf.solvers.global_update.workload import Workload, at_once, together
from qttnegf.solvers.self_consistency import Work
from qttnegf.system import Zone
from qttnegf.tt.fit import LARGE_BOND
from qttnegf.tt.sketch import Sketch
from qttnegf.tt.train import Train, Truncation

PIECE = 2**22  # numbers that a rank transforms at a time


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
        sketches = yield from together(self._ranks, trains, at_once(lambda p: sketch.of(trains[p])))
        before, after = Ownership(self._ranks, source), Ownership(self._ranks, target.points)
        transform = self._lattice.to_sites if sign > 0 else self._lattice.to_momenta
        results = np.empty((len(after.mine), len(sketch)), complex)
        width = max(1, PIECE * self._ranks.size // self._count)
        for start in range(0, len(sketch), width):
            piece = results[:, start : start + width]
            values = np.array([row[start : start + width] for row in sketches.values()], complex)
            values = before.spread(values.reshape(len(sketches), piece.shape[1]))
            values = transform(values[np.argsort(before.order)])
            piece[...] = after.collect(values[after.order], piece.shape[1])
            yield
        rows = dict(zip(target.mine, results, strict=True))
        return (yield from target.each(lambda point: sketch.rebuild(rows[point], truncation)))

    def _largest_bonds(self, trains: dict[int, Train], length: int) -> np.ndarray:
        mine = np.max([[1] * (length - 1), *(train.bonds for train in trains.values())], axis=0)
        return self._ranks.max(mine).astype(int)
