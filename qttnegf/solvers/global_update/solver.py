"""The self-consistency loop: first the imaginary axis, then one patch after the other."""

import resource
import sys
import time
from collections.abc import Generator, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from qttnegf.deck import Deck
from qttnegf.parallel.ranks import Ranks
from qttnegf.solvers.base import Progress
from qttnegf.solvers.global_update import prediction
from qttnegf.solvers.global_update.algebra import Algebra, Losses, typical_size
from qttnegf.solvers.global_update.difference import compare
from qttnegf.solvers.global_update.drive import Drive
from qttnegf.solvers.global_update.iteration import Iteration, Leftovers
from qttnegf.solvers.global_update.known_bonds import KnownBonds
from qttnegf.solvers.global_update.patch import Patch
from qttnegf.solvers.global_update.schedule import Schedule
from qttnegf.solvers.global_update.state import State, stored_end, two_time_names
from qttnegf.solvers.global_update.system import System
from qttnegf.solvers.global_update.thermal import solve_thermal
from qttnegf.solvers.global_update.workload import Diverged
from qttnegf.solvers.self_consistency import Work
from qttnegf.store.snapshot import Snapshot, Stored
from qttnegf.tt.linear import Stalls
from qttnegf.tt.train import Truncation

LARGEST_GREEN = 10.0  # a physical |G| is at most 1, and an early iterate may overshoot

Logged = Generator[str | None, None, None]


class GlobalSolver:
    def __init__(self, deck: Deck, ranks: Ranks) -> None:
        problem, options = deck.problem(), deck.solver.global_
        self._schedule = Schedule(deck, problem)
        self._system_on = partial(System, problem, transform=options.transform, ranks=ranks)
        self._system = self._system_on(self._schedule.patch.axis)
        self._known = KnownBonds()
        self._whole: State | None = None
        """The result of the last iteration."""
        self._progress: dict[str, np.ndarray] = {"thermal_for": np.zeros(2)}
        """The schedule as it was then, and the tolerance and bits of its imaginary axis."""

    def restore(self, stored: Stored) -> None:
        self._schedule.restore(stored)
        self._system = self._system_on(self._schedule.patch.axis)
        self._whole = State.read(stored, self._system, self._schedule.frozen + 1)
        t_end = min(self._whole.patch.stop, stored_end(stored))
        self._note_progress(np.array(stored.shared["thermal_for"]), t_end)

    def _note_progress(self, thermal_for: np.ndarray, t_end: float) -> None:
        self._progress = {"thermal_for": thermal_for, "t_end": np.array(t_end)}
        self._progress |= self._schedule.shared()

    def snapshot(self) -> Snapshot | None:
        if self._whole is None:
            return None
        shared = self._whole.shared() | self._progress
        return Snapshot(shared, self._whole.records(self._system.problem))

    def steps(self) -> Iterator[Progress]:
        for message in self._solve():
            yield Progress(self._schedule.fraction, message or "")

    def _solve(self) -> Logged:
        system, schedule = self._system, self._schedule
        count = len(schedule.patches)
        yield f"2^{system.time.bits} grid points: dt = {system.time.step:.2g}" + (
            f", in {count} patches" if count > 1 else ""
        )
        drive = Drive(system.problem, system.time, schedule.tolerance)
        yield from drive.verify(system.solved)
        state = self._whole or State(
            schedule.patch, 0.5, {}, {q: {} for q in system.bosons.mine}, {}
        )
        wanted = np.array([schedule.tolerance, schedule.bits])
        if not np.array_equal(self._progress["thermal_for"], wanted):
            thermal = yield from solve_thermal(system, schedule.tolerance)
            state = state.updated(thermal.green, thermal.boson, density=thermal.density)
        for strips in state.frozen:
            state = yield from self._remember(state, strips)
        if self._whole is None or state.patch != schedule.patch:
            state = replace(state, patch=schedule.patch)
            state = yield from prediction.free(system, drive, self._algebra(), state)

        guessed = False
        while True:
            started, leftovers = time.monotonic(), None if schedule.is_last else Leftovers()
            algebra = self._algebra()
            try:
                new = yield from Iteration(
                    system, drive, algebra, state, schedule.share, schedule.mixing, leftovers
                ).run()
                difference = yield from compare(system, algebra, state, new)
                if not difference.largest_green < LARGEST_GREEN:
                    raise Diverged(f"|G| grew to {difference.largest_green:.0f}")
            except Diverged as failure:
                # A guess across the end of a drive can run away, which needs no damping.
                if guessed:
                    yield f"the guess failed ({failure}); starting from free motion"
                else:
                    schedule.restart(str(failure))
                    ramp = "" if schedule.frozen else "a slower ramp and "
                    yield f"diverged ({failure}); starting again with {ramp}more damping"
                state = yield from prediction.free(system, drive, self._algebra(), state)
                continue
            finally:
                guessed = False
            self._known.share(system.ranks)
            losses = self._of_all_ranks(algebra.losses)
            schedule.record(difference, losses, self._usage(new, started))
            self._whole = state = new
            self._note_progress(wanted, schedule.t_end)
            if losses.stalls.count:
                yield (
                    f"Warning: GMRES stalled in {losses.stalls.count} Dyson equation(s) of "
                    f"iteration {schedule.done}, with a residual of up to "
                    f"{losses.stalls.residual:.1e}. If that goes on, set a shorter "
                    'solver.global.patch_length or use solver.method = "causal"'
                )
            yield self._summary()
            if not schedule.converged:
                schedule.require_progress()
            elif leftovers is None:
                return
            else:
                schedule.advance()
                self._known.open_patch()
                yield f"growing the contour to t = {schedule.t_end:g}"
                state = yield from prediction.frozen(system, state, leftovers, schedule.patch)
                state = yield from self._remember(state, state.frozen[-1])
                algebra, sigma = self._algebra(), leftovers.sigma
                state = yield from prediction.predicted(system, drive, algebra, state, sigma)
                guessed = True
            if system.rebalance():
                state = state.moved(system)

    def _remember(self, state: State, strips: State) -> Work[State]:
        accuracy = self._schedule.frozen_accuracy(strips.patch)
        algebra = Algebra(strips.patch, self._system.tau, self._truncation(strips.patch, accuracy))
        return prediction.remembered(self._system, algebra, state, strips)

    def _of_all_ranks(self, own: Losses) -> Losses:
        ranks = self._system.ranks
        largest, at_limit, left = ranks.max(
            [own.largest, own.at_limit, own.stalls.residual]
        ).tolist()
        return Losses(largest, at_limit, Stalls(int(ranks.sum(own.stalls.count)), left))

    def _algebra(self) -> Algebra:
        schedule = self._schedule
        truncation = self._truncation(schedule.patch, schedule.cutoff.accuracy)
        truncation = replace(truncation, max_bond=schedule.bond_limit)
        system, margin = self._system, schedule.cutoff.kernel_margin
        return Algebra(
            schedule.patch, system.tau, truncation, margin, system.grain, known=self._known
        )

    def _truncation(self, patch: Patch, accuracy: float) -> Truncation:
        return Truncation(accuracy**2, floor=typical_size(patch))

    def _usage(self, state: State, started: float) -> dict[str, float]:
        ranks, names = self._system.ranks, two_time_names(self._system.problem)
        points = [*state.green.values(), *state.boson.values()]
        bonds = [parts[name].max_bond for parts in points for name in names]
        points += [parts for s in state.frozen for parts in (*s.green.values(), *s.boson.values())]
        stored = sum(train.nbytes for parts in points for train in parts.values())
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        peak *= 1 if sys.platform == "darwin" else 1024
        total, count, stored, peak = ranks.sum([sum(bonds), len(bonds), stored, peak])
        largest, seconds = ranks.max([max(bonds, default=0), time.monotonic() - started])
        return {
            "largest_bond": largest,
            "mean_bond": total / count,
            "stored_bytes": stored,
            "memory_bytes": peak,
            "seconds": seconds,
        }

    def _summary(self) -> str:
        row = {name: column[-1] for name, column in self._schedule.history.items()}
        ramp = f", {row['coupling_share']:.0%} of the coupling" if row["coupling_share"] < 1 else ""
        if len(self._schedule.patches) > 1:
            ramp += f", up to t = {row['t_end']:g}"
        return (
            "iteration {iteration:.0f}: error {error:.1e}, relative change {relative_change:.1e}, "
            "cutoff {cutoff:.0e}, bond {largest_bond:.0f} (mean {mean_bond:.0f}), ".format(**row)
            + f"trains {row['stored_bytes'] / 1e6:.1f} MB, memory {row['memory_bytes'] / 1e6:.0f} "
            f"MB, {row['seconds']:.1f} s{ramp}"
        )
