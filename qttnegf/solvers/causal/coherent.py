"""The march of a model without diagrams, which has no memory: G(t,t′) = U(t) G(0,0) U†(t′)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from qttnegf.parallel.points import Points
from qttnegf.solvers.causal.equations.free_motion import collocated
from qttnegf.solvers.causal.mean_field import MovingField, PanelField
from qttnegf.solvers.causal.outcome import Attempt, Finished, occupations, unresolved
from qttnegf.solvers.causal.panel import Panel
from qttnegf.solvers.causal.start import Start
from qttnegf.solvers.causal.stored.records import basis_record, by_point, read_series
from qttnegf.solvers.self_consistency import Work
from qttnegf.store.snapshot import Snapshot, Stored

# Nothing damps an error here, and steps are cheap, so they are held to this share of the budgets.
_MARGIN = 0.01


@dataclass(frozen=True)
class _Motion:
    field: PanelField
    evolution: np.ndarray
    """U from the panel's start to its nodes and end, as (point, time, a, b)."""

    def likely_cause(self) -> str:
        return "the mean field is too strong for the iteration"


class CoherentMarch:
    def __init__(self, start: Start, electrons: Points) -> None:
        self._model, self._settings, self._electrons = start.model, start.settings, electrons
        self._field = MovingField(start.thermal, electrons)
        self._statistical = start.thermal.statistical
        self._evolution = 0 * self._statistical + np.eye(electrons.species.flavours)
        """U at the start of the open panel."""

    def attempt(self, panel: Panel) -> Work[Attempt[Any]]:
        yield
        field = self._field.open(panel, self._statistical)
        phi = field.free
        if not self._model.is_uniform:
            accuracy = _MARGIN * panel.budget.drift / self._model.energy_unit
            with np.errstate(all="ignore"):  # a runaway is caught by its lag
                field.solve(0.0, max(accuracy, 1e-14))
            if field.lag:
                return Attempt(_Motion(field, phi), 1, field.lag)
            rates = -1j * phi[:, :-1].conj().mT @ field.potential @ phi[:, :-1]
            phi = phi @ collocated(rates, panel.integrals)
        at_nodes = np.moveaxis(phi[:, :-1], 1, 3).copy()
        errors = unresolved(panel.rule, at_nodes), field.unresolved(self._settings)
        return Attempt(_Motion(field, phi), 1, 0.0, float(self._electrons.ranks.max(max(errors))))

    def accept(self, motion: _Motion) -> Finished:
        so_far = self._evolution[:, None]
        evolution = np.concatenate([so_far, motion.evolution @ so_far], axis=1)
        statistical = np.concatenate([self._statistical[:, None], motion.field.statistical], axis=1)
        self._statistical, self._evolution = statistical[:, -1], evolution[:, -1]
        series = {"occupations": occupations(statistical), "green.evolution": evolution}
        return Finished(series, self._field.advance(motion.field))

    def snapshot(self, truncation: float) -> Snapshot:
        corner = by_point(self._electrons.points, self._statistical)
        return Snapshot({}, {"green.corner": corner} | basis_record("green", self._electrons))

    def restore(self, stored: Stored, panels: int) -> None:
        points, shape = self._electrons.points, self._statistical.shape
        self._statistical = read_series(stored, "green.corner", points).reshape(shape) + 0j
        if len(points):
            self._evolution = read_series(stored, "green.evolution", points)[:, -1, -1]
