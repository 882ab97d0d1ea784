"""The march through a stored run's panels, as far as the probes reach."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from qttnegf.deck import Deck
from qttnegf.parallel.ranks import Ranks
from qttnegf.solvers.causal.control.settings import Settings
from qttnegf.solvers.causal.equations.base import Equation
from qttnegf.solvers.causal.equations.electron import Electron
from qttnegf.solvers.causal.equations.embedded import Embedded
from qttnegf.solvers.causal.equations.free_motion import collocated
from qttnegf.solvers.causal.equations.open_rows import OpenRows
from qttnegf.solvers.causal.equations.step import Iterated
from qttnegf.solvers.causal.function import Function
from qttnegf.solvers.causal.history.window import Reach, Window
from qttnegf.solvers.causal.off_grid.environment import (
    Interpolation,
    StoredMeanField,
    StoredSelfEnergy,
)
from qttnegf.solvers.causal.off_grid.locator import StoredLocator
from qttnegf.solvers.causal.off_grid.probes import NodalProbe, Probed, Request, SolvedRun
from qttnegf.solvers.causal.outcome import unresolved
from qttnegf.solvers.causal.panel import Panel
from qttnegf.solvers.causal.self_energy.bands import Bands, at_points
from qttnegf.solvers.causal.self_energy.distribution import Distribution
from qttnegf.solvers.causal.self_energy.hybridization import LOCATOR
from qttnegf.solvers.causal.self_energy.thermal import thermal_times
from qttnegf.solvers.causal.start import Start
from qttnegf.solvers.causal.stored.samplers import coherent_integrals, physical
from qttnegf.solvers.causal.strips import STATISTICAL, at_equal_times, unfold
from qttnegf.solvers.thermal import matsubara
from qttnegf.store.snapshot import Stored
from qttnegf.system.species import FERMION, Species
from qttnegf.system.wigner_seitz import WignerSeitz

Track = Callable[[Sequence[Any]], Iterable[Any]]
"""It yields the items of a long loop, and may show the progress."""

_NUMBERS_AT_ONCE = 2**23  # of the probed evolution, in a model without diagrams


def solve_off_grid(
    deck: Deck, stored: Stored, requests: Sequence[Request], ranks: Ranks, track: Track = iter
) -> Probed:
    """The ranks share the momenta, and all get the whole result."""
    solution, settings = SolvedRun(deck, stored), Settings.of(deck)
    single = settings.single and bool(stored.shared["single_precision"])
    settings = replace(settings, single=single, rule=solution.rule)
    field = StoredMeanField(solution)
    tasks = [_Task(solution, request, ranks) for request in requests]
    if solution.frame.model.diagrams:
        impurity = solution.frame.model.impurity
        sigma = (StoredLocator if impurity else StoredSelfEnergy)(solution, settings, ranks)
        marches = [_Located(x, sigma.start) if impurity else _Dyson(x, field, sigma) for x in tasks]
        for panel in track(range(max(task.panels for task in tasks))):
            strip = sigma.strip(panel)
            marches = [march for march in marches if panel < march.task.panels]
            for march in marches:
                march.advance(panel, strip, sigma.first_column(panel))
    else:
        parts = [(task, part) for task in tasks for part in task.parts()]
        for task, part in track(parts):
            _evolve(task, part, field, settings)
    integrals = [np.array(physical(*ranks.sum(task.integrals))) for task in tasks]
    return Probed(integrals, float(ranks.max(max(task.unresolved for task in tasks))))


class _Task:
    """This rank's share of a request, and its results so far."""

    def __init__(self, solution: SolvedRun, request: Request, ranks: Ranks) -> None:
        self.request, self.edges = request, solution.stored.shared["edges"]
        self.mine = ranks.share(len(request.momenta))[ranks.rank]
        self.probes = [NodalProbe(solution, *probe) for probe in request.probes]
        self.panels = max(probe.panels.stop for probe in self.probes)
        shape = 2, len(self.probes), len(request.momenta), self.probes[0].waves.shape[2]
        self.integrals = np.zeros(shape, complex)
        """Those of R and F, which are zero at the momenta of other ranks."""
        self.unresolved, self.beta = 0.0, solution.frame.model.problem.beta

    def parts(self) -> list[slice]:
        """Of this rank's momenta. A few, so that progress shows, or more if memory requires."""
        nodes = max(probe.waves[..., 0].size for probe in self.probes)
        most = _NUMBERS_AT_ONCE // ((nodes + self.integrals.shape[3]) * self.request.weights.size)
        size, stop = min(max(most, 1), 64), self.mine.stop
        return [slice(at, min(at + size, stop)) for at in range(self.mine.start, stop, size)]


class _Anywhere(Distribution):
    """Points that no symmetry relates."""

    def __init__(self, momenta: np.ndarray, flavours: int) -> None:
        species = Species.on_one_site(FERMION, flavours, momenta.shape[1], real=False)
        super().__init__(species, Ranks())
        self.points, self.momenta = np.arange(len(momenta)), momenta


class _March(ABC):
    """G at a task's momenta, with its history in trains."""

    def __init__(self, task: _Task, start: Start, equation: Equation) -> None:
        self.task, self._start, ranks = task, start, equation.where.ranks
        self._green = Function("green", equation, start, ranks)
        self._window = Window(start.model, start.settings, start.offset, ranks)

    def advance(self, number: int, stored: np.ndarray, first: int) -> None:
        """Solve the panel of this number, whose stored strip begins in the column `first`."""
        task, window, edges = self.task, self._window, self.task.edges
        # G may outlive Σ, and a probe needs it from its own first panel on.
        probed = min(probe.panels.start for probe in task.probes if number < probe.panels.stop)
        window.first = min(first, self._start.offset + probed)
        width, budget = edges[number + 1] - edges[number], self._start.settings.at(edges[number])
        panel = window.panel(edges[: number + 1], width, budget)
        if (rows := self._solve(panel, window.reach(panel, "green"), stored)) is None:
            return
        strip, flavours = rows.strip, self._green.where.species.flavours
        task.unresolved = max(task.unresolved, rows.lag, unresolved(panel.rule, strip, flavours))
        for place, probe in enumerate(task.probes):
            if number in probe.panels:
                found = probe.of_strip(strip, number, task.request.weights)
                task.integrals[:, place, task.mine] += found
        self._green.append(strip, None, panel, window.first)

    @abstractmethod
    def _solve(self, panel: Panel, reach: Reach, stored: np.ndarray) -> OpenRows | None:
        """None on a rank without momenta. All ranks call this together."""


class _Dyson(_March):
    """In the stored Σ and mean field."""

    def __init__(self, task: _Task, field: StoredMeanField, sigma: StoredSelfEnergy) -> None:
        self._field, start = field, sigma.start
        request, model, axis = task.request, start.model, start.thermal.axis
        where = _Anywhere(request.momenta[task.mine], len(request.weights))
        self._interpolated = Interpolation(sigma.where, WignerSeitz(model.problem), request)
        thermal = unfold(self._interpolated(sigma.thermal), where.species) if axis else None
        green, statistical = matsubara.electrons(
            axis, task.beta, field.thermal(where.momenta), thermal
        )
        start = replace(start, thermal=replace(start.thermal, green=green, statistical=statistical))
        super().__init__(task, start, Electron(where))

    def _solve(self, panel: Panel, reach: Reach, stored: np.ndarray) -> OpenRows | None:
        green, kernel = self._green, self._interpolated(stored)
        if not len(kernel):
            return None
        free, potential = self._field.motion(green.where.momenta, panel)
        rows = green.open(panel, reach, free)
        rows.solve(Iterated(kernel), potential=potential)
        tile = rows.strip[:, STATISTICAL, -rows.strip.shape[3] :]
        statistical = at_equal_times(tile, green.where.species.flavours)
        green.advance(rows, None if potential is None else potential @ statistical)
        return rows


class _Located(_March):
    """G = L + L ε ∗ G, in the stored locator of an impurity."""

    def __init__(self, task: _Task, start: Start) -> None:
        assert (axis := start.thermal.axis)
        where = _Anywhere(task.request.momenta[task.mine], len(task.request.weights))
        bands = Bands(start.model, where, thermal_times(start.model, axis))
        green = bands.thermal_green(axis, start.thermal.local[LOCATOR])
        super().__init__(task, start, Embedded(where, green))

    def _solve(self, panel: Panel, reach: Reach, stored: np.ndarray) -> OpenRows | None:
        where = self._green.where
        if not len(where.points):
            return None
        bands = Bands(self._start.model, where, self._start.times(panel))
        rows, locator = self._green.open(panel, reach), Iterated(at_points(where, stored))
        rows.solve(locator, bands.kernel, locator)
        return rows


def _evolve(task: _Task, part: slice, field: StoredMeanField, settings: Settings) -> None:
    """Without diagrams G(t,t′) = U(t) G(0,0) U†(t′), so the probes act on U alone."""
    momenta, weights, edges = task.request.momenta[part], task.request.weights, task.edges
    statistical = matsubara.electrons(None, task.beta, field.thermal(momenta), None)[1]
    so_far = 0 * statistical + np.eye(len(weights))
    kept: dict[int, np.ndarray] = {}  # U at the nodes, on the panels of unfinished probes
    for number in range(task.panels):
        width = edges[number + 1] - edges[number]
        panel = Panel(settings.rule, edges[number : number + 1], width, settings.at(0.0))
        phi, potential = field.motion(momenta, panel)
        if potential is not None:
            rates = -1j * phi[:, :-1].conj().mT @ potential @ phi[:, :-1]
            phi = phi @ collocated(rates, panel.integrals)
        evolution = phi @ so_far[:, None]
        so_far, kept[number] = evolution[:, -1], evolution[:, :-1].swapaxes(0, 1)
        error = unresolved(panel.rule, np.moveaxis(phi[:, :-1], 1, 3).copy())
        task.unresolved = max(task.unresolved, error)
        for place, probe in enumerate(task.probes):
            if number == probe.panels[-1]:
                probed = np.tensordot(
                    probe.waves, [kept[n] for n in probe.panels], ((0, 1), (0, 1))
                )
                task.integrals[:, place, part] = coherent_integrals(probed, statistical, weights).mT
        needed = [probe.panels for probe in task.probes if number < probe.panels[-1]]
        kept = {n: values for n, values in kept.items() if any(n in panels for panels in needed)}
