"""The self-consistency loop: first the imaginary axis, then all times of a growing contour."""

import resource
import sys
import time
from collections.abc import Generator, Iterator
from dataclasses import replace

import numpy as np

from qttnegf.contour.quantics import Axis
from qttnegf.deck import Deck
from qttnegf.parallel.ranks import Ranks
from qttnegf.solvers.base import Progress
from qttnegf.solvers.global_update.algebra import Algebra, Losses
from qttnegf.solvers.global_update.difference import compare
from qttnegf.solvers.global_update.growth import extended
from qttnegf.solvers.global_update.iteration import Drive, Iteration, free_green
from qttnegf.solvers.global_update.known_bonds import KnownBonds
from qttnegf.solvers.global_update.schedule import Schedule
from qttnegf.solvers.global_update.state import State, two_time_names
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
        bits, self._t_max = self._schedule.bits, deck.solver.t_max
        self._system = System(problem, self._t_max, bits, options.transform, ranks)
        self._known = KnownBonds()
        self._whole: State | None = None
        """The result of the last iteration."""
        self._thermal_for = np.zeros(2)
        """The tolerance and the bits with which its imaginary axis was solved."""

    def restore(self, stored: Stored) -> None:
        self._schedule.restore(stored)
        self._whole = State.read(stored, self._system)
        self._thermal_for = np.array(stored.shared["thermal_for"])

    def snapshot(self) -> Snapshot | None:
        if self._whole is None:
            return None
        shared = {
            "density": np.array(self._whole.density),
            "t_end": np.array(self._whole.t_end),
            "bits": np.array(self._system.time.bits),
            "thermal_for": self._thermal_for,
        }
        records = self._whole.records(self._system.problem)
        return Snapshot(shared | self._schedule.shared(), records)

    def steps(self) -> Iterator[Progress]:
        for message in self._solve():
            yield Progress(self._schedule.fraction, message or "")

    def _solve(self) -> Logged:
        system, schedule = self._system, self._schedule
        yield f"2^{system.time.bits} grid points: dt = {system.time.step:.2g}"
        # A drive that cannot be interpolated is refused now, not when the contour reaches it.
        drive = Drive(system, schedule.tolerance)
        yield from drive.verify()
        state = self._whole or State(
            system.time.length, 0.5, {}, {q: {} for q in system.bosons.mine}, {}
        )
        wanted = np.array([schedule.tolerance, schedule.bits])
        if not np.array_equal(self._thermal_for, wanted):
            thermal = yield from solve_thermal(system, schedule.tolerance)
            state = state.updated(thermal.green, thermal.boson, density=thermal.density)

        while not schedule.converged:
            started = time.monotonic()
            if schedule.grow():
                self._known.lengthen()
                yield f"growing the contour to t = {schedule.course.t_end:g}"
            if system.time.length != schedule.course.t_end:
                system.time = Axis(schedule.course.t_end, schedule.bits)
                drive = Drive(system, schedule.tolerance)
                yield from drive.verify()
            old = state
            if schedule.done == schedule.course.started:
                old = yield from self._guess(drive, state)
            algebra = self._algebra()
            try:
                new = yield from Iteration(
                    system, drive, algebra, old, schedule.share, schedule.mixing
                ).run()
                difference = yield from compare(system, algebra, old, new)
                if not difference.largest_green < LARGEST_GREEN:
                    raise Diverged(f"|G| grew to {difference.largest_green:.0f}")
            except Diverged as failure:
                schedule.restart(str(failure))
                ramp = "" if schedule.course.trusted else "a slower ramp and "
                yield f"diverged ({failure}); starting again with {ramp}more damping"
                continue
            self._known.share(system.ranks)
            green, boson = system.rebalance(new.green, new.boson)
            self._whole = state = replace(new, green=green, boson=boson)
            self._thermal_for = wanted
            losses = self._of_all_ranks(algebra.losses)
            schedule.record(difference, losses, self._usage(state, started))
            if losses.stalls.count:
                yield (
                    f"Warning: GMRES stalled in {losses.stalls.count} Dyson equation(s) of "
                    f"iteration {schedule.done}, with a residual of up to "
                    f"{losses.stalls.residual:.1e}. If that goes on, shorten solver.t_max or use "
                    'solver.method = "causal"'
                )
            yield self._summary()
            if not schedule.converged:
                schedule.require_progress()

    def _guess(self, drive: Drive, state: State) -> Work[State]:
        """The first iterate on a contour: extrapolated from the settled times, or else G0."""
        system, algebra, trusted = self._system, self._algebra(), self._schedule.course.trusted
        if trusted:
            return (yield from extended(system, algebra, state, trusted))
        green = yield from free_green(system, drive, algebra, state.density)
        return state.thermal_part(system.time.length).updated(green, {})

    def _of_all_ranks(self, own: Losses) -> Losses:
        ranks = self._system.ranks
        largest, at_limit, left = ranks.max(
            [own.largest, own.at_limit, own.stalls.residual]
        ).tolist()
        return Losses(largest, at_limit, Stalls(int(ranks.sum(own.stalls.count)), left))

    def _algebra(self) -> Algebra:
        system, schedule = self._system, self._schedule
        # A function that decays within a time of order 1 has about this root mean square.
        longest = max(system.time.length, system.tau.length * bool(system.problem.coupling.initial))
        truncation = Truncation(schedule.accuracy**2, schedule.bond_limit, (1 + longest) ** -0.5)
        return Algebra(
            system.time, system.tau, truncation, schedule.kernel_margin, known=self._known
        )

    def _usage(self, state: State, started: float) -> dict[str, float]:
        ranks, names = self._system.ranks, two_time_names(self._system.problem)
        points = [*state.green.values(), *state.boson.values()]
        bonds = [parts[name].max_bond for parts in points for name in names]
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
        if row["t_end"] < self._t_max:
            ramp += f", up to t = {row['t_end']:g}"
        return (
            "iteration {iteration:.0f}: error {error:.1e}, relative change {relative_change:.1e}, "
            "cutoff {cutoff:.0e}, bond {largest_bond:.0f} (mean {mean_bond:.0f}), ".format(**row)
            + f"trains {row['stored_bytes'] / 1e6:.1f} MB, memory {row['memory_bytes'] / 1e6:.0f} "
            f"MB, {row['seconds']:.1f} s{ramp}"
        )
