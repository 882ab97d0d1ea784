"""Self-consistency on one panel after another."""

from collections.abc import Generator
from dataclasses import dataclass
from functools import partial

import numpy as np

from qttnegf.parallel.ranks import Ranks
from qttnegf.solvers.causal.free_motion import electron_motion, phonon_motion
from qttnegf.solvers.causal.function import Function
from qttnegf.solvers.causal.panel import Panel
from qttnegf.solvers.causal.predictor import predict
from qttnegf.solvers.causal.real_space import RealSpace
from qttnegf.solvers.causal.start import Start

# |G| ≤ 1, so an iterate that changes by more than this has run away.
_RUNAWAY = 50.0
_CALM_POTENTIAL = 0.02
# A first iterate that changed this little shows the interpolation error to about this factor.
_TELLING_CHANGE, _PLAINLY_UNRESOLVED = 0.3, 1.4


@dataclass(frozen=True)
class Attempt:
    """The iteration on one panel. All but the strips are the same on every rank."""

    green: np.ndarray
    boson: np.ndarray
    iterations: int
    change: float
    unresolved: float = np.inf
    """The estimated error of interpolating inside the panel; infinite if the iteration failed."""
    correlation: np.ndarray | None = None
    """c/λ at the nodes."""
    boson_size: float = 0.0


class March:
    def __init__(self, start: Start, space: RealSpace, ranks: Ranks) -> None:
        self.problem, self.settings, self.offset = start.problem, start.settings, start.offset
        self.space, self.ranks = space, ranks
        electrons = partial(start.electrons, space.electrons.species)
        bosons = partial(start.bosons, space.diagrams.boson, space.bosons.species)
        self.green = Function(space.electrons, start, ranks, electrons)
        self.boson = Function(space.bosons, start, ranks, bosons)

    def attempt(self, panel: Panel, edges: np.ndarray) -> Generator[None, None, Attempt]:
        """Iterate on a panel, with a pause in each iteration. The finished rows stay untouched."""
        alike = self._alike(panel, edges)
        green = self._open(panel, alike)
        boson = np.zeros((len(self.boson.points), *green.shape[1:]), self.boson.dtype)
        untried_width = not alike[-1:].any()
        changes: list[float] = []
        for iteration in range(1, self.settings.max_iterations + 1):
            change = self._iterate(green, boson)
            changes.append(change)
            if self._settled(panel, changes):
                size = float(self.ranks.max(_largest(boson)))
                error, correlation = self._inspect(panel, green, boson)
                return Attempt(green, boson, iteration, change, error, correlation, size)
            if change > _RUNAWAY or (iteration > 4 and change > changes[-4]):
                break
            if untried_width and iteration == 1 and change < _TELLING_CHANGE:
                error, _ = self._inspect(panel, green, boson)
                if error > _PLAINLY_UNRESOLVED * self.settings.resolution:
                    return Attempt(green, boson, iteration, change, error)
            yield
        return Attempt(green, boson, iteration, change)

    def accept(self, attempt: Attempt) -> tuple[np.ndarray, np.ndarray]:
        """Finish the panel. Returns n_k and the phonons' variances, at its start, nodes and end."""
        count = self.settings.nodes + 2
        occupations, variances = np.empty((len(self.green.points), count)), np.zeros((2, count))
        for rows, equation in self.green.propagating():
            occupations[rows] = (1 - equation.advance(attempt.green[rows])[..., 0, 0].real) / 2
        for rows, equation in self.boson.propagating():
            moments = equation.advance(attempt.boson[rows]).real
            variances += np.einsum("k,ktaa->at", self.boson.weights[rows], moments) / 2
        # All sums come first, so that a rank's compression of G and of the boson even out.
        variances = self.ranks.sum(variances)
        green, boson = self.green.average(attempt.green), self.boson.average(attempt.boson)
        self.green.close(attempt.green, green)
        self.boson.close(attempt.boson, boson)
        return occupations, variances

    def _open(self, panel: Panel, alike: np.ndarray) -> np.ndarray:
        """Prepare all equations, and return the predicted strip of G."""
        phases = self.problem.band_phase(self.green.points, panel.nodes_and_end, panel.start)
        p = panel.rule.order
        shape = (len(phases), 2, (self.offset + len(alike) + 1) * p, p)
        green = np.empty(shape, self.green.dtype)
        for rows, equation in self.green.groups:
            equation.open(panel, electron_motion(phases[rows], panel))
            green[rows] = predict(equation, alike)
        motion = (
            phonon_motion(self.problem, panel) if self.space.diagrams.boson == "phonon" else None
        )
        for _, other in self.boson.groups:
            other.open(panel, motion)
        return green

    def _alike(self, panel: Panel, edges: np.ndarray) -> np.ndarray:
        """The finished panels with this one's width; none while a field moves the bands."""
        times = np.linspace(edges[-3:][0], panel.start + panel.width, 3 * panel.rule.order)
        calm = np.ptp(self.problem.field.potential(times), axis=0).max() < _CALM_POTENTIAL
        return np.isclose(np.diff(edges), panel.width) & calm

    def _iterate(self, green: np.ndarray, boson: np.ndarray) -> float:
        """G → P → boson → Σ → G, in place. Returns the largest change of G."""
        change = 0.0
        with np.errstate(all="ignore"):  # a runaway is caught by its change
            self.boson.solve(self.space.polarization(green), boson)
            sigma = self.space.self_energy(boson)
            for rows, equation in self.green.groups:
                difference = green[rows].copy()
                equation.solve(sigma[rows], green[rows])
                difference -= green[rows]
                change = np.maximum(change, _largest(difference))
        lags = [equation.lag for _, equation in (*self.green.groups, *self.boson.groups)]
        return float(self.ranks.max(np.max([change, *lags])))

    def _settled(self, panel: Panel, changes: list[float]) -> bool:
        """The boson lags by the last change, and what G still lacks piles up over the panels."""
        stiffness = (self.settings.strength * panel.width) ** 2
        ratios = np.divide(changes[1:], changes[:-1])
        # Near rounding error the last ratio says nothing of the contraction.
        rate = min(ratios[-1], 3 * ratios.min()) if len(ratios) else 0.01 * stiffness
        if self.space.diagrams.boson == "phonon":  # its lag piles up as well
            rate = max(rate, 0.05 * stiffness)
        lacking = self.settings.drift_at(panel.start) * max(panel.width, 0.5) / 4
        wanted = min(self.settings.iteration, lacking / max(rate, 1e-6))
        wanted /= max(1, self.settings.strength)  # a strong coupling amplifies errors
        return changes[-1] < max(wanted, self.settings.noise)

    def _inspect(
        self, panel: Panel, green: np.ndarray, boson: np.ndarray
    ) -> tuple[float, np.ndarray]:
        """The largest interpolation error of anything that is tabulated, and the correlation."""
        # The real part of C_F(t,t) is the correlation, and its imaginary part is dn/dt.
        collisions = np.empty((len(green), green.shape[3]), complex)
        for rows, equation in self.green.groups:
            collisions[rows] = equation.equal_time_collision(green[rows])
        correlation = -self.ranks.sum(self.green.weights @ collisions.real) / 2
        energy = correlation * max(1, 2 * self.problem.coupling.largest)
        # Integrating a Legendre polynomial divides it by twice its degree.
        occupations = collisions.imag * panel.coupling * panel.width / panel.rule.order
        tail = panel.rule.next_coefficient
        errors = [
            _largest(values.reshape(-1, len(tail)) @ tail.astype(values.dtype))
            for values in (green, boson, energy, occupations)
        ]
        if self.space.diagrams.boson == "phonon":  # slow itself, it follows P faintly
            errors[1] += panel.rule.aliased(boson, self.settings.noise / 4 * _largest(boson))
        # Both times may lie where the error is largest.
        return 2 * float(self.ranks.max(np.max(errors))), correlation


def _largest(values: np.ndarray) -> float:
    """The largest real or imaginary part, without the cost of a modulus."""
    parts = values.view(values.real.dtype)
    return float(np.maximum(parts.max(initial=0), -parts.min(initial=0)))
