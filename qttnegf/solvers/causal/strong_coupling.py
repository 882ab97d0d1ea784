"""The scheme of strong coupling: the atomic states' P → G → the hybridization Δ → S → P."""

from dataclasses import replace
from functools import partial

import numpy as np

from qttnegf.contour.quadrature import antiderivative
from qttnegf.parallel.ranks import Ranks
from qttnegf.solvers.causal.control.convergence import Change
from qttnegf.solvers.causal.control.predictor import Feedback, is_steady, predict
from qttnegf.solvers.causal.equations.base import Equation
from qttnegf.solvers.causal.equations.embedded import Embedded, Recorded
from qttnegf.solvers.causal.equations.pseudo_particle import PseudoParticle, as_lines, from_lines
from qttnegf.solvers.causal.equations.quadrature import Quadrature
from qttnegf.solvers.causal.equations.step import Iterated, updated
from qttnegf.solvers.causal.equations.volterra import Volterra
from qttnegf.solvers.causal.function import Function
from qttnegf.solvers.causal.history.window import Reach, Window
from qttnegf.solvers.causal.outcome import Finished, occupations, unresolved
from qttnegf.solvers.causal.panel import Panel
from qttnegf.solvers.causal.self_energy.bands import Bands, at_points
from qttnegf.solvers.causal.self_energy.hybridization import (
    HYBRIDIZATION,
    LOCATOR,
    Surroundings,
    electron_lines,
    electron_strip,
)
from qttnegf.solvers.causal.self_energy.real_space import Diagrams
from qttnegf.solvers.causal.self_energy.times import StripTimes
from qttnegf.solvers.causal.start import Start
from qttnegf.solvers.causal.strips import STATISTICAL, at_equal_times, newest
from qttnegf.solvers.thermal.impurity import PSEUDO_PARTICLES
from qttnegf.system.species import FERMION
from qttnegf.terms.non_crossing import electron_bubble, pseudo_self_energy

# Between two passes over the lattice, the site is iterated until its change has fallen by this
# factor, which is about what such a pass gains; or for so many rounds.
_SITE_LEAD, _MOST_SITE_ROUNDS = 0.02, 12


class StrongCoupling:
    def __init__(self, start: Start, diagrams: Diagrams, ranks: Ranks) -> None:
        assert start.model.impurity
        self.start, self.diagrams, self.ranks = start, diagrams, ranks
        self.impurity, self.surroundings = start.model.impurity, Surroundings(diagrams)
        equations: dict[str, Equation] = {
            "green": Recorded(diagrams.electrons),
            PSEUDO_PARTICLES: PseudoParticle(len(self.impurity.atom)),
        }
        self.feedback = Feedback()
        if not start.model.problem.bethe:
            equations["green"] = Embedded(diagrams.electrons, start.thermal.green)
            for name in (LOCATOR, HYBRIDIZATION):
                equations[name] = Embedded(diagrams.site, start.thermal.local[name])
        self.functions = {name: Function(name, x, start, ranks) for name, x in equations.items()}

    def open(self, panel: Panel, window: Window, alike: np.ndarray) -> "_Iterate":
        iterate = _LatticeIterate if LOCATOR in self.functions else _Iterate
        return iterate(self, panel, window.column(panel) - window.first, alike)

    def stricter(self, panel: Panel) -> Panel:
        """With the budget of one solution. The energy takes its error in the weights up with U."""
        budget, factor = panel.budget, max(1, 2 * self.impurity.strength / self.start.settings.unit)
        drift, iteration = budget.drift / factor, budget.iteration / factor
        return replace(panel, budget=replace(budget, drift=drift, iteration=iteration))

    def free_motion(self, panel: Panel) -> np.ndarray:
        """exp(−i ∫ E dt) from the panel's start, as (state, time, 1, 1), in the run's frame."""
        impurity, frame = self.impurity, self.start.thermal.frame

        def energies(times: np.ndarray) -> np.ndarray:
            levels = impurity.levels(times.ravel()) - frame.mu - frame.rate(times.ravel())[:, None]
            found = impurity.atom.energies(impurity.interaction(times.ravel()), levels)
            return found.reshape(*times.shape, -1)

        breaks = self.start.model.problem.breaks(panel.start, panel.end)
        phases = antiderivative(energies, panel.nodes_and_end, breaks, panel.start)
        return np.exp(-1j * phases.T)[:, :, None, None]


class _Iterate:
    """On the Bethe lattice. All functions reach back equally far, since each feeds all others."""

    def __init__(self, scheme: StrongCoupling, panel: Panel, tiles: int, alike: np.ndarray) -> None:
        self._scheme, self.panel, self._atom = scheme, panel, scheme.impurity.atom
        self._electrons, free = scheme.diagrams.electrons, scheme.free_motion(panel)
        strict = scheme.stricter(panel)
        self.rows = {
            name: function.open(strict, Reach(tiles, tiles), free)
            for name, function in scheme.functions.items()
        }
        predict(self.rows[PSEUDO_PARTICLES], alike)
        scheme.feedback.improve(self.rows[PSEUDO_PARTICLES], alike)
        self._times, self._tiles = scheme.start.times(panel), tiles + 1
        self._given: dict[str, np.ndarray] = {}
        """The kernels and sources of the last round."""

    def correct(self, tiles: int | None, last: float) -> Change:
        return self._change(self._solve_states(tiles))

    def measure(self) -> tuple[float, dict[str, np.ndarray]]:
        """The largest interpolation error of anything that is tabulated."""
        scheme, rule, model = self._scheme, self.panel.rule, self._scheme.start.model
        states = self.rows[PSEUDO_PARTICLES].strip
        green = self._site_green(states)
        self._record(green)
        weights = at_equal_times(states[:, STATISTICAL, -rule.order :], 1)[..., 0, 0].real
        correlations = scheme.impurity.correlations(weights)
        site = scheme.diagrams.site.species
        quadrature = Quadrature(self.panel, site, scheme.start.imaginary_weights[FERMION])
        for term in scheme.surroundings.terms:
            for name in term.couplings:
                kernel = scheme.surroundings.self_energy([term], green, self._times.measuring(name))
                collision = quadrature.equal_time(kernel, green)
                correlations[name] = -np.einsum("knaa->n", collision) / 2
        functions = scheme.functions
        errors = [functions[n].equation.error(rule, rows.strip) for n, rows in self.rows.items()]
        for name, values in correlations.items():
            coupling = model.couplings.get(name)
            strength = coupling.largest / model.energy_unit if coupling else 0
            errors.append(unresolved(rule, values.real) * max(1, strength))
        errors.append(unresolved(rule, np.moveaxis(self._equal_time(), 1, 3).copy()))
        return float(scheme.ranks.max(np.max(errors))), correlations

    def close(self) -> Finished:
        scheme, states = self._scheme, self._scheme.functions[PSEUDO_PARTICLES]
        scheme.feedback.learn(self.rows[PSEUDO_PARTICLES].strip)
        states.advance(self.rows[PSEUDO_PARTICLES])
        rule = self.panel.rule
        to_times = rule.interpolation(np.concatenate([[0], rule.nodes, [1]]))
        statistical = np.einsum("tn,knab->ktab", to_times, self._equal_time())
        statistical = self._electrons.species.unit * statistical + 0j
        return Finished({"occupations": occupations((statistical + statistical.conj().mT) / 2)}, {})

    def likely_cause(self) -> str:
        return "the hybridization is too strong for an expansion around the atom"

    def _solve_states(self, tiles: int | None) -> np.ndarray:
        """With a new S in so many finished columns of tiles. Gives the change in each tile."""
        atom, states = self._atom, self.rows[PSEUDO_PARTICLES]
        times = self._times if tiles is None else self._times.reaching(tiles)
        lines = as_lines(newest(states.strip, len(times.columns)))
        total = self._hybridization(electron_strip(electron_bubble(atom, lines)), times)
        kernel = from_lines(pseudo_self_energy(atom, lines, electron_lines(total, atom.flavours)))
        changes = np.zeros((len(atom), self._tiles))
        states.solve(self._updated("S", kernel), changes=changes)
        return changes.max(axis=0)

    def _change(self, of_states: np.ndarray) -> Change:
        """That of G, which has two states in each product."""
        changes = np.broadcast_to(2 * of_states, (len(self._electrons.rows), self._tiles))
        lag = np.max([rows.lag for rows in self.rows.values()])
        return Change.over_the_zone(changes, lag, self._electrons)

    def _site_green(self, states: np.ndarray) -> np.ndarray:
        return electron_strip(electron_bubble(self._atom, as_lines(states)))

    def _hybridization(self, green: np.ndarray, times: StripTimes) -> np.ndarray:
        surroundings = self._scheme.surroundings
        return surroundings.self_energy(surroundings.terms, green, times)

    def _record(self, green: np.ndarray) -> None:
        """Take the site's G of the last P."""
        self.rows["green"].strip[...] = self._electrons.from_local(green, slice(None))

    def _equal_time(self) -> np.ndarray:
        """F(t,t) of G as it is held, as (my point, node, a, b)."""
        green = self.rows["green"]
        tile = green.strip[:, STATISTICAL, -green.quadrature.size :]
        return at_equal_times(tile, self._atom.flavours)

    def _updated(self, name: str, new: np.ndarray) -> Iterated:
        given = updated(self._given.get(name), new)
        self._given[name] = given.whole
        return given


class _LatticeIterate(_Iterate):
    """With the lattice equations of `self_energy/hybridization.py`, whose G_k are costly.

    Most of Δ is ⟨ε_k(t) ε_k(t′)⟩ G, as on the Bethe lattice. So the site is iterated with that part
    alone, and a pass over the lattice corrects only the rest.
    """

    def __init__(self, scheme: StrongCoupling, panel: Panel, tiles: int, alike: np.ndarray) -> None:
        super().__init__(scheme, panel, tiles, alike)
        self._bands = Bands(scheme.start.model, self._electrons, self._times)
        lattice = self.rows[HYBRIDIZATION]
        self._rest = np.zeros_like(lattice.strip)
        if is_steady(alike):
            predict(lattice, alike)
            green = self._site_green(self.rows[PSEUDO_PARTICLES].strip)
            self._rest = lattice.strip - self._bands.there_and_back(green)

    def correct(self, tiles: int | None, last: float) -> Change:
        if not self._given:
            self._settle_site()
        self._solve_lattice(self._site_green(self.rows[PSEUDO_PARTICLES].strip))
        return self._change(self._settle_site())

    def _settle_site(self) -> np.ndarray:
        """Gives a bound on the change of the states in each tile."""
        budget, changes = self._scheme.stricter(self.panel).budget, [self._solve_states(None)]
        wanted = max(_SITE_LEAD * changes[0].max(), budget.diagonal / 10, budget.noise / 2)
        while changes[-1].max() > wanted and len(changes) < _MOST_SITE_ROUNDS:
            changes.append(self._solve_states(None))
        return np.sum(changes, axis=0)

    def _solve_lattice(self, green: np.ndarray) -> None:
        """G → L → G_k → Δ."""
        bands, rows = self._bands, self.rows
        hopping, direct = bands.rms, bands.there_and_back(green)

        def solve_locally(name: str, kernel: np.ndarray, source: np.ndarray) -> np.ndarray:
            given = self._updated(f"{name} source", source.copy())
            rows[name].solve(self._updated(f"{name} kernel", kernel), source=given)
            return rows[name].strip

        [(_, step)] = rows[HYBRIDIZATION].steps
        assert isinstance(step, Volterra)
        returning = step.convolved(green, direct + self._rest)
        locator = solve_locally(LOCATOR, -(hopping**2) * returning, green)
        source = self._updated("green", locator.copy()).mapped(partial(at_points, self._electrons))
        rows["green"].solve(source, bands.kernel, source)
        first, second = bands.moments(rows["green"].strip)
        self._rest = solve_locally(HYBRIDIZATION, -hopping * first, second) - direct

    def _hybridization(self, green: np.ndarray, times: StripTimes) -> np.ndarray:
        lattice = self._bands.there_and_back(green) + self._rest
        return super()._hybridization(green, times) + self._bands.rms**2 * lattice

    def _record(self, green: np.ndarray) -> None:
        """G_k is solved for."""
