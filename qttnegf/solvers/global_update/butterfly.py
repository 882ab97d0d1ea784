"""The lattice Fourier transform of trains, as Cooley-Tukey butterflies of rounded sums.

There is one stage for each prime factor of each axis, in Stockham's order. The sums of a stage
are dealt among the ranks, and those that no irreducible point needs are left out.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from qttnegf.parallel.ranks import Ranks
from qttnegf.solvers.global_update.workload import Workload, at_once, send, together
from qttnegf.solvers.self_consistency import Work
from qttnegf.system import Zone
from qttnegf.tt.train import Train, Truncation

Stage = tuple[np.ndarray, np.ndarray]
"""With axes (output, term): the input of each term, and the angle of its twiddle factor."""


class ButterflyTransform:
    def __init__(self, zone: Zone, ranks: Ranks) -> None:
        self._ranks, self._sites = ranks, zone.orbit.size
        self._stages = {1: _pruned(zone, zone.dual), -1: _pruned(zone.dual, zone)}

    def __call__(
        self,
        trains: dict[int, Train],
        sign: int,
        target: Workload,
        truncation: Truncation,
        guess: np.ndarray | None = None,
    ) -> Work[dict[int, Train]]:
        """To sites if `sign` is +1 and to momenta if it is −1, for my points of `target`.

        Unlike sketches, butterflies need no `guess` of the bonds.
        """
        # Every stage is unitary, so all share one floor, and their errors add in squares.
        scale = self._sites ** (-sign / 2)
        staged = replace(truncation, floor=truncation.floor / scale)
        staged = staged.tightened(len(self._stages[sign]) ** 0.5)
        for inputs, angles in self._stages[sign]:
            shares = self._ranks.share(len(inputs))
            fetched = send(self._ranks, trains, [np.unique(inputs[share]) for share in shares])
            weights = np.exp(1j * sign * angles) / inputs.shape[1] ** 0.5
            task = at_once(partial(_butterfly, fetched, inputs, weights, staged))
            mine = range(len(inputs))[shares[self._ranks.rank]]
            trains = yield from together(self._ranks, mine, task)
        trains = send(self._ranks, trains, target.points)
        return (yield from target.each(lambda point: (trains[point] * scale).rounded(truncation)))


def _butterfly(
    trains: dict[int, Train],
    inputs: np.ndarray,
    weights: np.ndarray,
    truncation: Truncation,
    output: int,
) -> Train:
    total, *others = (trains[i] * w for i, w in zip(inputs[output], weights[output], strict=True))
    for train in others:
        total = (total + train).rounded(truncation.tightened(len(others) ** 0.5))
    return total


def _pruned(source: Zone, target: Zone) -> list[Stage]:
    """Going backwards from the irreducible points, renumber what each stage must deliver."""
    size, kept = target.size, list[Stage]()
    stages = [stage for axis in range(len(size)) for stage in _stages(size, axis)]
    needed = np.ravel_multi_index(tuple(target.indices.T), size)
    for inputs, angles in reversed(stages):
        earlier, position = np.unique(inputs[needed], return_inverse=True)
        kept.insert(0, (position.reshape(len(needed), -1), angles[needed]))
        needed = earlier
    inputs, angles = kept[0]
    return [(source.orbit.ravel()[needed][inputs], angles), *kept[1:]]


def _stages(size: tuple[int, ...], axis: int) -> list[Stage]:
    """Transforms of length `done` merge, `radix` at a time, into longer ones."""
    flat = np.arange(np.prod(size))
    length, stride = size[axis], int(np.prod(size[axis + 1 :]))
    position = flat // stride % length
    stages: list[Stage] = []
    done = 1
    while done < length or not stages:
        left = length // done
        radix = next((n for n in range(2, left + 1) if left % n == 0), 1)
        wave, offset = np.divmod(position[:, None], left // radix)
        source = wave % done * left + np.arange(radix) * (left // radix) + offset
        done *= radix
        angles = 2 * np.pi * wave * np.arange(radix) / done
        stages.append((flat[:, None] + (source - position[:, None]) * stride, angles))
    return stages
