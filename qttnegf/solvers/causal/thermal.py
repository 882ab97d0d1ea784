"""The initial state: the self-consistent solution on the imaginary axis."""

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from qttnegf.contour.imaginary import ImaginaryAxis, accuracy_of, free_propagator, nodes_for
from qttnegf.errors import NotConverged
from qttnegf.model import MeanField, Problem
from qttnegf.parallel.ranks import Ranks
from qttnegf.solvers.causal.real_space import RealSpace
from qttnegf.solvers.causal.settings import Settings
from qttnegf.solvers.causal.species import Species, folding
from qttnegf.solvers.thermal_rules import anderson_weights, instability
from qttnegf.store.snapshot import Record, Stored

_MOST_ITERATIONS = 150
_MIXING_DEPTH = 8
_SMALLEST_STEP = 1 / 256


@dataclass(frozen=True)
class ThermalState:
    """Real Matsubara functions at this rank's points, as (point, node)."""

    axis: ImaginaryAxis
    green: np.ndarray
    boson: np.ndarray
    boson_slope: np.ndarray
    """dD/dτ, for phonons."""
    boson_dressing: np.ndarray
    """λ² (P ∗ D)(τ = 0), for phonons."""
    density: float

    def records(self, space: RealSpace) -> dict[str, Record]:
        """What a later time needs. The slope and the dressing only enter at t = 0."""
        parts = {"green": space.electrons.points, "boson": space.bosons.points}
        return {
            f"{name}.matsubara": {
                k: [getattr(self, name)[i]] for i, k in enumerate(points.tolist())
            }
            for name, points in parts.items()
        }

    @classmethod
    def read(cls, stored: Stored, space: RealSpace) -> "ThermalState":
        axis = ImaginaryAxis(*stored.shared["imaginary_axis"])

        def values(name: str, points: list[int]) -> np.ndarray:
            record = stored.read(f"{name}.matsubara", points)
            return np.reshape([record[point][0] for point in points], (-1, len(axis)))

        green = values("green", space.electrons.points.tolist())
        boson = values("boson", space.bosons.points.tolist())
        unused = np.zeros_like(boson)
        return cls(axis, green, boson, unused, unused[:, 0], float(stored.shared["density"]))


def solve_thermal(
    problem: Problem, space: RealSpace, ranks: Ranks, settings: Settings
) -> Generator[None, None, ThermalState]:
    """Pauses after each iteration. The spectrum's cutoff grows until the nodes resolve it."""
    coupling = abs(problem.coupling.initial)
    band = problem.lattice.half_bandwidth + abs(problem.mu)
    if problem.kind == "holstein":
        coupling += problem.phonon_frequency + 2 * coupling**2 / problem.phonon_frequency
    cutoff = max(6 * band + 6 * coupling, 20 / problem.beta)
    accuracy = settings.thermal
    for trial_cutoff, axis_accuracy in _axes_to_try(problem.beta, cutoff, settings):
        axis = ImaginaryAxis(problem.beta, trial_cutoff, axis_accuracy)
        solver = _ThermalSolver(problem, axis, space, ranks, accuracy)
        state = yield from solver.solve()
        scale = max(1, np.abs(state.boson).max(initial=0))
        tail = float(ranks.max(max(axis.tail(state.green), axis.tail(state.boson) / scale)))
        # Near an instability the boson amplifies the error of a coarser axis.
        safe = axis_accuracy == accuracy or axis_accuracy < 1000 * accuracy * solver.margin**2
        if tail < 100 * accuracy and safe:
            return state
    raise NotConverged(
        f"The imaginary axis is resolved to {tail:.1e} only. Use a larger solver.tolerance."
    )


def _axes_to_try(beta: float, cutoff: float, settings: Settings) -> list[tuple[float, float]]:
    """The cutoff and the accuracy of each, the cheapest first."""
    accuracy, tile = settings.thermal, 2 * settings.nodes
    axes = [(widening * cutoff, accuracy) for widening in (1, 3, 9)]
    # A few nodes too many would add a whole tile to every row, so first try without them.
    full_tiles, extra_nodes = divmod(nodes_for(accuracy, beta, cutoff), tile)
    if full_tiles and extra_nodes:
        coarser = accuracy_of(full_tiles * tile, beta, cutoff)
        if coarser < 100 * accuracy:
            axes.insert(0, (cutoff, coarser))
    return axes


def fold(values: np.ndarray, species: Species) -> np.ndarray:
    """X^⌉(0,τ) = iξ X^M(β − τ) as (point, component, column)."""
    nodes = values.shape[1]
    mixed = 1j * species.statistics * values[:, ::-1] @ folding(nodes, species.statistics)
    return (mixed.real if species.real else mixed).reshape(len(values), 2, nodes // 2)


def unfold(columns: np.ndarray, species: Species) -> np.ndarray:
    nodes = 2 * columns.shape[2]
    mixed = columns.reshape(-1, nodes) @ np.linalg.inv(folding(nodes, species.statistics))
    return species.statistics * mixed[:, ::-1].imag


class _ThermalSolver:
    """Iterates G with Anderson mixing, and approaches the coupling in steps where that fails."""

    def __init__(
        self, problem: Problem, axis: ImaginaryAxis, space: RealSpace, ranks: Ranks, accuracy: float
    ) -> None:
        self.problem, self.axis, self.space, self.ranks = problem, axis, space, ranks
        self.accuracy = accuracy
        self._energies = problem.lattice.dispersion(problem.momenta[space.electrons.points])
        self._ends = axis.interpolation(np.array([0, problem.beta]))
        self.margin = 1.0
        """The least 1 − kernel of the boson at zero frequency; it vanishes at an instability."""

    def solve(self) -> Generator[None, None, ThermalState]:
        """Pauses after each iteration."""
        green = free_propagator(self.axis.nodes, self._energies - self.problem.mu, self.axis.beta)
        reached, step = 0.0, 1.0
        while step >= _SMALLEST_STEP:
            share = min(1.0, reached + step)
            state = yield from self._converge(green, share)
            if state is None:
                step = (share - reached) / 2
            elif share == 1:
                return state
            else:
                green, reached, step = state.green, share, 1.5 * step
        raise NotConverged(self._diagnosis(reached))

    def _converge(
        self, green: np.ndarray, share: float
    ) -> Generator[None, None, ThermalState | None]:
        outputs: list[np.ndarray] = []
        residuals: list[np.ndarray] = []
        best = np.inf
        for _ in range(_MOST_ITERATIONS):
            yield
            if (state := self._update(green, share)) is None:
                return None
            residual = (state.green - green).ravel()
            change = float(self.ranks.max(np.abs(residual).max(initial=0)))
            if change < self.accuracy * (1 if share == 1 else 1e3):
                return state
            best = min(best, change)
            if change > max(1e3 * best, 2):
                return None
            outputs = [*outputs[1 - _MIXING_DEPTH :], state.green]
            residuals = [*residuals[1 - _MIXING_DEPTH :], residual]
            overlaps = self.ranks.sum(np.inner(residuals, residuals))
            green = np.tensordot(anderson_weights(overlaps), outputs, 1)
        return None

    def _update(self, green: np.ndarray, share: float) -> ThermalState | None:
        """One iteration at this share of the coupling, or None if the boson is unstable."""
        problem, axis = self.problem, self.axis
        electrons, bosons = self.space.electrons.species, self.space.bosons.species
        coupling = share * problem.coupling.initial
        bubble = unfold(self.space.polarization(fold(green, electrons)), bosons)
        boson, slope, dressing, margin = self._boson(bubble, coupling)
        self.margin = -float(self.ranks.max(-margin))
        if self.margin <= 0:
            return None
        sigma = coupling**2 * unfold(self.space.self_energy(fold(boson, bosons)), electrons)
        hartree = MeanField(problem, self._density(green)).thermal_potential
        hartree *= share if problem.kind == "hubbard" else share**2
        free = free_propagator(axis.nodes, self._energies - problem.mu + hartree, axis.beta)
        green = self._dyson(self._convolve(free, sigma, -1), free, -1)
        return ThermalState(axis, green, boson, slope, dressing, self._density(green))

    def _boson(
        self, bubble: np.ndarray, coupling: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
        """The boson, its slope and dressing, and the margin at the points of this rank."""
        kind, axis = self.space.diagrams.boson, self.axis
        if kind == "bubble":
            return bubble, bubble, bubble[:, 0], 1.0
        if kind == "screened":
            kernel, free = coupling * bubble, bubble
        else:
            omega = self.problem.phonon_frequency
            decay = np.exp(-omega * axis.nodes) / np.expm1(-omega * axis.beta)
            free = np.broadcast_to(decay + decay[::-1], bubble.shape)
            kernel = coupling**2 * self._convolve(free, bubble, +1)
        margin = float((1 - kernel @ axis.mass.sum(axis=1)).min(initial=np.inf))
        boson = self._dyson(kernel, free, +1)
        if kind == "screened":
            return boson, boson, boson[:, 0], margin
        dressed = coupling**2 * self._convolve(bubble, boson, +1)
        free_slope = omega * (decay[::-1] - decay)
        slope = free_slope + dressed @ axis.convolution(free_slope, +1).T
        return boson, slope, dressed @ self._ends[0], margin

    def _convolve(self, first: np.ndarray, second: np.ndarray, sign: int) -> np.ndarray:
        return (self.axis.convolution(first, sign) @ second[..., None])[..., 0]

    def _dyson(self, kernel: np.ndarray, source: np.ndarray, sign: int) -> np.ndarray:
        operator = np.eye(len(self.axis)) - self.axis.convolution(kernel, sign)
        return np.linalg.solve(operator, source[..., None])[..., 0]

    def _density(self, green: np.ndarray) -> float:
        if self.problem.particle_hole_symmetric:
            return 0.5
        return -float(self.ranks.sum(self.space.electrons.weights @ green @ self._ends[1]))

    def _diagnosis(self, share: float) -> str:
        name = "U" if self.problem.kind == "hubbard" else "g"
        wanted = self.problem.coupling.initial
        cause = "the iteration on the imaginary axis stalls"
        if self.margin <= 0:
            cause = instability(self.problem)
        return (
            f"No thermal state was found at {name} = {wanted:g}: "
            f"near {name} = {share * wanted:.3g}, {cause}. Use a weaker coupling or a lower beta."
        )
