"""Self-consistency on one panel after another: predict G, then correct it until it settles."""

from functools import partial

import numpy as np

from qttnegf.parallel.ranks import Ranks
from qttnegf.solvers.base import Tail
from qttnegf.solvers.causal.convergence import Change, Convergence
from qttnegf.solvers.causal.dyson import Propagating, Screened
from qttnegf.solvers.causal.free_motion import electron_motion, phonon_motion
from qttnegf.solvers.causal.function import Function
from qttnegf.solvers.causal.mean_field import PanelMeanField
from qttnegf.solvers.causal.measurement import Measurement, Strips
from qttnegf.solvers.causal.outcome import Attempt, Step, largest, largest_by_point
from qttnegf.solvers.causal.panel import Panel
from qttnegf.solvers.causal.predictor import Feedback, predict
from qttnegf.solvers.causal.real_space import Diagrams
from qttnegf.solvers.causal.records import boson_names
from qttnegf.solvers.causal.start import Start
from qttnegf.solvers.causal.strips import STATISTICAL, as_held, newest
from qttnegf.solvers.causal.tail import dropped_tail, tail_is_due
from qttnegf.solvers.causal.window import Window
from qttnegf.solvers.self_consistency import Work
from qttnegf.solvers.thermal_rules import instability
from qttnegf.store.snapshot import Snapshot, Stored
from qttnegf.system.species import Species
from qttnegf.terms.base import Boson

# |G| ≤ 1, so an iterate that changes by more than this has run away.
_RUNAWAY = 50.0
_PATIENCE = 4  # the changes on a wide panel may rise at first, but not over so many iterations
# A vector potential that moves by more than this makes the last panels a poor guide.
_CALM_POTENTIAL = 0.02
# A first iterate that changed this little shows the interpolation error to about this factor.
_TELLING_CHANGE, _PLAINLY_UNRESOLVED = 0.3, 1.4
# The mean field is solved to this share of the last change of G, and of the change that is allowed.
_MEAN_FIELD_LEAD, _MEAN_FIELD_SHARE = 0.003, 0.02


class March:
    def __init__(self, start: Start, diagrams: Diagrams, window: Window, ranks: Ranks) -> None:
        self.window = window
        self.model, self.settings, self._start = start.model, start.settings, start
        self.diagrams, self.ranks, electrons = diagrams, ranks, diagrams.electrons
        self.mean_field = PanelMeanField(start.thermal.frame, electrons, start.thermal.amplitudes)
        self.green = Function("green", electrons, start, ranks, partial(start.electrons, electrons))
        self.bosons: dict[Boson, Function] = {}
        for name, (term, boson) in boson_names(self.model).items():
            where = diagrams.distributions[term]
            equation = partial(start.bosons, boson, where)
            self.bosons[boson] = Function(name, where, start, ranks, equation)
        self._panel: Panel
        self._iterate: Strips
        self._feedback, self._convergence = Feedback(), Convergence(self.settings)

    def attempt(self, panel: Panel) -> Work[Attempt]:
        """Iterate on a panel, with a pause in each iteration. The finished rows stay untouched."""
        alike = self._alike(panel)
        self._open(panel, alike)
        untried_width = not alike[-1:].any()
        if len(alike) < 3 or not alike[-2:].all():
            self._convergence.forget()
        changes: list[Change] = []
        for iteration in range(1, self.settings.max_iterations + 1):
            changes.append(self._correct(changes[-1].largest if changes else 1.0))
            change = changes[-1].largest
            if self._convergence.reached(panel, changes):
                self._convergence.learn(changes)
                strips = self._iterate.bosons.values()
                size = float(self.ranks.max(max(map(largest, strips), default=0)))
                error, correlations = self._measure()
                return Attempt(iteration, change, error, correlations, size)
            stalled = iteration > _PATIENCE and change > changes[-_PATIENCE].largest
            if change > _RUNAWAY or stalled:
                break
            if untried_width and iteration == 1 and change < _TELLING_CHANGE:
                error, _ = self._measure(cheap_only=True)
                if error > _PLAINLY_UNRESOLVED * self.settings.resolution:
                    return Attempt(iteration, change, error)
            yield
        return Attempt(iteration, change)

    def accept(self) -> Step:
        """Finish the panel of the last attempt."""
        iterate, species, field = self._iterate, self.green.species, self.mean_field
        strips = {self.green: iterate.green}
        strips |= {function: iterate.bosons[boson] for boson, function in self.bosons.items()}
        self._feedback.learn(iterate.green)
        named = {function.name: strip for function, strip in strips.items()}
        due = tail_is_due(self._panel, self.window.column(self._panel))
        forgets = self.window.advance(self._panel, named, self.green.distribution.weights)
        dropped = self._tail() if forgets and due else Tail()
        del self._iterate
        count, flavours = self.settings.nodes + 2, species.flavours
        statistical = np.empty((len(self.green.points), count, flavours, flavours), complex)
        for rows, equation in self.green.groups:
            local: np.ndarray | float = 0.0
            if field.potential is not None:
                local = _product_as_held(
                    field.potential[rows], field.statistical[rows, :-1], species
                )
            statistical[rows] = species.unit * equation.advance(iterate.green[rows], local)
        variances = np.zeros((2, count))
        for boson, function in self.bosons.items():
            if boson.equation == "phonon":
                variances = _phonon_variances(function, iterate.bosons[boson], count)
        field.close()
        # All sums come first, so that a rank's compression of G and of the bosons even out.
        averages = {function: function.average(strip) for function, strip in strips.items()}
        for function, strip in strips.items():
            function.close(strip, averages[function], self.window.first)
        return Step((np.eye(flavours) - statistical) / 2, variances, field.amplitudes, dropped)

    def snapshot(self) -> Snapshot:
        functions = (self.green, *self.bosons.values())
        records = {name: record for f in functions for name, record in f.records().items()}
        return Snapshot(self.green.layout | {"window": np.array(self.window.first)}, records)

    def restore(self, stored: Stored, panels: int) -> None:
        self.window.first = int(stored.shared.get("window", 0))
        for function in (self.green, *self.bosons.values()):
            function.restore(stored, panels, self.window.first)

    def likely_cause(self) -> str:
        """Of a failed attempt: the instability of the boson that has grown largest."""
        peaks = [(-1.0, 0, 0)]
        for number, (boson, function) in enumerate(self.bosons.items()):
            sizes = np.nan_to_num([largest(values) for values in self._iterate.bosons[boson]])
            peaks += zip(
                sizes.tolist(), [number] * len(sizes), function.points.tolist(), strict=True
            )
        _, number, point = max(self.ranks.gather(max(peaks)))
        if not self.bosons:
            return "the self-energy is too strong for the iteration"
        boson, function = list(self.bosons.items())[number]
        return instability(self.model.problem, boson, function.species.zone.indices[point])

    def _tail(self) -> Tail:
        functions = [
            (self.green, True),
            *((f, b.equation == "phonon") for b, f in self.bosons.items()),
        ]
        return Tail.worst(
            dropped_tail(function.kernel_sizes(), self._panel, propagates, self.settings.tolerance)
            for function, propagates in functions
        )

    def _open(self, panel: Panel, alike: np.ndarray) -> None:
        """Prepare all equations, and predict the strip of G."""
        self.__dict__.pop("_iterate", None)  # a rejected attempt's strips go first
        self._panel, species, window = panel, self.green.species, self.window
        green = self.green.open(panel, window.reach(panel, self.green.name))
        start = np.empty((len(green), species.flavours, species.flavours), complex)
        for rows, equation in self.green.groups:
            start[rows] = species.unit * equation.corner[:, STATISTICAL]
        propagator = self.mean_field.open(panel, start)
        for rows, equation in self.green.groups:
            equation.set_motion(electron_motion(propagator[rows], species, panel))
            equation.own(green[rows])[...] = predict(equation, alike)
        if len(alike) > 2 and alike[-2:].all():
            self._feedback.improve(green, self.green.quadrature.imaginary)
        else:
            self._feedback = Feedback()
        self.green.cut(green)
        near = window.of_diagrams(panel)
        self._iterate = Strips(near, self._start.times(near), green)
        frequency = self.model.problem.phonon_frequency
        for boson, function in self.bosons.items():
            self._iterate.bosons[boson] = function.open(panel, window.reach(panel, function.name))
            if boson.equation == "phonon":
                motion = phonon_motion(frequency, function.species.flavours, panel)
                for _, phonons in function.propagating():
                    phonons.set_motion(motion)

    def _alike(self, panel: Panel) -> np.ndarray:
        """The finished panels with this one's width; none while a field moves the bands."""
        times = np.linspace(panel.edges[-3:][0], panel.end, 3 * panel.rule.order)
        calm = np.ptp(self.model.problem.field.potential(times), axis=0).max() < _CALM_POTENTIAL
        return np.isclose(np.diff(panel.edges), panel.width) & calm

    def _correct(self, last_change: float) -> Change:
        """G → Σ and the mean field → G, in place."""
        iterate, species, field = self._iterate, self.green.species, self.mean_field
        green, changes = iterate.green, np.zeros(len(iterate.green))
        with np.errstate(all="ignore"):  # a runaway is caught by its change
            sigma = self.diagrams.self_energy(iterate.lines, iterate.times, self._solve_boson)
            if not self.model.is_uniform:
                finest = _MEAN_FIELD_SHARE * self.settings.iteration
                collision = self.green.collision(sigma, green)
                field.solve(collision, max(_MEAN_FIELD_LEAD * last_change, finest))
            for rows, equation in self.green.groups:
                own = equation.own(green[rows])
                difference = own.copy()
                local = None if field.potential is None else as_held(field.potential[rows], species)
                equation.solve(sigma[rows], own, local)
                self.green.cut(own, rows)
                difference -= own
                changes[rows] = largest_by_point(difference)
        functions = (self.green, *self.bosons.values())
        lags = [equation.lag for function in functions for _, equation in function.groups]
        lag = np.max([field.lag, *lags])
        change, lag = self.ranks.max([np.max(changes, initial=lag), lag]).tolist()
        if not self.model.is_uniform:
            return Change(change, change)
        typical = float(self.ranks.sum(self.green.distribution.weights @ changes))
        return Change(change, max(typical, lag))

    def _solve_boson(self, boson: Boson, bubble: np.ndarray) -> np.ndarray:
        """Both strips have the columns of the diagrams, and the iterate those of the boson."""
        if boson not in self.bosons:
            return bubble
        function, times = self.bosons[boson], self._iterate.times
        if boson.equation == "bubble":
            self._iterate.bosons[boson] = newest(bubble, function.quadrature.columns)
            return bubble
        strip, attach = self._iterate.bosons[boson], self.diagrams.legs[boson].attach
        for rows, equation in function.groups:
            if isinstance(equation, Screened):
                equation.solve(bubble[rows], attach(bubble[rows], times, rows), strip[rows])
            elif isinstance(equation, Propagating):
                equation.solve(attach(bubble[rows], times, rows, weight=1.0), strip[rows])
            function.cut(equation.own(strip[rows]), rows)
        return newest(strip, bubble.shape[2])

    def _measure(self, cheap_only: bool = False) -> tuple[float, dict[str, np.ndarray]]:
        """The interpolation error and the correlations."""
        found, field = (
            Measurement(self._start, self.diagrams, self.green, self._iterate),
            self.mean_field,
        )
        correlations = found.correlations(cheap_only)
        mean = None if field.potential is None else field.statistical[:, :-1]
        return found.unresolved(correlations, mean), correlations


def _product_as_held(
    potential: np.ndarray, statistical: np.ndarray, species: Species
) -> np.ndarray:
    return as_held(potential, species) @ as_held(statistical, species)


def _phonon_variances(function: Function, strip: np.ndarray, count: int) -> np.ndarray:
    """Advance the phonons, and give ⟨δX²⟩ and ⟨δP²⟩ per site at the start, nodes and end."""
    sites, distribution = function.species.flavours, function.distribution
    variances = np.zeros((2 * sites, count))
    for rows, equation in function.propagating():
        moments = equation.advance(strip[rows]).real
        variances += np.einsum("k,ktaa->at", distribution.weights[rows], moments) / 2
    return distribution.ranks.sum(variances).reshape(2, sites, count).mean(axis=1)
