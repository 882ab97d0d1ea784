"""The march through a stored run's panels, as far as the probes reach."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from qttnegf.deck import Deck
from qttnegf.parallel.ranks import Ranks
from qttnegf.solvers.causal.control.settings import Settings
from qttnegf.solvers.causal.equations.electron import Electron
from qttnegf.solvers.causal.equations.free_motion import collocated
from qttnegf.solvers.causal.equations.step import Iterated
from qttnegf.solvers.causal.function import Function
from qttnegf.solvers.causal.history.window import Window
from qttnegf.solvers.causal.off_grid.environment import (
    Interpolation,
    StoredMeanField,
    StoredSelfEnergy,
)
from qttnegf.solvers.causal.off_grid.probes import NodalProbe, Probed, Request, SolvedRun
from qttnegf.solvers.causal.outcome import unresolved
from qttnegf.solvers.causal.panel import Panel
from qttnegf.solvers.causal.self_energy.distribution import Distribution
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
        sigma = StoredSelfEnergy(solution, settings, ranks)
        marches = [_Dyson(task, field, sigma) for task in tasks]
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
        _, probes, _, frequencies = self.integrals.shape
        most = _NUMBERS_AT_ONCE // (probes * frequencies * self.request.weights.size)
        size, stop = min(max(most, 1), 64), self.mine.stop
        return [slice(at, min(at + size, stop)) for at in range(self.mine.start, stop, size)]


class _Anywhere(Distribution):
    """Points that no symmetry relates."""

    def __init__(self, momenta: np.ndarray, flavours: int) -> None:
        species = Species.on_one_site(FERMION, flavours, momenta.shape[1], real=False)
        super().__init__(species, Ranks())
        self.points, self.momenta = np.arange(len(momenta)), momenta


class _Dyson:
    """G in the stored Σ, with its history in trains."""

    def __init__(self, task: _Task, field: StoredMeanField, sigma: StoredSelfEnergy) -> None:
        self.task, self._field, start = task, field, sigma.start
        request, model, axis = task.request, start.model, start.thermal.axis
        where = _Anywhere(request.momenta[task.mine], len(request.weights))
        self._interpolated = Interpolation(sigma.where, WignerSeitz(model.problem), request)
        thermal = unfold(self._interpolated(sigma.thermal), where.species) if axis else None
        green, statistical = matsubara.electrons(
            axis, task.beta, field.thermal(where.momenta), thermal
        )
        start = replace(start, thermal=replace(start.thermal, green=green, statistical=statistical))
        self._green = Function("green", Electron(where), start, where.ranks)
        self._window = Window(model, start.settings, start.offset, where.ranks)
        self._settings, self._offset = start.settings, start.offset

    def advance(self, number: int, sigma: np.ndarray, first: int) -> None:
        """Solve the panel of this number, whose Σ begins in the column `first`."""
        task, green, window, edges = self.task, self._green, self._window, self.task.edges
        # G may outlive Σ, and a probe needs it from its own first panel on.
        probed = min(probe.panels.start for probe in task.probes if number < probe.panels.stop)
        window.first = min(first, self._offset + probed)
        width, budget = edges[number + 1] - edges[number], self._settings.at(edges[number])
        panel, kernel = window.panel(edges[: number + 1], width, budget), self._interpolated(sigma)
        if not len(kernel):
            return
        free, potential = self._field.motion(green.where.momenta, panel)
        rows = green.open(panel, window.reach(panel, "green"), free)
        rows.solve(Iterated(kernel), potential=potential)
        strip, flavours = rows.strip, green.where.species.flavours
        task.unresolved = max(task.unresolved, rows.lag, unresolved(panel.rule, strip, flavours))
        for place, probe in enumerate(task.probes):
            if number in probe.panels:
                found = probe.of_strip(strip, number, task.request.weights)
                task.integrals[:, place, task.mine] += found
        statistical = at_equal_times(strip[:, STATISTICAL, -strip.shape[3] :], flavours)
        green.advance(rows, None if potential is None else potential @ statistical)
        green.append(strip, None, panel, window.first)


def _evolve(task: _Task, part: slice, field: StoredMeanField, settings: Settings) -> None:
    """Without diagrams G(t,t′) = U(t) G(0,0) U†(t′), so the probes act on U alone."""
    momenta, weights, edges = task.request.momenta[part], task.request.weights, task.edges
    statistical = matsubara.electrons(None, task.beta, field.thermal(momenta), None)[1]
    so_far = 0 * statistical + np.eye(len(weights))
    probed = np.zeros((len(task.probes), task.integrals.shape[3], *so_far.shape), complex)
    for number in range(task.panels):
        width = edges[number + 1] - edges[number]
        panel = Panel(settings.rule, edges[number : number + 1], width, settings.at(0.0))
        phi, potential = field.motion(momenta, panel)
        if potential is not None:
            rates = -1j * phi[:, :-1].conj().mT @ potential @ phi[:, :-1]
            phi = phi @ collocated(rates, panel.integrals)
        evolution = phi @ so_far[:, None]
        so_far, at_nodes = evolution[:, -1], evolution[:, :-1]
        for total, probe in zip(probed, task.probes, strict=True):
            if number in probe.panels:
                total += np.tensordot(probe.waves[number - probe.panels.start], at_nodes, (0, 1))
                error = unresolved(panel.rule, np.moveaxis(at_nodes, 1, 3).copy())
                task.unresolved = max(task.unresolved, error)
    task.integrals[:, :, part] = coherent_integrals(probed, statistical, weights).swapaxes(2, 3)
