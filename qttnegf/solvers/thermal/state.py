"""The initial state, and what the diagrams give on the way to it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from qttnegf.approximations.frame import Frame
from qttnegf.contour.imaginary import ImaginaryAxis
from qttnegf.terms.base import Boson


@dataclass(frozen=True)
class ThermalBoson:
    """Functions of τ, as (point, a, b, node)."""

    values: np.ndarray
    slope: np.ndarray | None = None
    """dD/dτ, for phonons."""
    dressing: np.ndarray | None = None
    """Π ∗ D, for phonons."""


@dataclass(frozen=True)
class ThermalSelfEnergy:
    values: np.ndarray
    bosons: dict[Boson, ThermalBoson]
    margin: float
    """The least 1 − kernel of any boson at zero frequency; it vanishes at an instability."""
    instability: str
    """Which one that is, if there is no margin."""


SelfEnergyOf = Callable[[ImaginaryAxis, np.ndarray, float], ThermalSelfEnergy]
"""Σ from G^M, with a share of the interactions. All ranks call it together."""


@dataclass(frozen=True)
class ThermalState:
    """At this rank's points, and in the basis of each species."""

    axis: ImaginaryAxis | None
    """None if there is no self-energy, and then there are no functions of τ."""
    green: np.ndarray
    """G^M as (point, a, b, node)."""
    bosons: dict[Boson, ThermalBoson]
    statistical: np.ndarray
    """1 − 2ρ as (point, a, b)."""
    amplitudes: np.ndarray
    """⟨b⟩ of each site."""
    frame: Frame
    order: float = 0.0
    mu_by_rule: bool = False
    """Whether μ lies so deep in a gap that the density cannot fix it."""
    local: dict[str, np.ndarray] = field(default_factory=dict)
    """An impurity's functions of τ, which every rank has, by their names."""

    def summary(self, tolerance: float) -> Iterator[str]:
        """Lines for the log."""
        frame, problem = self.frame, self.frame.model.problem
        parts = [f"thermal state: density {frame.density:.8f}"]
        parts += [f"mu {frame.mu:.8f}"] if problem.density else []
        parts += [f"order {self.order:.8f}"] if problem.order else []
        yield ", ".join(parts + ([f"{len(self.axis)} nodes"] if self.axis else []))
        if self.mu_by_rule:
            yield (
                "Warning: mu lies so deep in a gap that the density does not fix it. It is put at "
                f"{frame.mu:.6g}, where thermal quasiparticles and holes balance; give model.mu "
                "for another choice"
            )
        if problem.order and abs(self.order) < tolerance and not problem.order_field.largest:
            yield (
                f"Warning: the thermal state has no {problem.order} order, and by symmetry none "
                "can arise; raise model.beta or the coupling, or seed it with order.field"
            )
