"""How far two iterates differ, and how well the newer one keeps the sum rules."""

from dataclasses import dataclass

import numpy as np

from qttnegf.solvers.global_update.algebra import Algebra, Parts
from qttnegf.solvers.global_update.state import State, two_time_names
from qttnegf.solvers.global_update.system import System
from qttnegf.solvers.self_consistency import Work
from qttnegf.tt.train import Entries, digits

SINGLE_TIME = ("correlation", "p_variance")
_LAGS = np.array([0, 1 / 32, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 1])  # as shares of the longest


@dataclass(frozen=True)
class Difference:
    change: float
    """The largest absolute change of a sampled value."""
    relative_change: float
    """The paper's measure: the relative Frobenius changes of all components, at the worst point."""
    sum_rule: float
    """The largest violation of G^R(t,t) = −i, B^R(t,t) = 0 and the conservation of density."""
    largest_green: float
    jump_error: float
    """The part of `sum_rule` at t = t′, which every iterate would keep but for truncation."""
    largest_norm: float
    """The largest (∬|X|² dt dt′)^½ of a component's strip, estimated from the samples."""
    drift: float
    """The largest mean change along a line of fixed t − t′, over the last rows of the patch.

    An error of the slow relaxation is the same along such a line, and truncation noise cancels.
    """


def compare(system: System, algebra: Algebra, old: State, new: State) -> Work[Difference]:
    bits, problem, count, patch = system.time.bits, system.problem, 128, new.patch
    first, last, rng = patch.cells[0], patch.cells[-1], np.random.default_rng(0)
    # Errors peak on the diagonal and along the edges, so those are sampled densely.
    line, across = (np.linspace(low, last, count).astype(np.int64) for low in (first, 0))
    inside = rng.integers([[first], [0]], last, size=(2, 2 * count))
    rows = np.concatenate([line, line, np.full(count, last), np.full(count, last), inside[0]])
    columns = np.concatenate([line, np.full(count, first), line, across, inside[1]])
    late = last - rng.integers(max(1, len(patch.cells) // 4), size=count // 2)
    lags = (late.min() * _LAGS).astype(np.int64)
    rows = np.concatenate([rows, np.tile(late, len(lags))])
    columns = np.concatenate([columns, (late - lags[:, None]).ravel()])
    pairs, singles = Entries(digits(bits, rows, columns)), Entries(digits(bits, line))
    rough = algebra.truncation.allows_gram

    def at_point(before: Parts, after: Parts, jump: complex) -> np.ndarray:
        spectral, lesser = pairs.of(after["spectral"]), pairs.of(after["lesser"])
        size = max(abs(spectral).max(), abs(lesser).max())
        change, relative, drift = size, 1.0, size
        if "spectral" in before:
            changes = [spectral - pairs.of(before["spectral"]), lesser - pairs.of(before["lesser"])]
            lines = np.array(changes)[:, 6 * count :].reshape(2, len(lags), -1)
            drift = abs(lines.mean(axis=2)).max()
            changes += [singles.of(after[n] - before[n]) for n in SINGLE_TIME if n in before]
            change = max(abs(values).max() for values in changes)
            relative = sum(
                (after[n] - before[n]).rms(rough) / algebra.of(n).beside(before[n]).truncation.floor
                for n in two_time_names(problem)
                if n in before
            )
        jump_error = abs(spectral[:count] - jump).max()
        mean_square = max(np.mean(abs(x[4 * count : 6 * count]) ** 2) for x in (spectral, lesser))
        norm = patch.side * mean_square**0.5
        return np.array([change, relative, jump_error, size * abs(jump), jump_error, norm, drift])

    electrons = yield from system.electrons.each(
        lambda k: at_point(old.green[k], new.green[k], -1j)
    )
    bosons = yield from system.bosons.each(lambda q: at_point(old.boson[q], new.boson[q], 0))
    worst = system.ranks.max(np.max([np.zeros(7), *electrons.values(), *bosons.values()], axis=0))
    weights = problem.zone.weights
    mine = (weights[k] * singles.of(parts["occupation"]).real for k, parts in new.green.items())
    lost = abs(system.ranks.sum(sum(mine, np.zeros(count))) - new.density).max()
    worst[2] = max(worst[2], system.ranks.max(lost))
    return Difference(*worst.tolist())
