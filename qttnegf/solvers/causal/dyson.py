"""Dyson equations on the open strip, for a few points at once.

Of the collision integral C = K ∗ X, the part with s in the open panel is linear in the strip and is
solved for. The rest is history. `strips` has the axes, and `panel` the components of C.
"""

import numpy as np

from qttnegf.solvers.causal.fitted_integral import FittedIntegral
from qttnegf.solvers.causal.free_motion import FreeMotion
from qttnegf.solvers.causal.history import History
from qttnegf.solvers.causal.integral import Integral
from qttnegf.solvers.causal.panel import Quadrature, mixed
from qttnegf.solvers.causal.settings import Settings
from qttnegf.solvers.causal.strips import SPECTRAL, STATISTICAL, adjoint, newest, on_nodes
from qttnegf.solvers.causal.waiting import FittedRows
from qttnegf.tt.tile_basis import Basis

_MOST_DIAGONAL_ROUNDS = 20
_SLOW_ROUND = 0.5  # if a round gains less than this, solving each column by itself is cheaper


class Equation:
    """The base of the others. By itself it only records strips, as a bubble needs."""

    def __init__(self, history: History, settings: Settings) -> None:
        self.history, self.settings = history, settings
        self.lag = 0.0
        """The last change on the diagonal tile, if the last solution there did not converge."""

    def open(self, quadrature: Quadrature) -> None:
        """The quadrature has the columns that these points still need."""
        self.quadrature, history = quadrature, self.history
        history.narrow(history.end - quadrature.past // history.size)

    def own(self, strip: np.ndarray) -> np.ndarray:
        """Those columns of a strip."""
        return newest(strip, self.quadrature.columns)

    def close(self, strip: np.ndarray) -> None:
        """Accept the last solution."""
        self.history.truncation = self.settings.truncation_at(self.quadrature.panel.age)
        self.history.append_strip(strip)


class Dyson(Equation):
    """The base of the equations with a kernel."""

    is_volterra = False
    """Whether each column of the diagonal tile starts from t = t′, and so is never singular."""

    def __init__(self, history: History, settings: Settings, thermal: np.ndarray | None) -> None:
        """For each point, `thermal` takes K^⌉ to ∫ K^⌉(t,τ′) X^M(τ′ − τ) dτ′."""
        super().__init__(history, settings)
        self._convolution = thermal
        self._bases: list[Basis] = []
        """Those of the last panel's kernel, if it was fitted."""

    def open(self, quadrature: Quadrature) -> None:
        super().open(quadrature)
        history, before = self.history, self.history.padding[0]
        self._integral = Integral(history)
        if isinstance(history.waiting, FittedRows):
            self._integral = FittedIntegral(history, history.waiting, self._bases)
        self._window = self._within_kernel = slice(before, before + quadrature.past)
        """The finished columns of a padded strip, and those of them that the kernel has."""
        self._thermal: np.ndarray | float = 0.0

    def close(self, strip: np.ndarray) -> None:
        self._bases, depths = [], []
        if isinstance(self._integral, FittedIntegral):
            self._bases, depths = self._integral.next_bases(), self._integral.depths
        del self._integral
        super().close(strip)
        if isinstance(waiting := self.history.waiting, FittedRows):
            waiting.remember(depths, self.history.end - self.history.first)

    def kernel_sizes(self) -> np.ndarray:
        """The largest mean of |K| over each finished panel of the window, in the last solution."""
        rule = self.quadrature
        weighted = np.abs(self._integral.kernel[:, :, self._window][:, :, rule.imaginary :])
        sums = weighted.reshape(2 * len(weighted), -1, rule.size, rule.size).sum(axis=2)
        return sums.max(axis=(0, 2)) / np.diff(rule.panel.edges)

    def _integrate_history(self, kernel: np.ndarray, error: float) -> tuple[np.ndarray, np.ndarray]:
        """The history's part of C, and the weighted kernel, each at its own finished columns."""
        rule, integral, stop = self.quadrature, self._integral, self._window.stop
        m, kernel = rule.imaginary, kernel[:, :, -rule.columns :]
        self._within_kernel = slice(stop + rule.size - kernel.shape[2], stop)
        weighted = rule.weighted(kernel, *self.history.padding)
        integral.update(weighted, error)
        if m and self._convolution is not None and kernel.shape[2] == rule.columns:
            thermal = mixed(self._convolution, kernel[:, :, :m])
            integral.result[:, :, :m] += thermal - self._thermal
            self._thermal = thermal
        return integral.result[:, :, self._window], weighted[:, :, self._within_kernel]

    def _solve_diagonal(
        self, block: np.ndarray, fixed: np.ndarray, response: np.ndarray, strip: np.ndarray
    ) -> None:
        """Solve X = fixed − (∫_start^t′ K R) @ response on the diagonal tile."""
        feedback, rule = block @ response[:, None], self.quadrature
        spectral = strip[:, SPECTRAL, rule.past :]
        # A stiff panel converges slowly here, so that more is missing than the last change.
        stiffness = max(1, self.settings.strength * rule.panel.width) ** 2
        wanted = max(self.settings.iteration / stiffness, self.settings.noise / 4)
        for turn in range(_MOST_DIAGONAL_ROUNDS):
            old = spectral
            spectral = fixed[:, SPECTRAL] - rule.up_to_column(old) @ feedback[:, SPECTRAL]
            before, self.lag = self.lag, float(np.abs(spectral - old).max())
            if self.is_volterra and turn and self.lag > max(_SLOW_ROUND * before, wanted):
                spectral = rule.solve_by_column(fixed[:, SPECTRAL], feedback[:, SPECTRAL])
                self.lag = 0.0
            if self.lag < wanted:
                self.lag = 0.0
                break
        strip[:, :, rule.past :] = fixed - rule.up_to_column(spectral)[:, None] @ feedback


class Screened(Dyson):
    """X = P + K ∗ X."""

    is_volterra = True

    def solve(self, source: np.ndarray, kernel: np.ndarray, strip: np.ndarray) -> None:
        """Overwrite `strip`, which holds the last iterate, with the solution."""
        n, source, strip = self.quadrature.past, self.own(source), self.own(strip)
        block = kernel[:, :, -self.quadrature.size :]
        response = _resolvent(self.quadrature.up_to_row(block[:, SPECTRAL]))
        error = self.settings.screening_at(self.quadrature.panel.age)
        from_history, weighted = self._integrate_history(kernel, error)
        np.matmul(source[:, :, :n] + from_history, response[:, None], out=strip[:, :, :n])
        fixed = source[:, :, n:].copy()
        fixed[:, STATISTICAL] += self.quadrature.at_later_columns(strip[:, :, :n], weighted)
        self._solve_diagonal(block, fixed @ response[:, None], response, strip)


class Propagating(Dyson):
    """X = X0 + X0 ∗ (K + h δ) ∗ X, where X0 is the `FreeMotion` of a vector y.

    Values on the panel's start are carried along, since a Gauss rule is twice as accurate there.
    """

    def __init__(
        self,
        history: History,
        settings: Settings,
        thermal: np.ndarray | None,
        edge: np.ndarray,
        corner: np.ndarray,
    ) -> None:
        super().__init__(history, settings, thermal)
        self.edge = edge
        """y(start) against the finished columns, as (point, component, column, entry of y)."""
        self.corner = corner
        """y(start) against itself, as (point, component, entry, entry)."""

    def open(self, quadrature: Quadrature) -> None:
        super().open(quadrature)
        self.edge = newest(self.edge, quadrature.past)

    def set_motion(self, motion: FreeMotion) -> None:
        """Call it after `open`."""
        self._motion, nodes = motion, slice(self.quadrature.size)
        dtype = self.settings.complex if np.iscomplexobj(self.edge) else self.settings.real
        self._edge = self.edge.astype(dtype)
        self._from_start = motion.from_start[0, ..., nodes].astype(dtype)
        self._from_collision = motion.from_collision[0, ..., nodes].astype(dtype)

    def free_strip(self) -> np.ndarray:
        """The strip without collisions."""
        column = self.corner.swapaxes(2, 3).astype(self._edge.dtype) @ self._from_start[:, None]
        edge = np.concatenate([self._edge, adjoint(column, self.history.parity)], axis=2)
        return _outer(edge, self._from_start)

    def solve(self, kernel: np.ndarray, strip: np.ndarray, local: np.ndarray | None = None) -> None:
        """Overwrite `strip` with the solution. `local` is h as (point, node, a, b)."""
        n, strip = self.quadrature.past, self.own(strip)
        block = self._block = kernel[:, :, -self.quadrature.size :].copy()
        self._volterra = self.quadrature.up_to_row(block[:, SPECTRAL])
        if local is not None:
            self._volterra = self._volterra + on_nodes(local.astype(block.dtype))
        resolvent = _resolvent(self._volterra @ self._from_collision)
        free, response = self._from_start @ resolvent, self._from_collision @ resolvent
        past = strip[:, :, :n]
        error = self.settings.drift_at(self.quadrature.panel.age)
        from_history, weighted = self._integrate_history(kernel, error)
        np.matmul(from_history, response[:, None], out=past)
        past += _outer(self._edge, free)

        # Evolving the column t′ = start gives, by symmetry, the diagonal tile's initial values.
        column = self.corner.swapaxes(2, 3).astype(free.dtype) @ free[:, None]
        column[:, STATISTICAL] += self.quadrature.at_later_columns(self._edge, weighted) @ response
        self._start = adjoint(column, self.history.parity)
        self._later = self.quadrature.at_later_columns(past, weighted)
        fixed = _outer(self._start, free)
        fixed[:, STATISTICAL] += self._later @ response
        self._solve_diagonal(block, fixed, response, strip)

    def equal_time_collision(self, strip: np.ndarray) -> np.ndarray:
        """C_F(t,t) of the last solution, as (point, node, a, b)."""
        rule = self.quadrature
        return rule.on_diagonal(self._block, strip[:, :, -rule.size :], self._later)

    def advance(self, strip: np.ndarray, local: np.ndarray | float = 0.0) -> np.ndarray:
        """Move the edge and the corner to the panel's end; call it just before `close`.

        `local` is h(t) F(t,t). Returns the statistical ⟨y y†⟩ at the start, the nodes and the end.
        """
        rule, motion, strip = self.quadrature, self._motion, self.own(strip)
        n, nodes, end = rule.past, slice(rule.size), slice(rule.size, None)
        collision = strip @ self._volterra[:, None]
        collision[:, :, :n] += self._integral.result[:, :, self._window]
        collision[:, :, n:] -= rule.up_to_column(strip[:, SPECTRAL, n:])[:, None] @ self._block
        collision[:, STATISTICAL, n:] += self._later
        start = np.concatenate([self.edge, self._start], axis=2)

        diagonal = [self.equal_time_collision(strip) + local]
        for from_start, kicked in zip(
            motion.from_start[1:], motion.from_collision[1:], strict=True
        ):
            values = _outer(start, from_start[..., nodes]).astype(strip.dtype)
            values += collision @ kicked[:, None, :, nodes].astype(strip.dtype)
            later = rule.at_later_columns(
                values[:, :, :n], self._integral.kernel[:, :, self._within_kernel]
            )
            diagonal.append(rule.on_diagonal(self._block, values[:, :, n:], later))
        initial = self.corner[:, STATISTICAL, None].copy()
        equal_time = motion.equal_time(initial[:, 0], np.concatenate(diagonal, axis=-1))
        self.corner[:, STATISTICAL] = equal_time[:, -1]

        to_end = np.concatenate(list(motion.from_collision[..., end]), axis=-1).astype(strip.dtype)
        self.edge = _outer(start, np.concatenate(list(motion.from_start[..., end]), axis=-1))
        self.edge += collision @ to_end[:, None]
        return np.concatenate([initial, equal_time], axis=1)


def _resolvent(matrices: np.ndarray) -> np.ndarray:
    return np.linalg.inv(np.eye(matrices.shape[-1], dtype=matrices.dtype) - matrices)


def _outer(edge: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """edge @ factors[:, None], for which NumPy has no fast path with a single entry."""
    return edge * factors[:, None] if edge.shape[3] == 1 else edge @ factors[:, None]
