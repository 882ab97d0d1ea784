"""Stored two-time functions, read at any times.

Each sampler gives the two components of one number, Σ_ab weights_ab X_ab(t,t′).
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from qttnegf.solvers.causal.stored.records import stored_rule, stretches
from qttnegf.solvers.causal.strips import SIGNS
from qttnegf.system.species import Images
from qttnegf.tt.tiles import lags
from qttnegf.tt.tiles.matrix import Cores, tile_coefficients

Phase = Callable[[np.ndarray], np.ndarray] | None
"""θ(t), where the stored function lacks exp(−i[θ(t) − θ(t′)])."""
Components = tuple[np.ndarray, np.ndarray]

_NUMBERS_AT_ONCE = 2**22


class Triangle:
    """One component's stored lower triangle, summed over flavours with these weights (a, b)."""

    def __init__(self, shared: Mapping[str, np.ndarray], cores: Cores, weights: np.ndarray) -> None:
        self._edges, self._offset = shared["edges"], int(shared["imaginary_tiles"])
        self._rule = stored_rule(shared)
        shape = (-1, *(self._rule.order, len(weights)) * 2)
        self._parts = list(stretches(shared, cores))
        self._bases = [
            np.einsum("djbia,ab->dji", part.cores[-1].reshape(shape), weights)
            for part in self._parts
        ]

    def table(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        row_panels, row_weights = self._rule.locate(self._edges, rows)
        column_panels, column_weights = self._rule.locate(self._edges, columns)
        values = np.zeros((len(rows), len(columns)), complex)
        for panel, first, coefficients, basis in self._rows(row_panels):
            here, held = row_panels == panel, (first <= column_panels) & (column_panels <= panel)
            needed, which = np.unique(column_panels[held], return_inverse=True)
            tiles = np.tensordot(coefficients[needed - first], basis, 1)
            at_columns = column_weights[held, None] @ tiles[which]
            values[np.ix_(here, held)] = row_weights[here] @ at_columns[:, 0].T
        return values

    def pairs(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        row_panels, row_weights = self._rule.locate(self._edges, rows)
        column_panels, column_weights = self._rule.locate(self._edges, columns)
        values, below = np.zeros(len(rows), complex), column_panels <= row_panels
        for panel, first, coefficients, basis in self._rows(row_panels[below]):
            here = below & (row_panels == panel) & (first <= column_panels)
            tiles = np.tensordot(coefficients[column_panels[here] - first], basis, 1)
            at_columns = column_weights[here, None] @ tiles
            values[here] = (row_weights[here] * at_columns[:, 0]).sum(axis=1)
        return values

    def _rows(self, panels: np.ndarray) -> Iterator[tuple[int, int, np.ndarray, np.ndarray]]:
        """Each panel, with its first column, its (column, bond) from there, and its basis."""
        wanted = np.unique(panels)
        for part, basis in zip(self._parts, self._bases, strict=True):
            own = wanted[(part.first <= wanted) & (wanted < part.first + part.height)]
            if not len(own):
                continue
            if part.left is not None:
                rows = tile_coefficients(part.cores[:-1])[own - part.first]
                firsts = np.full(len(own), part.left - self._offset)
            else:
                rows = lags.coefficients(part.cores, own - part.first)[:, ::-1]
                firsts = own + 1 - rows.shape[1]
            for panel, first, row in zip(own.tolist(), firsts.tolist(), rows, strict=True):
                yield panel, first, row, basis


class TrainSampler:
    """From the trains of the solved point, of which `image` is the one that is wanted."""

    def __init__(
        self,
        shared: Mapping[str, np.ndarray],
        components: list[Cores],
        weights: np.ndarray,
        image: Images,
        phase: Phase,
    ) -> None:
        if image.rotations is not None:
            weights = image.rotations[0].T @ weights @ image.rotations[0].conj()
        weights = weights.conj() if image.conjugated[0] else weights
        self._image, self._phase = image, phase
        self._lower = [Triangle(shared, cores, weights) for cores in components]
        # Above the diagonal X is ±L†, whose sum takes the adjoint weights.
        hermitian = np.allclose(weights, weights.conj().T, rtol=0, atol=1e-14)
        adjoint = (Triangle(shared, cores, weights.conj().T) for cores in components)
        self._upper = self._lower if hermitian else list(adjoint)

    def sample(self, rows: np.ndarray, columns: np.ndarray) -> Components:
        lower = [half.table(rows, columns) for half in self._lower]
        square = self._upper is self._lower and np.array_equal(rows, columns)
        upper = lower if square else [half.table(columns, rows) for half in self._upper]
        return self._joined(lower, [half.T for half in upper], rows[:, None], columns)

    def pairs(self, rows: np.ndarray, columns: np.ndarray) -> Components:
        """The diagonal of `sample`."""
        lower = [half.pairs(rows, columns) for half in self._lower]
        return self._joined(lower, [h.pairs(columns, rows) for h in self._upper], rows, columns)

    def _joined(
        self, lower: list[np.ndarray], upper: list[np.ndarray], t: np.ndarray, tp: np.ndarray
    ) -> Components:
        image, components = self._image, []
        for sign, below, above in zip(
            SIGNS * round((image.unit**2).real), lower, upper, strict=True
        ):
            values = below + sign * above.conj()
            components.append(
                image.statistics * values.conj() if image.conjugated[0] else image.unit * values
            )
        return _with_phase(components, self._phase, t, tp)


@dataclass(frozen=True)
class CoherentSampler:
    """Σ_k share_k X_k, where X(t,t′) = U(t) X(0,0) U†(t′) is known from U alone."""

    evolution: Callable[[np.ndarray], np.ndarray]
    """U as (time, k, a, b)."""
    statistical: np.ndarray
    """1 − 2ρ at t = 0, as (k, a, b)."""
    shares: np.ndarray
    weights: np.ndarray
    phase: Phase

    def sample(self, rows: np.ndarray, columns: np.ndarray) -> Components:
        left, right = self._factors(rows, columns)
        return _with_phase([x @ right.T for x in left], self.phase, rows[:, None], columns)

    def pairs(self, rows: np.ndarray, columns: np.ndarray) -> Components:
        left, right = self._factors(rows, columns)
        return _with_phase([(x * right).sum(axis=1) for x in left], self.phase, rows, columns)

    def probed(self, times: np.ndarray, waves: np.ndarray) -> Components:
        """Σ_ij u_i X(t_i,t_j) conj u_j for each column u of `waves`, without forming X."""
        waves = waves * np.exp(-1j * self.phase(times))[:, None] if self.phase else waves
        step = max(1, _NUMBERS_AT_ONCE // self.statistical.size)
        parts = (slice(at, at + step) for at in range(0, len(times), step))
        total = sum(
            np.tensordot(waves[part], self.evolution(times[part]), (0, 0)) for part in parts
        )
        found = coherent_integrals(np.asarray(total), self.statistical, self.weights)
        return physical(*(found @ self.shares))

    def _factors(self, rows: np.ndarray, columns: np.ndarray) -> tuple[Components, np.ndarray]:
        later = self.evolution(rows) * self.shares[:, None, None]
        earlier = (self.weights @ self.evolution(columns).conj()).reshape(len(columns), -1)
        spectral, statistical = -1j * later, later @ self.statistical
        return (spectral.reshape(len(rows), -1), statistical.reshape(len(rows), -1)), earlier


def coherent_integrals(
    probed: np.ndarray, statistical: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Those of R and F as (component, …, k), from Σ_i u_i U(t_i) as (…, k, a, b) and F(0,0)."""
    earlier = weights @ probed.conj()
    later = -1j * probed, probed @ statistical
    return np.array([np.einsum("...ab,...ab->...", factor, earlier) for factor in later])


def physical(spectral: np.ndarray, statistical: np.ndarray) -> Components:
    """X^> − X^< and X^<, from R and F."""
    return spectral, (-1j * statistical - spectral) / 2


def _with_phase(
    components: list[np.ndarray], phase: Phase, t: np.ndarray, tp: np.ndarray
) -> Components:
    """X^> − X^< and X^<, with their phase."""
    spectral, lesser = physical(*components)
    if phase is None:
        return spectral, lesser
    gauge = np.exp(-1j * phase(t)) * np.exp(1j * phase(tp))
    return spectral * gauge, lesser * gauge
