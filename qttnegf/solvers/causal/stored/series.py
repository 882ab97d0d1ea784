"""The equal-time values of a run, and its convergence, with one entry for each finished panel."""

from collections import defaultdict
from typing import Any

import numpy as np

from qttnegf.approximations.model import Model
from qttnegf.solvers.causal.outcome import Attempt, Finished
from qttnegf.solvers.causal.stored.records import by_point, correlation_name, read_series
from qttnegf.store.snapshot import Snapshot, Stored

_SHARED = ("iterations", "change", "unresolved", "correlation", "variances", "amplitudes")


class Series:
    def __init__(self, model: Model, points: np.ndarray) -> None:
        """`points` are this rank's points of G."""
        self._model, self._points = model, points
        self._shared: dict[str, list[np.ndarray | float]] = defaultdict(list)
        names = ["occupations"] + ["green.evolution"] * (not model.diagrams)
        self._by_point: dict[str, list[np.ndarray]] = {name: [] for name in names}

    @property
    def occupations(self) -> list[np.ndarray]:
        """For each panel, ρ as (my point, time, …)."""
        return self._by_point["occupations"]

    def append(self, attempt: Attempt[Any], finished: Finished) -> None:
        times = finished.by_point["occupations"].shape[1]
        entries: dict[str, np.ndarray | float] = {
            "iterations": attempt.iterations,
            "change": attempt.change,
            "unresolved": attempt.unresolved,
            "correlation": np.zeros(times - 2),
            "variances": np.zeros((2, times)),
        }
        for coupling, values in attempt.correlations.items():
            name = correlation_name(self._model, coupling)
            entries[name] = values.real if name == "correlation" else values + 0j
        for name, value in (entries | finished.shared).items():
            self._shared[name].append(value)
        for name, panels in self._by_point.items():
            panels.append(finished.by_point[name])

    def snapshot(self) -> Snapshot:
        return Snapshot(
            {name: np.array(values) for name, values in self._shared.items()},
            {n: by_point(self._points, np.stack(x, axis=1)) for n, x in self._by_point.items()},
        )

    def restore(self, stored: Stored) -> None:
        shared, flavours = stored.shared, len(self._model.problem.flavours)
        kept = (name for name in shared if name.split(".")[0] in _SHARED)
        self._shared = defaultdict(list, {name: list(shared[name]) for name in kept})
        for name in self._by_point:
            panels, nodes = shared["correlation"].shape
            matrix = (flavours, flavours) if flavours > 1 or name != "occupations" else ()
            values = read_series(stored, name, self._points).reshape(-1, panels, nodes + 2, *matrix)
            self._by_point[name] = list(values.swapaxes(0, 1))
