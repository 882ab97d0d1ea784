"""The causal solver as the run loop sees it: the thermal state, then panel after panel."""

from collections import defaultdict
from collections.abc import Generator, Iterator
from dataclasses import replace

import numpy as np

from qttnegf.approximations import model_of
from qttnegf.contour.panels import gauss_rule
from qttnegf.deck import Deck
from qttnegf.errors import NotConverged
from qttnegf.parallel.ranks import Ranks
from qttnegf.solvers.base import Progress, Tail
from qttnegf.solvers.causal.coherent import CoherentMarch
from qttnegf.solvers.causal.estimate import share_of_work
from qttnegf.solvers.causal.march import March
from qttnegf.solvers.causal.outcome import Attempt
from qttnegf.solvers.causal.panel import Panel
from qttnegf.solvers.causal.real_space import Diagrams
from qttnegf.solvers.causal.records import correlation_name
from qttnegf.solvers.causal.rest import Rest
from qttnegf.solvers.causal.settings import Settings
from qttnegf.solvers.causal.start import Start
from qttnegf.solvers.causal.thermal import solve_thermal
from qttnegf.solvers.causal.thermal_state import ThermalState
from qttnegf.solvers.causal.widths import Widths
from qttnegf.solvers.causal.window import Window
from qttnegf.solvers.self_consistency import Result, Work
from qttnegf.store.snapshot import Snapshot, Stored

_SERIES = ("iterations", "change", "unresolved", "correlation", "variances", "amplitudes")


class CausalSolver:
    def __init__(self, deck: Deck, ranks: Ranks) -> None:
        self.model, self.settings, self.ranks = model_of(deck.problem()), Settings.of(deck), ranks
        self.t_max = deck.solver.t_max
        self.diagrams = Diagrams(self.model, ranks)
        self.widths = Widths.initial(self.model, self.settings)
        self.edges = np.zeros(1)
        self.series: dict[str, list[np.ndarray | float]] = defaultdict(list)
        """One entry for each finished panel, the same on all ranks."""
        self.occupations: list[np.ndarray] = []
        self.tail = Tail()
        """The worst that `memory` has dropped so far."""
        self.start: Start
        self.window: Window
        self.rest: Rest
        self.march: March | CoherentMarch

    def steps(self) -> Iterator[Progress]:
        if len(self.edges) == 1:
            thermal = yield from self._pausing(solve_thermal(self.diagrams, self.settings))
            yield from map(self._progress, thermal.summary(self.settings.tolerance))
            self._begin(thermal)
        while self.edges[-1] < self.t_max * (1 - 1e-12):
            harmless = self.tail.error <= self.settings.tolerance
            yield self._progress((yield from self._next_panel()))
            if harmless or self.edges[-1] >= self.t_max * (1 - 1e-12):
                yield from self._tail_warning()

    def snapshot(self) -> Snapshot | None:
        if len(self.edges) == 1:
            return None
        thermal = self.start.thermal
        shared = {name: np.array(values) for name, values in self.series.items()}
        shared |= {
            "edges": self.edges,
            "imaginary_tiles": np.array(self.start.offset),
            "density": np.array(thermal.frame.density),
            "initial_excess": thermal.frame.thermal.excess[0],
            "mu": np.array(thermal.frame.mu),
            "frame_energy": np.array(thermal.frame.energy),
            "single_precision": np.array(self.settings.single),
            "memory_tail": np.array([self.tail.error, self.tail.memory]),
            "width_control": self.widths.state,
        }
        if thermal.axis:
            shared["imaginary_axis"] = thermal.axis.parameters
        by_point, points = (
            np.stack(self.occupations, axis=1),
            self.diagrams.electrons.points.tolist(),
        )
        own = self.march.snapshot()
        records = own.records | thermal.records(self.diagrams)
        records["occupations"] = {point: [by_point[row]] for row, point in enumerate(points)}
        return Snapshot(shared | own.shared, records)

    def restore(self, stored: Stored) -> None:
        shared = stored.shared
        single = self.settings.single and bool(shared["single_precision"])
        self.settings = replace(self.settings, single=single, nodes=shared["correlation"].shape[1])
        self._begin(ThermalState.read(stored, self.diagrams))
        self.edges, self.tail = np.array(shared["edges"]), Tail(*shared.get("memory_tail", ()))
        kept = (name for name in shared if name.split(".")[0] in _SERIES)
        self.series = defaultdict(list, {name: list(shared[name]) for name in kept})
        self.widths = Widths.restored(self.model, self.settings, shared["width_control"])
        panels, points = len(self.edges) - 1, self.diagrams.electrons.points.tolist()
        record, count = stored.read("occupations", points), len(self.model.problem.flavours)
        shape = len(points), panels, self.settings.nodes + 2, *(count, count)[: 2 * (count > 1)]
        self.occupations = list(np.reshape([record[k][0] for k in points], shape).swapaxes(0, 1))
        for time, occupations in zip(self.edges[1:], self.occupations, strict=True):
            self.rest.watch(time, occupations[:, -1])
        self.march.restore(stored, panels)

    def _tail_warning(self) -> Iterator[Progress]:
        if self.tail.error > self.settings.tolerance:
            yield self._progress(
                f"Warning: solver.causal.memory = {self.settings.memory:g} may cause errors of "
                f"up to {self.tail.error:.0e}; {self.tail.advice}"
            )

    def _begin(self, thermal: ThermalState) -> None:
        self.start = Start(self.model, self.settings, thermal)
        self.window = Window(self.model, self.settings, self.start.offset, self.ranks)
        self.rest = Rest(self.settings, self.ranks)
        if self.model.diagrams:
            self.march = March(self.start, self.diagrams, self.window, self.ranks)
        else:
            self.march = CoherentMarch(self.start, self.diagrams.electrons, self.ranks)

    def _next_panel(self) -> Generator[Progress, None, str]:
        rule = gauss_rule(self.settings.nodes)
        settings, time = self.settings, self.edges[-1]
        rest = self.rest.duration(self.window.kept(self.edges))
        age = time - rest
        if settings.single and (age > settings.single_until or settings.rounding_matters(1, age)):
            self._use_double_precision()
        while True:
            panel = self.window.panel(rule, self.edges, self.widths.propose(time), rest)
            attempt = yield from self._pausing(self.march.attempt(panel))
            error = attempt.unresolved * self.settings.narrowing_at(age)
            if self.settings.rounding_matters(attempt.boson_size, age):
                self._make_room_for(attempt.boson_size, panel)
            elif error <= self.settings.resolution:
                break
            elif self.widths.exhausted:
                raise NotConverged(self._diagnosis(panel, attempt))
            elif np.isfinite(error):
                self.widths.unresolved(panel.width, error)
            else:
                self.widths.unconverged(panel.width, float(np.ptp(self.edges[-2:])))
        self._record(attempt)
        self.edges = np.append(self.edges, panel.end)
        self.rest.watch(panel.end, self.occupations[-1][:, -1])
        self.widths.accept(panel.width, error, attempt.iterations)
        return (
            f"t = {self.edges[-1]:.4g}: width {panel.width:.3g}, {attempt.iterations} iterations, "
            f"change {attempt.change:.1e}, interpolation error {attempt.unresolved:.1e}"
        )

    def _record(self, attempt: Attempt) -> None:
        step = self.march.accept()
        rho, self.tail = step.density_matrix, Tail.worst([self.tail, step.tail])
        self.occupations.append(rho[..., 0, 0].real.copy() if rho.shape[-1] == 1 else rho)
        entries: dict[str, np.ndarray | float] = {
            "iterations": attempt.iterations,
            "change": attempt.change,
            "unresolved": attempt.unresolved,
            "variances": step.variances,
            "correlation": np.zeros(self.settings.nodes),
        }
        for coupling, values in attempt.correlations.items():
            name = correlation_name(self.model, coupling)
            entries[name] = values.real if name == "correlation" else values + 0j
        if step.amplitudes.size:
            entries["amplitudes"] = step.amplitudes
        for name, value in entries.items():
            self.series[name].append(value)

    def _make_room_for(self, size: float, panel: Panel) -> None:
        """Go on in double precision, since rounding so large a boson would break the tolerance."""
        if not self.settings.single:
            raise NotConverged(
                f"The boson has grown to {size:.1e} at t = {panel.start:.6g}, too large for the "
                f"tolerance: {self.march.likely_cause()}. Use a weaker coupling."
            )
        self._use_double_precision()

    def _use_double_precision(self) -> None:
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
                f"{self.march.likely_cause()}. Use a weaker coupling."
            )
        if not np.isfinite(attempt.unresolved):
            return (
                f"The iteration does not converge {where}; G still changes by "
                f"{attempt.change:.1e}, as it does where {self.march.likely_cause()}. Use a "
                "weaker coupling or a larger solver.tolerance."
            )
        return (
            f"The solution is not resolved {where}; the error is {attempt.unresolved:.1e}. Smooth "
            "the pulse, or use a larger solver.tolerance."
        )

    def _pausing(self, work: Work[Result]) -> Generator[Progress, None, Result]:
        while True:
            try:
                next(work)
            except StopIteration as end:
                return end.value
            yield self._progress("")

    def _progress(self, message: str) -> Progress:
        time = min(self.edges[-1], self.t_max)
        return Progress(share_of_work(time, self.t_max, self.settings.memory), message)
