"""The march of a model without diagrams, which has no memory: G(t,t′) = U(t) G(0,0) U†(t′)."""

import numpy as np

from qttnegf.parallel.ranks import Ranks
from qttnegf.solvers.causal.distribution import Distribution
from qttnegf.solvers.causal.mean_field import PanelMeanField
from qttnegf.solvers.causal.outcome import Attempt, Step, tail
from qttnegf.solvers.causal.panel import Panel
from qttnegf.solvers.causal.start import Start
from qttnegf.solvers.self_consistency import Work
from qttnegf.store.snapshot import Snapshot, Stored

# Nothing damps an error here, and steps are cheap, so they are held to this share of the budgets.
_MARGIN = 0.01


class CoherentMarch:
    def __init__(self, start: Start, electrons: Distribution, ranks: Ranks) -> None:
        self._settings, self._electrons, self._ranks = start.settings, electrons, ranks
        self._uniform = start.model.is_uniform
        self.mean_field = PanelMeanField(start.thermal.frame, electrons, start.thermal.amplitudes)
        self._statistical = start.thermal.statistical
        self._evolution: list[np.ndarray] = []
        """For each panel, U at its start, nodes and end, as (point, time, a, b)."""

    def attempt(self, panel: Panel) -> Work[Attempt]:
        yield
        field, rule = self.mean_field, panel.rule
        self._phi = field.open(panel, self._statistical)
        if not self._uniform:
            with np.errstate(all="ignore"):  # a runaway is caught by its lag
                field.solve(0.0, max(_MARGIN * self._settings.drift_at(panel.start), 1e-14))
            if field.lag:
                return Attempt(1, field.lag)
            self._phi = self._phi @ self._correction(panel)
        values = (np.moveaxis(x[:, :-1], 1, 3).copy() for x in (self._phi, field.statistical))
        return Attempt(1, 0.0, 2 * float(self._ranks.max([max(tail(rule, x) for x in values)])[0]))

    def accept(self) -> Step:
        field, identity = self.mean_field, np.eye(self._statistical.shape[-1])
        so_far = self._evolution[-1][:, -1:] if self._evolution else 0 * self._phi[:, :1] + identity
        self._evolution.append(np.concatenate([so_far, self._phi @ so_far], axis=1))
        statistical = np.concatenate([self._statistical[:, None], field.statistical], axis=1)
        self._statistical = statistical[:, -1]
        field.close()
        return Step(
            (identity - statistical) / 2, np.zeros((2, statistical.shape[1])), field.amplitudes
        )

    def snapshot(self) -> Snapshot:
        points, evolution = self._electrons.points.tolist(), np.stack(self._evolution, axis=1)
        found = {
            "green.evolution": {point: [evolution[row]] for row, point in enumerate(points)},
            "green.corner": {point: [self._statistical[row]] for row, point in enumerate(points)},
        }
        if (basis := self._electrons.species.basis) is not None:
            rows = zip(points, self._electrons.rows, strict=True)
            found["green.basis"] = {point: [basis[row]] for point, row in rows}
        return Snapshot({}, found)

    def restore(self, stored: Stored, panels: int) -> None:
        points, matrix = self._electrons.points.tolist(), self._statistical.shape[1:]
        evolution, corner = (stored.read(f"green.{x}", points) for x in ("evolution", "corner"))
        shape = len(points), panels, self._settings.nodes + 2, *matrix
        self._evolution = list(np.reshape([evolution[k][0] for k in points], shape).swapaxes(0, 1))
        self._statistical = np.reshape([corner[k][0] for k in points], (-1, *matrix)) + 0j

    def likely_cause(self) -> str:
        return "the mean field is too strong for the iteration"

    def _correction(self, panel: Panel) -> np.ndarray:
        """u at the nodes and the end, where i du/dt = Φ† δh Φ u, by Gauss collocation."""
        phi, weights = self._phi[:, :-1], panel.integrals
        points, nodes, count, _ = phi.shape
        rates = -1j * phi.conj().mT @ self.mean_field.potential @ phi
        coupled = rates[:, :, :, None] * weights[:-1, None, :, None]
        system = np.eye(nodes * count) - coupled.reshape(points, nodes * count, nodes * count)
        slopes = np.linalg.solve(system, rates.reshape(points, nodes * count, count))
        return np.eye(count) + np.einsum("tn,knab->ktab", weights, slopes.reshape(rates.shape))
