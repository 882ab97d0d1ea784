"""The scheme of weak coupling: G → polarizations → bosons → Σ and the mean field → G."""

import numpy as np

from qttnegf.parallel.ranks import Ranks
from qttnegf.solvers.causal.control.convergence import Change
from qttnegf.solvers.causal.control.predictor import Feedback, predict
from qttnegf.solvers.causal.equations.bosons import boson_equations
from qttnegf.solvers.causal.equations.electron import Electron
from qttnegf.solvers.causal.equations.step import Iterated, updated
from qttnegf.solvers.causal.function import Function
from qttnegf.solvers.causal.history.window import Window
from qttnegf.solvers.causal.mean_field import MovingField
from qttnegf.solvers.causal.outcome import Finished, occupations, unresolved
from qttnegf.solvers.causal.panel import Panel
from qttnegf.solvers.causal.self_energy.correlations import Correlations
from qttnegf.solvers.causal.self_energy.real_space import Diagrams
from qttnegf.solvers.causal.start import Start
from qttnegf.solvers.causal.stored.records import boson_names
from qttnegf.solvers.causal.strips import STATISTICAL, as_held, largest_by_tile, newest
from qttnegf.solvers.thermal.rules import instability
from qttnegf.terms.base import Diagram

# The mean field is solved to this share of the last change of G, and of the change that is allowed.
_MEAN_FIELD_LEAD, _MEAN_FIELD_SHARE = 0.003, 0.02


class Diagrammatic:
    def __init__(self, start: Start, diagrams: Diagrams, ranks: Ranks) -> None:
        self.start, self.diagrams, self.ranks = start, diagrams, ranks
        self.field = MovingField(start.thermal, diagrams.electrons)
        self.names = {boson: name for name, (_, boson) in boson_names(start.model).items()}
        self.equations = boson_equations(diagrams)
        self.functions = {"green": Function("green", Electron(diagrams.electrons), start, ranks)}
        for boson, name in self.names.items():
            self.functions[name] = Function(name, self.equations[boson], start, ranks)
        self.feedback = Feedback()

    def open(self, panel: Panel, window: Window, alike: np.ndarray) -> "_Iterate":
        return _Iterate(self, panel, window, alike)


class _Iterate:
    def __init__(
        self, scheme: Diagrammatic, panel: Panel, window: Window, alike: np.ndarray
    ) -> None:
        self._scheme, self.panel, self._model = scheme, panel, scheme.start.model
        self._species, functions = scheme.diagrams.electrons.species, scheme.functions
        statistical = self._species.unit * functions["green"].corner[:, STATISTICAL] + 0j
        self._field = scheme.field.open(panel, statistical)
        self.rows = {
            name: function.open(panel, window.reach(panel, name), self._field.free)
            for name, function in functions.items()
        }
        predict(self.rows["green"], alike)
        scheme.feedback.improve(self.rows["green"], alike)
        self._near = window.of_diagrams(panel)
        """The panel with only the columns in which there can be a P or a Σ."""
        self._times = scheme.start.times(self._near)
        self._kernels: dict[Diagram | None, np.ndarray] = {}
        """The last P of each diagram, and under None the last Σ."""

    def correct(self, tiles: int | None, last: float) -> Change:
        scheme, green, field = self._scheme, self.rows["green"], self._field
        times = self._times if tiles is None else self._times.reaching(tiles)
        lines = newest(green.strip, len(times.columns) * self._species.flavours)
        terms = scheme.diagrams.iterated
        sigma = self._updated(None, scheme.diagrams.self_energy(lines, times, self._bosons, terms))
        potential = None
        if not self._model.is_uniform:
            finest = _MEAN_FIELD_SHARE * self.panel.budget.iteration
            field.solve(green.collision(sigma.whole), max(_MEAN_FIELD_LEAD * last, finest))
            potential = as_held(field.potential, self._species)
        changes = np.zeros((len(lines), green.quadrature.columns // green.quadrature.size))
        green.solve(sigma, potential=potential, changes=changes)
        # Where there is no Σ, a change of G has no effect.
        changes = changes[:, -(len(self._times.columns) // self.panel.rule.order) :]
        lag = np.max([field.lag, *(rows.lag for rows in self.rows.values())])
        of_sigma = () if sigma.change is None else largest_by_tile(sigma.change).max(0, initial=0)
        return Change.over_the_zone(changes, lag, scheme.diagrams.electrons, of_sigma)

    def measure(self) -> tuple[float, dict[str, np.ndarray]]:
        """The largest interpolation error of anything that is tabulated."""
        scheme, rule, flavours = self._scheme, self.panel.rule, self._species.flavours
        self._form_bare_bubbles()
        strips = {boson: self.rows[name].strip for boson, name in scheme.names.items()}
        green = self.rows["green"]
        measured = Correlations(scheme.start, scheme.diagrams, self._near, green, strips)
        correlations, functions = measured.by_vertex(), scheme.functions
        errors = [functions[n].equation.error(rule, rows.strip) for n, rows in self.rows.items()]
        for name, values in correlations.items():
            coupling = self._model.couplings.get(name)
            strength = coupling.largest / self._model.energy_unit if coupling else 0
            errors.append(unresolved(rule, values.real) * max(1, 2 * strength))
        # Im C_F(t,t) is dn/dt, and integration divides the last term by about twice its number.
        rates = unresolved(rule, measured.traces.imag.copy())
        errors.append(rates * self.panel.width / (2 * rule.order) / flavours)
        if not self._model.is_uniform:
            errors.append(self._field.unresolved(scheme.start.settings) / 2)
        return float(scheme.ranks.max(np.max(errors))), correlations

    def close(self) -> Finished:
        scheme, field, species = self._scheme, self._field, self._species
        scheme.feedback.learn(self.rows["green"].strip)
        local = None
        if not self._model.is_uniform:
            local = as_held(field.potential, species) @ as_held(field.statistical[:, :-1], species)
        statistical = species.unit * scheme.functions["green"].advance(self.rows["green"], local)
        shared = scheme.field.advance(field)
        for name in scheme.names.values():
            function = scheme.functions[name]
            shared |= function.equation.observed(function.advance(self.rows[name]))
        self._kernels.clear()
        return Finished({"occupations": occupations(statistical)}, shared)

    def likely_cause(self) -> str:
        """The instability of the boson that has grown largest."""
        scheme, peaks = self._scheme, [(-1.0, 0, 0)]
        if not any(term.bosons for term in scheme.diagrams.iterated):
            return "the self-energy is too strong for the iteration"
        for number, name in enumerate(scheme.names.values()):
            function, strip = scheme.functions[name], self.rows[name].strip
            for row, point in enumerate(function.where.points.tolist()):
                size = function.equation.size(strip, slice(row, row + 1))
                peaks.append((float(np.nan_to_num(size)), number, point))
        _, number, point = max(scheme.ranks.gather(max(peaks)))
        boson = list(scheme.names)[number]
        indices = scheme.equations[boson].species.zone.indices[point]
        return instability(self._model.problem, boson, indices, thermal=False)

    def _form_bare_bubbles(self) -> None:
        """No iteration needs them, so they are formed once, to be stored."""
        scheme, times = self._scheme, self._times
        lines = newest(self.rows["green"].strip, len(times.columns) * self._species.flavours)
        for term in self._model.diagrams:
            if term not in scheme.diagrams.iterated and term.bosons[0] in scheme.names:
                self._bosons(term, scheme.diagrams.polarization(term, lines, times))

    def _bosons(self, term: Diagram, bubble: np.ndarray) -> list[np.ndarray]:
        """Solve for a diagram's bosons, and give them in the columns of this polarization."""
        scheme, given, strips = self._scheme, self._updated(term, bubble), []
        for boson in term.bosons:
            strip = given.whole
            if name := scheme.names.get(boson):
                scheme.equations[boson].solve(self.rows[name], given, self._times)
                strip = self.rows[name].strip
            strips.append(newest(strip, bubble.shape[2]))
        return strips

    def _updated(self, key: Diagram | None, new: np.ndarray) -> Iterated:
        given = updated(self._kernels.get(key), new)
        self._kernels[key] = given.whole
        return given
