"""The causal solver as the run loop sees it: the thermal state, then panel after panel."""

from collections.abc import Generator, Iterator
from dataclasses import astuple, dataclass, replace
from typing import Any

import numpy as np

from qttnegf.approximations import model_of
from qttnegf.deck import Deck
from qttnegf.errors import NotConverged
from qttnegf.parallel.ranks import Ranks
from qttnegf.solvers.base import Progress, Tail
from qttnegf.solvers.causal.coherent import CoherentMarch
from qttnegf.solvers.causal.control.estimate import share_of_work
from qttnegf.solvers.causal.control.rest import Rest
from qttnegf.solvers.causal.control.settings import Settings
from qttnegf.solvers.causal.control.widths import Widths
from qttnegf.solvers.causal.diagrammatic import Diagrammatic
from qttnegf.solvers.causal.history.window import Window
from qttnegf.solvers.causal.march import March
from qttnegf.solvers.causal.outcome import Attempt
from qttnegf.solvers.causal.panel import Panel
from qttnegf.solvers.causal.self_energy.hybridization import Surroundings
from qttnegf.solvers.causal.self_energy.real_space import Diagrams
from qttnegf.solvers.causal.self_energy.thermal import ThermalDiagrams
from qttnegf.solvers.causal.start import Start
from qttnegf.solvers.causal.stored.functions import stored_thermal_state, thermal_snapshot
from qttnegf.solvers.causal.stored.records import rule_arrays, stored_rule
from qttnegf.solvers.causal.stored.series import Series
from qttnegf.solvers.causal.strong_coupling import StrongCoupling
from qttnegf.solvers.self_consistency import Result, Work
from qttnegf.solvers.thermal.impurity import solve_impurity
from qttnegf.solvers.thermal.solve import solve_thermal
from qttnegf.solvers.thermal.state import ThermalState
from qttnegf.store.snapshot import Record, Snapshot, Stored


@dataclass(frozen=True)
class _RealTime:
    """What exists once there is a thermal state."""

    start: Start
    window: Window
    rest: Rest
    march: March | CoherentMarch


class CausalSolver:
    def __init__(self, deck: Deck, ranks: Ranks) -> None:
        self.model, self.ranks, self.t_max = model_of(deck.problem()), ranks, deck.solver.t_max
        settings = Settings.of(deck)
        # Other processors would round the rule differently.
        self.settings = replace(settings, rule=ranks.broadcast(settings.rule))
        self.diagrams = Diagrams(self.model, ranks)
        self.widths = Widths.initial(self.model, self.settings)
        self.series = Series(self.model, self.diagrams.electrons.points)
        self.edges = np.zeros(1)
        self.tail = Tail()
        """The worst that `memory` has dropped so far."""
        self._real_time: _RealTime | None = None

    def steps(self) -> Iterator[Progress]:
        if self._real_time is None:
            thermal = yield from self._pausing(self._thermal_state())
            yield from map(self._progress, thermal.summary(self.settings.tolerance))
            self._begin(thermal)
        while not self._done:
            harmless = self.tail.error <= self.settings.tolerance
            yield self._progress((yield from self._next_panel()))
            if self.tail.error > self.settings.tolerance and (harmless or self._done):
                yield self._progress(
                    f"Warning: solver.causal.memory = {self.settings.memory:g} may cause errors of "
                    f"up to {self.tail.error:.0e}; {self.tail.advice}"
                )

    def snapshot(self) -> Snapshot | None:
        if self._real_time is None or len(self.edges) == 1:
            return None
        start, march = self._real_time.start, self._real_time.march
        shared = rule_arrays(self.settings.rule) | {
            "edges": self.edges,
            "imaginary_tiles": np.array(start.offset),
            "single_precision": np.array(self.settings.single),
            "memory_tail": np.array(astuple(self.tail)),
            "width_control": self.widths.state,
        }
        records: dict[str, Record] = {}
        functions = march.snapshot(self.settings.at(self._age).truncation)
        for part in (
            self.series.snapshot(),
            functions,
            thermal_snapshot(start.thermal, self.diagrams),
        ):
            shared, records = shared | part.shared, records | part.records
        return Snapshot(shared, records)

    def restore(self, stored: Stored) -> None:
        shared = stored.shared
        single = self.settings.single and bool(shared["single_precision"])
        self.settings = replace(self.settings, single=single, rule=stored_rule(shared))
        real_time = self._begin(stored_thermal_state(stored, self.diagrams))
        self.edges, self.tail = np.array(shared["edges"]), Tail(*shared.get("memory_tail", ()))
        self.widths = Widths.restored(self.model, self.settings, shared["width_control"])
        self.series.restore(stored)
        for time, occupations in zip(self.edges[1:], self.series.occupations, strict=True):
            real_time.rest.watch(time, occupations[:, -1:])
        real_time.march.restore(stored, len(self.edges) - 1)

    @property
    def _done(self) -> bool:
        """Even t_max = 0 needs one panel, whose start holds the thermal values."""
        return len(self.edges) > 1 and self.edges[-1] >= self.t_max * (1 - 1e-12)

    @property
    def _age(self) -> float:
        assert self._real_time
        return self._real_time.rest.age(self._real_time.window.kept(self.edges))

    def _thermal_state(self) -> Work[ThermalState]:
        model, diagrams, settings = self.model, self.diagrams, self.settings
        goals = settings.thermal, settings.tolerance, 2 * settings.nodes
        if model.impurity:
            return solve_impurity(model, Surroundings(diagrams).thermal, self.ranks, *goals)
        return solve_thermal(model, diagrams.electrons, ThermalDiagrams(diagrams), *goals)

    def _begin(self, thermal: ThermalState) -> _RealTime:
        start, ranks = Start(self.model, self.settings, thermal), self.ranks
        window = Window(self.model, self.settings, start.offset, ranks)
        march: March | CoherentMarch
        if self.model.diagrams:
            scheme = StrongCoupling if self.model.impurity else Diagrammatic
            march = March(start, scheme(start, self.diagrams, ranks), window, ranks)
        else:
            march = CoherentMarch(start, self.diagrams.electrons)
        self._real_time = _RealTime(start, window, Rest(self.settings, ranks), march)
        return self._real_time

    def _next_panel(self) -> Generator[Progress, None, str]:
        settings, time, age = self.settings, self.edges[-1], self._age
        if settings.single and (
            age > settings.single_until or settings.at(age).rounding_matters(1)
        ):
            self._use_double_precision()
        while True:
            assert self._real_time
            march, budget = self._real_time.march, self.settings.at(age)
            panel = self._real_time.window.panel(self.edges, self.widths.propose(time), budget)
            attempt = yield from self._pausing(march.attempt(panel))
            error = attempt.unresolved * settings.resolution / budget.resolution
            if budget.rounding_matters(attempt.size):
                self._make_room_for(attempt, panel)
            elif error <= settings.resolution:
                break
            elif self.widths.exhausted:
                raise NotConverged(_diagnosis(panel, attempt))
            elif np.isfinite(error):
                self.widths.unresolved(panel.width, error)
            else:
                self.widths.unconverged(panel.width)
            del attempt  # its strips must go before the next ones come
        finished = march.accept(attempt.rows)
        self.series.append(attempt, finished)
        self.edges, self.tail = (
            np.append(self.edges, panel.end),
            Tail.worst([self.tail, finished.tail]),
        )
        self._real_time.rest.watch(panel.end, self.series.occupations[-1][:, -1:])
        self.widths.accept(panel.width, error)
        return (
            f"t = {self.edges[-1]:.4g}: width {panel.width:.3g}, {attempt.iterations} iterations, "
            f"change {attempt.change:.1e}, interpolation error {attempt.unresolved:.1e}"
        )

    def _make_room_for(self, attempt: Attempt[Any], panel: Panel) -> None:
        """Go on in double precision, since rounding so large a boson would break the tolerance."""
        if not self.settings.single:
            raise NotConverged(
                f"The boson has grown to {attempt.size:.1e} at t = {panel.start:.6g}, too large "
                f"for the tolerance: {attempt.rows.likely_cause()}. Use a weaker coupling."
            )
        self._use_double_precision()

    def _use_double_precision(self) -> None:
        assert self._real_time
        snapshot = self.snapshot()
        self.settings = replace(self.settings, single=False)
        if snapshot:
            self.restore(snapshot)
        else:
            self._begin(self._real_time.start.thermal)

    def _pausing(self, work: Work[Result]) -> Generator[Progress, None, Result]:
        while True:
            try:
                next(work)
            except StopIteration as end:
                return end.value
            yield self._progress("")

    def _progress(self, message: str) -> Progress:
        times = np.array([min(self.edges[-1], self.t_max), self.t_max, self.settings.memory])
        return Progress(share_of_work(*times * self.settings.unit), message)


def _diagnosis(panel: Panel, attempt: Attempt[Any]) -> str:
    where = f"at t = {panel.start:.6g}, even on a panel of width {panel.width:.1e}"
    if not np.isfinite(attempt.change):
        return (
            f"G is not a number {where}. The self-energy overflows, as it does where "
            f"{attempt.rows.likely_cause()}. Use a weaker coupling."
        )
    if not np.isfinite(attempt.unresolved):
        return (
            f"The iteration does not converge {where}; G still changes by {attempt.change:.1e}, as "
            f"it does where {attempt.rows.likely_cause()}. Use a weaker coupling or a larger "
            "solver.tolerance."
        )
    return (
        f"The solution is not resolved {where}; the error is {attempt.unresolved:.1e}. Smooth "
        "the pulse, or use a larger solver.tolerance."
    )
