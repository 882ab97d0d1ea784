"""Σ(τ) through the same diagrams as in real time: the imaginary axis is a strip of one node."""

import numpy as np

from qttnegf.approximations.model import Model
from qttnegf.contour.imaginary import ImaginaryAxis
from qttnegf.solvers.causal.equations.bosons import boson_equations
from qttnegf.solvers.causal.self_energy.real_space import Diagrams
from qttnegf.solvers.causal.self_energy.times import StripTimes
from qttnegf.solvers.causal.strips import fold, unfold
from qttnegf.solvers.thermal.rules import instability
from qttnegf.solvers.thermal.state import ThermalBoson, ThermalSelfEnergy
from qttnegf.terms.base import Boson, Diagram


def thermal_times(model: Model, axis: ImaginaryAxis, share: float = 1.0) -> StripTimes:
    """Those of a folded function of τ, with this share of the interactions."""
    strengths, tau = model.thermal_strengths(share), axis.nodes[: len(axis) // 2]
    at_columns = {name: value.repeat(len(tau)) for name, value in strengths.items()}
    return StripTimes(np.zeros(1), -1j * tau, strengths, at_columns, axis.beta, np.float64)


class ThermalDiagrams:
    def __init__(self, diagrams: Diagrams) -> None:
        self._diagrams, self._equations = diagrams, boson_equations(diagrams)

    def __call__(self, axis: ImaginaryAxis, green: np.ndarray, share: float) -> ThermalSelfEnergy:
        """From G^M as (my point, a, b, τ), with this share of the interactions."""
        diagrams, electrons = self._diagrams, self._diagrams.electrons
        times = thermal_times(diagrams.model, axis, share)
        strengths = times.at_nodes
        bosons: dict[Boson, ThermalBoson] = {}
        softest, order = [(1.0, -1, 0)], list(self._equations)

        def solve(term: Diagram, bubble: np.ndarray) -> list[np.ndarray]:
            where = diagrams.distributions[term]
            bubble = unfold(bubble, where.species)
            for boson in term.bosons:
                bosons[boson], margins = self._equations[boson].thermal(axis, bubble, strengths)
                pairs = zip(margins.tolist(), where.points.tolist(), strict=True)
                softest.extend((margin, order.index(boson), point) for margin, point in pairs)
            return [fold(bosons[boson].values, where.species) for boson in term.bosons]

        sigma = diagrams.self_energy(fold(green, electrons.species), times, solve)
        margin, number, point = min(electrons.ranks.gather(min(softest)))
        cause = ""
        if margin <= 0:
            indices = self._equations[order[number]].species.zone.indices[point]
            cause = instability(diagrams.model.problem, order[number], indices)
        return ThermalSelfEnergy(unfold(sigma, electrons.species), bosons, margin, cause)
