"""The correlation energy of each coupling, read off the open rows."""

from collections.abc import Mapping

import numpy as np

from qttnegf.solvers.causal.equations.open_rows import OpenRows
from qttnegf.solvers.causal.equations.quadrature import Quadrature
from qttnegf.solvers.causal.panel import Panel
from qttnegf.solvers.causal.self_energy.real_space import Diagrams
from qttnegf.solvers.causal.start import Start
from qttnegf.solvers.causal.strips import newest
from qttnegf.system.species import FERMION
from qttnegf.terms.base import Boson, Diagram

# In units of the model's energy. Dividing by a weaker coupling would magnify what the correlations
# of the other couplings lack.
_SOUND_DIVISOR = 0.3


class Correlations:
    """All ranks make one together, after G has been solved for."""

    def __init__(
        self,
        start: Start,
        diagrams: Diagrams,
        panel: Panel,
        green: OpenRows,
        bosons: Mapping[Boson, np.ndarray],
    ) -> None:
        """`panel` has the columns of the diagrams."""
        self._start, self._diagrams, self._green, self._bosons = start, diagrams, green, bosons
        self._model, self._panel, self._times = start.model, panel, start.times(panel)
        self.traces = np.einsum("knaa->kn", green.collision())
        """Tr C_F(t,t) of the whole Σ, as (point, node)."""

    def by_vertex(self) -> dict[str, np.ndarray]:
        """−i Tr[Σ∗G]^<(t,t)/λ(t) per site and spin at the nodes, for each left vertex λ.

        Each needs a Σ of its own. But Σ is the sum of those times their λ, which saves the first.
        """
        model, strengths = self._model, self._times.at_nodes
        names, first = model.measured, strengths[model.measured[0]]
        acting = [name for name in names if name in strengths and strengths[name].any()]
        sound = len(acting) == 1 or np.abs(first).min() > _SOUND_DIVISOR * model.energy_unit
        inferred = bool(sound and first.all() and names[0] in model.problem.couplings)
        found = {name: self._with_vertex(name) for name in names[int(inferred) :]}
        if inferred:
            others = sum(strengths[name] * found[name].real for name in acting[1:])
            found[names[0]] = (self._per_site(self.traces) - others) / first
        return found

    def _with_vertex(self, coupling: str) -> np.ndarray:
        """The correlation of one left vertex, from the diagrams that have it."""
        diagrams, green = self._diagrams, self._green
        terms = [term for term in diagrams.iterated if coupling in term.couplings]
        (lattice, local), times = diagrams.split(terms), self._times.measuring(coupling)
        lines = newest(green.strip, len(times.columns) * green.quadrature.flavours)

        def solved(term: Diagram, bubble: np.ndarray) -> list[np.ndarray]:
            return [newest(self._bosons.get(b, bubble), bubble.shape[2]) for b in term.bosons]

        total = np.zeros(self._panel.rule.order, complex)
        if lattice:
            collision = green.collision(diagrams.evaluate(lattice, lines, times, solved))
            total += self._per_site(np.einsum("knaa->kn", collision))
        if local:
            on_site, weights = diagrams.on_site(lines), self._start.imaginary_weights[FERMION]
            rule = Quadrature(self._panel, diagrams.site.species, weights)
            collision = rule.equal_time(diagrams.evaluate(local, on_site, times, solved), on_site)
            total -= np.einsum("knaa->n", collision) / (2 * self._model.problem.flavours.sites)
        return total

    def _per_site(self, traces: np.ndarray) -> np.ndarray:
        """The real part of −i Tr[K∗G]^<, from the traces of C_F at this rank's points."""
        points = self._diagrams.electrons
        total = points.ranks.sum(points.weights @ traces.real)
        return -total / (2 * self._model.problem.flavours.sites)
