"""Freezing a patch, and the first guess on the next.

In a field G changes fast, but mostly by its free phase, which is known. Σ and the boson decay in
t − t′ and change slowly with the average time. So their last rows are carried on along the
diagonal, with their `Trend`, and the guess of G solves the Dyson equation with that Σ. It has the
right field, coupling and initial values, and owes nothing to the causal solver.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from qttnegf.solvers.global_update.algebra import Algebra, Parts
from qttnegf.solvers.global_update.drive import Drive
from qttnegf.solvers.global_update.history import Stretches, appended
from qttnegf.solvers.global_update.iteration import Iteration, Leftovers
from qttnegf.solvers.global_update.patch import Patch
from qttnegf.solvers.global_update.propagation import Edge
from qttnegf.solvers.global_update.state import State, two_time_names
from qttnegf.solvers.global_update.system import Function, System
from qttnegf.solvers.global_update.trend import Trend
from qttnegf.solvers.global_update.workload import Workload
from qttnegf.solvers.self_consistency import Work
from qttnegf.tt.train import Train

_NAMES = ("spectral", "lesser")


def frozen(system: System, state: State, leftovers: Leftovers, following: Patch) -> Work[State]:
    """The state with its open patch frozen, and with nothing yet on the `following` one."""

    def edge(group: str, point: int) -> Edge:
        return leftovers.equations[group].pop(point).next_edge()

    edges = {}
    for group, points in system.with_edges.items():
        edges[group] = yield from points.each(partial(edge, group))
    strips = State(state.patch, state.density, state.green, state.boson, state.local)
    empty = state.thermal_part()
    return replace(empty, patch=following, frozen=(*state.frozen, strips), edges=edges)


def remembered(system: System, algebra: Algebra, state: State, strips: State) -> Work[State]:
    """`state` with these frozen `strips` added to its histories."""

    def longer(group: str, point: int) -> Stretches:
        return appended(algebra, state.history(group, point)[0], getattr(strips, group)[point])

    histories = {}
    for group, points in system.with_history.items():
        histories[group] = yield from points.each(partial(longer, group))
    return replace(state, histories=histories)


def predicted(
    system: System, drive: Drive, algebra: Algebra, state: State, sigma: Function
) -> Work[State]:
    """`state` with a guess on its open patch, from Σ on the patch before."""
    last = state.frozen[-1]

    def carried(algebra: Algebra, function: Function, points: Workload) -> Work[Function]:
        trends = yield from points.each(
            lambda p: {name: Trend(function[p][name], last.patch, state.patch) for name in _NAMES}
        )
        overlaps = (trend.overlaps() for parts in trends.values() for trend in parts.values())
        common, before = system.ranks.sum(sum(overlaps, np.zeros(2)))
        ratio = float(np.clip(common / before, 0, 1)) if before > 0 else 0.0
        algebra.known.begin(None)
        return (
            yield from points.each(
                lambda p: {name: algebra.sum(*t.terms(ratio)) for name, t in trends.pop(p).items()}
            )
        )

    # This G only starts the linear solver.
    green = yield from carried(algebra, last.green, system.solved)
    boson = yield from carried(algebra, last.boson, system.bosons)
    sigma = yield from carried(algebra.for_kernels(), sigma, system.solved)
    iteration = Iteration(system, drive, algebra, state.updated(green, {}))
    green = yield from iteration.green({k: _vanishing(system) | sigma.pop(k) for k in [*sigma]})
    return state.updated(green, boson)


def free(system: System, drive: Drive, algebra: Algebra, state: State) -> Work[State]:
    """`state` with free motion on its open patch. On the first one that is G0."""
    state, levels = state.thermal_part(), system.levels(state.density)
    if state.frozen:
        sigma = {k: _vanishing(system) for k in system.solved.mine}
        return state.updated((yield from Iteration(system, drive, algebra, state).green(sigma)), {})

    def build(k: int) -> Parts:
        mode, wave = system.electron_mode(levels[k]), drive.wave(k, state.patch)
        spectral = algebra.sum(algebra.outer(wave * -1j, wave.conj()))
        parts = {"spectral": spectral, "lesser": spectral * (1j * mode.lesser)}
        if system.problem.coupling.initial:
            parts["mixed"] = algebra.sum(algebra.outer(wave, mode.mixed()))
        return parts

    algebra.known.begin(None)
    return state.updated((yield from system.electrons.each(build)), {})


def _vanishing(system: System) -> Parts:
    zero = Train.constant(0j, [4] * system.time.bits)
    return dict.fromkeys(two_time_names(system.problem), zero)
