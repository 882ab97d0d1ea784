"""What is read off an iterate of the open panel: correlation energies and interpolation errors."""

from dataclasses import dataclass, field

import numpy as np

from qttnegf.solvers.causal.function import Function
from qttnegf.solvers.causal.outcome import largest, tail
from qttnegf.solvers.causal.panel import Panel
from qttnegf.solvers.causal.real_space import Diagrams
from qttnegf.solvers.causal.start import Start
from qttnegf.solvers.causal.strips import newest
from qttnegf.solvers.causal.times import StripTimes
from qttnegf.terms.base import Boson

# Dividing by a weaker coupling would magnify what the other couplings' correlations lack.
_SOUND_DIVISOR = 0.3


@dataclass
class Strips:
    """The present iterate on the open panel."""

    panel: Panel
    """With the columns of the diagrams, as `times` has."""
    times: StripTimes
    green: np.ndarray
    bosons: dict[Boson, np.ndarray] = field(default_factory=dict)

    @property
    def lines(self) -> np.ndarray:
        """G in the columns of the diagrams."""
        flavours = self.green.shape[3] // len(self.times.nodes)
        return newest(self.green, len(self.times.columns) * flavours)


class Measurement:
    """All ranks make one together, after G has been solved for."""

    def __init__(self, start: Start, diagrams: Diagrams, green: Function, strips: Strips) -> None:
        self._start, self._diagrams, self._green, self._strips = start, diagrams, green, strips
        self._model, self._panel = start.model, strips.panel
        self._traces = np.empty((len(green.points), self._panel.rule.order), complex)
        """Tr C_F(t,t) of the whole Σ, as (point, node)."""
        for rows, equation in green.groups:
            collision = equation.equal_time_collision(strips.green[rows])
            self._traces[rows] = green.species.parity * np.einsum("knaa->kn", collision)

    def correlations(self, cheap_only: bool = False) -> dict[str, np.ndarray]:
        """−i Tr[Σ∗G]^<(t,t)/λ(t) per site and spin at the nodes, for each left vertex λ.

        The whole Σ gives one of them at no cost. Each other needs its own Σ.
        """
        names, strengths = self._model.measured, self._strips.times.at_nodes
        acting = [name for name in names if name in strengths and strengths[name].any()]
        first = strengths[names[0]]
        inferred = first.all() and (len(acting) == 1 or np.abs(first).min() > _SOUND_DIVISOR)
        inferred &= names[0] in self._model.problem.couplings
        if cheap_only and not (inferred and len(acting) == 1):
            return {}
        wanted = [] if cheap_only else names[int(inferred) :]
        found = {name: self._with_vertex(name) for name in wanted}
        if inferred:
            others = sum(strengths[name] * found[name].real for name in acting[1:])
            found[names[0]] = (self._per_site(self._traces) - others) / first
        return found

    def unresolved(self, correlations: dict[str, np.ndarray], mean: np.ndarray | None) -> float:
        """The largest interpolation error of anything that is tabulated.

        `mean` is the F(t,t) that drives the mean field, as (point, node, a, b), if there is one.
        """
        rule, flavours = self._panel.rule, self._green.species.flavours
        errors = [tail(rule, self._strips.green, flavours)]
        for name, values in correlations.items():
            coupling = self._model.couplings.get(name)
            errors.append(tail(rule, values.real) * max(1, 2 * coupling.largest if coupling else 0))
        # Im C_F(t,t) is dn/dt, and integration divides a Legendre polynomial by twice its degree.
        rates = tail(rule, self._traces.imag.copy())
        errors.append(rates * self._panel.width / rule.order / flavours)
        if mean is not None:
            errors.append(tail(rule, np.moveaxis(mean, 1, 3).copy()) / 2)
        for boson, strip in self._strips.bosons.items():
            sites = strip.shape[3] // rule.order
            error = tail(rule, strip, sites)
            if boson.equation == "phonon":  # slow itself, it follows P faintly
                by_node = strip.reshape(*strip.shape[:3], rule.order, sites).swapaxes(3, 4)
                error += rule.aliased(by_node, self._start.settings.noise / 4 * largest(strip))
            errors.append(error)
        # Both times may lie where the error is largest.
        return 2 * float(self._green.distribution.ranks.max(np.max(errors)))

    def _with_vertex(self, coupling: str) -> np.ndarray:
        """The correlation of one left vertex, from the diagrams that have it."""
        strips, diagrams = self._strips, self._diagrams
        terms = [term for term in self._model.diagrams if coupling in term.couplings]
        (lattice, local), times = diagrams.split(terms), strips.times.measuring(coupling)

        def solved(boson: Boson, bubble: np.ndarray) -> np.ndarray:
            return newest(strips.bosons.get(boson, bubble), bubble.shape[2])

        total = np.zeros(self._panel.rule.order, complex)
        if lattice:
            kernel = diagrams.evaluate(lattice, strips.lines, times, solved)
            collision = self._green.collision(kernel, strips.green)
            total += self._per_site(np.einsum("knaa->kn", collision))
        if local:
            green = diagrams.on_site(strips.lines)
            rule = self._start.quadrature(self._panel, diagrams.site.species)
            collision = rule.equal_time(diagrams.evaluate(local, green, times, solved), green)
            total -= np.einsum("knaa->n", collision) / (2 * self._model.problem.flavours.sites)
        return total

    def _per_site(self, traces: np.ndarray) -> np.ndarray:
        """The real part of −i Tr[K∗G]^<, from the traces of C_F at this rank's points."""
        points = self._green.distribution
        total = points.ranks.sum(points.weights @ traces.real)
        return -total / (2 * self._model.problem.flavours.sites)
