"""The causal solver as the run loop sees it: the thermal state, then panel after panel."""

from collections.abc import Generator, Iterator
from dataclasses import replace
from typing import TypeVar

import numpy as np

from qttnegf.contour.panels import gauss_rule
from qttnegf.deck import Deck
from qttnegf.errors import NotConverged
from qttnegf.parallel.ranks import Ranks
from qttnegf.solvers.base import Progress
from qttnegf.solvers.causal.estimate import share_of_work
from qttnegf.solvers.causal.history import band_layout
from qttnegf.solvers.causal.march import Attempt, March
from qttnegf.solvers.causal.panel import Panel
from qttnegf.solvers.causal.real_space import RealSpace
from qttnegf.solvers.causal.settings import Settings
from qttnegf.solvers.causal.start import Start
from qttnegf.solvers.causal.thermal import ThermalState, solve_thermal
from qttnegf.solvers.causal.widths import Widths
from qttnegf.solvers.thermal_rules import instability
from qttnegf.store.snapshot import Snapshot, Stored

Result = TypeVar("Result")

_SERIES = ("iterations", "change", "unresolved", "correlation", "variances")


class CausalSolver:
    def __init__(self, deck: Deck, ranks: Ranks) -> None:
        self.problem, self.settings, self.ranks = deck.problem(), Settings.of(deck), ranks
        self.t_max = deck.solver.t_max
        self.space = RealSpace(self.problem, ranks)
        self.widths = Widths.initial(self.problem, self.settings)
        self.edges = np.zeros(1)
        self.series: dict[str, list[np.ndarray | float]] = {name: [] for name in _SERIES}
        """One entry for each finished panel, the same on all ranks."""
        self.occupations: list[np.ndarray] = []
        self.start: Start
        self.march: March

    def steps(self) -> Iterator[Progress]:
        if len(self.edges) == 1:
            thermal = None
            if self.problem.coupling.initial:
                solving = solve_thermal(self.problem, self.space, self.ranks, self.settings)
                thermal = yield from self._pausing(solving)
                nodes = len(thermal.axis)
                yield self._progress(f"thermal state: density {thermal.density:.8f}, {nodes} nodes")
            self._begin(thermal)
        while self.edges[-1] < self.t_max * (1 - 1e-12):
            yield self._progress((yield from self._next_panel()))

    def snapshot(self) -> Snapshot | None:
        if len(self.edges) == 1:
            return None
        shared = {name: np.array(values) for name, values in self.series.items()}
        shared |= {
            "edges": self.edges,
            "bands": np.array(band_layout(len(self.edges) - 1)),
            "imaginary_tiles": np.array(self.start.offset),
            "density": np.array(self.start.density),
            "single_precision": np.array(self.settings.single),
            "width_control": self.widths.state,
        }
        by_point = np.stack(self.occupations, axis=1)
        records = self.march.green.records() | self.march.boson.records()
        points = self.march.green.points.tolist()
        records["occupations"] = {point: [by_point[row]] for row, point in enumerate(points)}
        if thermal := self.start.thermal:
            shared["imaginary_axis"] = thermal.axis.parameters
            records |= thermal.records(self.space)
        return Snapshot(shared, records)

    def restore(self, stored: Stored) -> None:
        shared = stored.shared
        single = self.settings.single and bool(shared["single_precision"])
        self.settings = replace(self.settings, single=single)
        correlated = "imaginary_axis" in shared
        self._begin(ThermalState.read(stored, self.space) if correlated else None)
        self.edges = np.array(shared["edges"])
        self.series = {name: list(shared[name]) for name in _SERIES}
        self.widths = Widths(self.problem, self.settings, *shared["width_control"].tolist())
        panels, points = len(self.edges) - 1, self.march.green.points.tolist()
        record = stored.read("occupations", points)
        by_point = np.reshape([record[k][0] for k in points], (-1, panels, self.settings.nodes + 2))
        self.occupations = list(by_point.swapaxes(0, 1))
        self.march.green.restore(stored, panels)
        self.march.boson.restore(stored, panels)

    def _begin(self, thermal: ThermalState | None) -> None:
        self.start = Start(self.problem, self.settings, thermal)
        self.march = March(self.start, self.space, self.ranks)

    def _next_panel(self) -> Generator[Progress, None, str]:
        rule = gauss_rule(self.settings.nodes)
        while True:
            width = self.widths.propose(self.edges[-1])
            panel = Panel.after(self.edges, width, rule, self.problem)
            attempt = yield from self._pausing(self.march.attempt(panel, self.edges))
            if attempt.boson_size * self.settings.noise > self.settings.resolution / 2:
                self._raise_precision(panel, attempt.boson_size)
            elif attempt.unresolved <= self.settings.resolution:
                break
            elif self.widths.exhausted:
                raise NotConverged(self._diagnosis(panel, attempt))
            elif np.isfinite(attempt.unresolved):
                self.widths.unresolved(width, attempt.unresolved)
            else:
                self.widths.unconverged(width)
            del attempt
        occupations, variances = self.march.accept(attempt)
        self.occupations.append(occupations)
        self.series["variances"].append(variances)
        for name in _SERIES[:-1]:
            self.series[name].append(getattr(attempt, name))
        self.edges = np.append(self.edges, panel.start + width)
        self.widths.accept(width, attempt.unresolved, attempt.iterations)
        return (
            f"t = {self.edges[-1]:.4g}: width {width:.3g}, {attempt.iterations} iterations, "
            f"change {attempt.change:.1e}, interpolation error {attempt.unresolved:.1e}"
        )

    def _raise_precision(self, panel: Panel, size: float) -> None:
        """Go on in double precision, since rounding so large a boson would break the tolerance."""
        if not self.settings.single:
            raise NotConverged(
                f"The boson has grown to {size:.1e} at t = {panel.start:.6g}, too large for the "
                f"tolerance: {instability(self.problem)}. Use a weaker coupling."
            )
        snapshot = self.snapshot()
        self.settings = replace(self.settings, single=False)
        if snapshot:
            self.restore(snapshot)
        else:
            self._begin(self.start.thermal)

    def _diagnosis(self, panel: Panel, attempt: Attempt) -> str:
        where = f"at t = {panel.start:.6g}, even on a panel of width {panel.width:.1e}"
        if not np.isfinite(attempt.change):
            return (
                f"G is not a number {where}. The self-energy overflows, as it does where "
                f"{instability(self.problem)}. Use a weaker coupling."
            )
        if not np.isfinite(attempt.unresolved):
            return (
                f"The iteration does not converge {where}; G still changes by "
                f"{attempt.change:.1e}, as it does where {instability(self.problem)}. Use a "
                "weaker coupling or a larger solver.tolerance."
            )
        return (
            f"The solution is not resolved {where}; the error is {attempt.unresolved:.1e}. Smooth "
            "the pulse, or use a larger solver.tolerance."
        )

    def _pausing(self, work: Generator[None, None, Result]) -> Generator[Progress, None, Result]:
        while True:
            try:
                next(work)
            except StopIteration as end:
                return end.value
            yield self._progress("")

    def _progress(self, message: str) -> Progress:
        return Progress(share_of_work(min(self.edges[-1], self.t_max), self.t_max), message)
