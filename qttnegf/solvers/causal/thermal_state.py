"""The initial state, and how it is stored."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from qttnegf.approximations.frame import Frame
from qttnegf.contour.imaginary import ImaginaryAxis
from qttnegf.solvers.causal.real_space import Diagrams
from qttnegf.solvers.causal.records import boson_names, stored_frame
from qttnegf.store.snapshot import Record, Stored
from qttnegf.terms.base import Boson


@dataclass(frozen=True)
class ThermalBoson:
    """Functions of τ, as (point, a, b, node)."""

    values: np.ndarray
    slope: np.ndarray
    """dD/dτ, for phonons."""
    dressing: np.ndarray
    """Π ∗ D, for phonons."""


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

    def summary(self, tolerance: float) -> Iterator[str]:
        """Lines for the log."""
        frame, problem = self.frame, self.frame.model.problem
        parts = [f"thermal state: density {frame.density:.8f}"]
        parts += [f"mu {frame.mu:.8f}"] if problem.density else []
        parts += [f"order {self.order:.8f}"] if problem.order else []
        yield ", ".join(parts + ([f"{len(self.axis)} nodes"] if self.axis else []))
        field = problem.order_field
        if problem.order and abs(self.order) < tolerance and not (field.initial or field.final):
            yield (
                f"Warning: the thermal state has no {problem.order} order, and by symmetry none "
                "can arise; raise model.beta or the coupling, or seed it with order.field"
            )

    def records(self, diagrams: Diagrams) -> dict[str, Record]:
        """What a later time needs. The slope and the dressing only enter at t = 0."""
        if self.axis is None:
            return {}
        parts = {"green": (diagrams.electrons.points, self.green)}
        for name, (term, boson) in boson_names(diagrams.model).items():
            theirs = term.local and diagrams.electrons.ranks.rank > 0
            points = diagrams.distributions[term].points[: 0 if theirs else None]
            parts[name] = points, self.bosons[boson].values
        return {
            f"{name}.matsubara": {k: [values[i].squeeze()] for i, k in enumerate(points.tolist())}
            for name, (points, values) in parts.items()
        }

    @classmethod
    def read(cls, stored: Stored, diagrams: Diagrams) -> "ThermalState":
        """The values at t = 0 are left as zeros, since those of a later time replace them."""
        shared, electrons = stored.shared, diagrams.electrons
        axis = ImaginaryAxis(*shared["imaginary_axis"]) if "imaginary_axis" in shared else None

        def values(name: str, points: list[int], count: int) -> np.ndarray:
            if axis is None:
                return np.empty(0)
            record = stored.read(f"{name}.matsubara", points)
            return np.reshape([record[k][0] for k in points], (-1, count, count, len(axis)))

        bosons = {}
        for name, (term, boson) in boson_names(diagrams.model).items() if axis else ():
            where = diagrams.distributions[term]
            found = values(name, where.points.tolist(), where.species.flavours)
            bosons[boson] = ThermalBoson(found, 0 * found, 0 * found)
        count = electrons.species.flavours
        green = values("green", electrons.points.tolist(), count)
        statistical = np.zeros((len(electrons.points), count, count), complex)
        amplitudes = (
            shared["amplitudes"][-1, -1] if "amplitudes" in shared else np.empty(0, complex)
        )
        return cls(
            axis, green, bosons, statistical, amplitudes, stored_frame(diagrams.model, shared)
        )
