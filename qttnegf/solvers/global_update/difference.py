"""How far two iterates differ, and how well the newer one keeps the sum rules."""

from dataclasses import dataclass

import numpy as np

from qttnegf.solvers.global_update.algebra import Algebra, Parts
from qttnegf.solvers.global_update.state import State, two_time_names
from qttnegf.solvers.global_update.system import System
from qttnegf.solvers.self_consistency import Work
from qttnegf.tt.train import digits

SINGLE_TIME = ("correlation", "p_variance")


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


def compare(system: System, algebra: Algebra, old: State, new: State) -> Work[Difference]:
    bits, problem, count, patch = system.time.bits, system.problem, 128, new.patch
    first, last, rng = patch.cells[0], patch.cells[-1], np.random.default_rng(0)
    # Errors peak on the diagonal and along the edges, so those are sampled densely.
    line, across = (np.linspace(low, last, count).astype(np.int64) for low in (first, 0))
    inside = rng.integers([[first], [0]], last, size=(2, 2 * count))
    rows = np.concatenate([line, line, np.full(count, last), np.full(count, last), inside[0]])
    columns = np.concatenate([line, np.full(count, first), line, across, inside[1]])
    pairs, singles = digits(bits, rows, columns), digits(bits, line)

    def at_point(before: Parts, after: Parts, jump: complex) -> np.ndarray:
        spectral, lesser = after["spectral"].at(pairs), after["lesser"].at(pairs)
        size = max(abs(spectral).max(), abs(lesser).max())
        change, relative = size, 1.0
        if "spectral" in before:
            changes = [spectral - before["spectral"].at(pairs), lesser - before["lesser"].at(pairs)]
            changes += [(after[n] - before[n]).at(singles) for n in SINGLE_TIME if n in before]
            change = max(abs(values).max() for values in changes)
            relative = sum(
                (after[n] - before[n]).rms() / max(before[n].rms(), algebra.truncation.floor)
                for n in two_time_names(problem)
                if n in before
            )
        jump_error = abs(spectral[:count] - jump).max()
        mean_square = max(np.mean(abs(x[-2 * count :]) ** 2) for x in (spectral, lesser))
        norm = (patch.length * patch.stop * mean_square) ** 0.5
        return np.array([change, relative, jump_error, size * abs(jump), jump_error, norm])

    electrons = yield from system.electrons.each(
        lambda k: at_point(old.green[k], new.green[k], -1j)
    )
    bosons = yield from system.bosons.each(lambda q: at_point(old.boson[q], new.boson[q], 0))
    worst = system.ranks.max(np.max([np.zeros(6), *electrons.values(), *bosons.values()], axis=0))
    weights = problem.zone.weights
    mine = (weights[k] * parts["occupation"].at(singles).real for k, parts in new.green.items())
    drift = abs(system.ranks.sum(sum(mine, np.zeros(count))) - new.density).max()
    worst[2] = max(worst[2], system.ranks.max(drift))
    return Difference(*worst.tolist())
