"""Dyson equations on the open strip, for a few points at once.

A strip holds X(t,t′) for t in the open panel and all t′ up to its end, as
(point, component, column t′, node t), so an operator in t multiplies from the right. With R and F
for the spectral and the statistical component, the collision integral C = K ∗ λ ∗ X is

    C_R(t,t′) = ∫_t′^t K_R λ R,        C_F(t,t′) = ∫₀ᵗ K_R λ F − ∫₀^t′ K_F λ R + (imaginary branch).

The part with s in the open panel is linear in the strip and is solved for; the rest is history.
Integrals that end inside a panel are exact for the product of the two interpolants.
"""

from dataclasses import dataclass

import numpy as np

from qttnegf.contour.panels import contract_by_node, gauss_rule
from qttnegf.solvers.causal.free_motion import FreeMotion
from qttnegf.solvers.causal.history import History
from qttnegf.solvers.causal.panel import Panel
from qttnegf.solvers.causal.settings import Settings
from qttnegf.solvers.causal.species import SPECTRAL, STATISTICAL, adjoint

_MOST_DIAGONAL_ROUNDS = 20


@dataclass(frozen=True)
class ImaginaryBranch:
    """Matrices on the folded imaginary columns, one component after the other."""

    weights: np.ndarray
    """Takes a kernel to the weighted one that `History.add_product` expects."""
    convolution: np.ndarray
    """For each point, takes K^⌉ to ∫ K^⌉(t,τ′) λ X^M(τ′ − τ) dτ′."""


class Unscreened:
    """X = K. The base of the other equations: it only records its strips."""

    def __init__(self, history: History, settings: Settings) -> None:
        self.history, self.settings = history, settings
        self.lag = 0.0
        """The last change on the diagonal block, if the last solution there did not converge."""

    def open(self, panel: Panel, motion: FreeMotion | None) -> None:
        self.panel = panel

    def solve(self, kernel: np.ndarray, strip: np.ndarray) -> None:
        """Overwrite `strip`, which holds the last iterate, with the solution for this kernel."""
        strip[...] = kernel

    def close(self, strip: np.ndarray) -> None:
        """Accept the last solution."""
        rule = gauss_rule(self.settings.nodes)
        row = strip.copy()
        block = row[:, :, -rule.order :]
        block[...] = (block + adjoint(block)) * (rule.step.T / 2)
        self.history.append(row)


class _Dyson(Unscreened):
    def __init__(
        self, history: History, settings: Settings, branch: ImaginaryBranch | None
    ) -> None:
        super().__init__(history, settings)
        self._branch = branch

    def open(self, panel: Panel, motion: FreeMotion | None) -> None:
        super().open(panel, motion)
        self._products = panel.products.astype(self.settings.real)
        self._imaginary = self.history.offset * panel.rule.order
        self._past = self._imaginary + len(panel.past_weights)
        weights = np.repeat(panel.past_weights[:, None], panel.rule.order, axis=1)
        self._weights = weights.astype(self.settings.real)
        self._release()

    def close(self, strip: np.ndarray) -> None:
        self._release()
        super().close(strip)

    def _release(self) -> None:
        self._weighted = self._from_history = np.empty(0)

    def _integrate_history(self, kernel: np.ndarray, error: float) -> np.ndarray:
        """The history's part of C at the finished columns.

        After the first iteration only the kernel's change is applied, which needs a lower rank.
        """
        m, n = self._imaginary, self._past
        weighted = np.empty(
            (len(kernel), 2, self.history.padded_columns, kernel.shape[3]), kernel.dtype
        )
        np.multiply(kernel[:, :, m:n], self._weights, out=weighted[:, :, m:n])
        weighted[:, :, n:] = 0
        if self._branch:
            weighted[:, :, :m] = _mix(self._branch.weights, kernel[:, :, :m])
        if self._weighted.size:
            change = np.subtract(weighted, self._weighted, out=self._weighted)
        else:
            change, self._from_history = weighted, np.zeros_like(weighted)
            self._thermal = np.zeros_like(kernel[:, :, :m])
        self._weighted = weighted
        if n > m:
            self.history.add_product(change, self._from_history, error)
        if self._branch:
            thermal = _mix(self._branch.convolution, kernel[:, :, :m])
            self._from_history[:, :, :m] += thermal - self._thermal
            self._thermal = thermal
        return self._from_history[:, :, :n]

    def _at_later_columns(self, values: np.ndarray) -> np.ndarray:
        """The history's part of C_F at columns t′ ≥ start, given X(t′,s) as (…, s, t′)."""
        products = values.conj().swapaxes(2, 3) @ self._weighted[:, ::-1, : self._past]
        return products[:, 0] + products[:, 1]

    def _up_to_row(self, block: np.ndarray) -> np.ndarray:
        """For a kernel's diagonal block, V with ∫_start^t K λ X = X @ V."""
        return contract_by_node(block.swapaxes(-1, -2), self._products).swapaxes(-1, -2)

    def _up_to_column(self, spectral: np.ndarray) -> np.ndarray:
        """For the diagonal block of R, W with ∫_start^t′ K λ R = W @ K."""
        return contract_by_node(spectral, self._products.swapaxes(1, 2))

    def _solve_diagonal(
        self, block: np.ndarray, fixed: np.ndarray, response: np.ndarray, strip: np.ndarray
    ) -> None:
        """Solve X = fixed − (∫_start^t′ K λ R) @ response on the diagonal block."""
        feedback = block @ response[:, None]
        spectral = strip[:, SPECTRAL, self._past :]
        # A stiff panel converges slowly here, so that more is missing than the last change.
        stiffness = max(1, self.settings.strength * self.panel.width) ** 2
        wanted = max(self.settings.iteration / stiffness, self.settings.noise / 4)
        for _ in range(_MOST_DIAGONAL_ROUNDS):
            old = spectral
            spectral = fixed[:, SPECTRAL] - self._up_to_column(old) @ feedback[:, SPECTRAL]
            self.lag = float(np.abs(spectral - old).max())
            if self.lag < wanted:
                self.lag = 0.0
                break
        strip[:, :, self._past :] = fixed - self._up_to_column(spectral)[:, None] @ feedback


class Screened(_Dyson):
    """X = K + K ∗ λ ∗ X."""

    def solve(self, kernel: np.ndarray, strip: np.ndarray) -> None:
        n = self._past
        block = kernel[:, :, n:]
        volterra = self._up_to_row(block[:, SPECTRAL])
        response = _resolvent(volterra)
        error = self.settings.screening_at(self.panel.start)
        source = kernel[:, :, :n] + self._integrate_history(kernel, error)
        np.matmul(source, response[:, None], out=strip[:, :, :n])
        fixed = block.copy()
        fixed[:, STATISTICAL] += self._at_later_columns(strip[:, :, :n])
        self._solve_diagonal(block, fixed @ response[:, None], response, strip)


class Propagating(_Dyson):
    """X = X0 + X0 ∗ λKλ ∗ X, where X0 is the `FreeMotion` of a vector y.

    Values on the panel's start are carried along, since a Gauss rule is twice as accurate there.
    """

    def __init__(
        self,
        history: History,
        settings: Settings,
        branch: ImaginaryBranch | None,
        edge: np.ndarray,
        corner: np.ndarray,
    ) -> None:
        super().__init__(history, settings, branch)
        self.edge = edge
        """y(start) against the finished columns, as (point, component, column, entry)."""
        self.corner = corner
        """y(start) against itself, as (point, component, entry, entry)."""

    def open(self, panel: Panel, motion: FreeMotion | None) -> None:
        super().open(panel, motion)
        assert motion is not None
        self._motion = motion
        dtype = self.settings.complex if np.iscomplexobj(self.edge) else self.settings.real
        self._edge = self.edge.astype(dtype)
        self._from_start = motion.from_start[0, ..., :-1].astype(dtype)
        self._from_collision = motion.from_collision[0, ..., :-1].astype(dtype)

    def free_strip(self) -> np.ndarray:
        """The strip without collisions."""
        edge = np.concatenate([self._edge, self._free_start()], axis=2)
        return _outer(edge, self._from_start)

    def solve(self, kernel: np.ndarray, strip: np.ndarray) -> None:
        n = self._past
        block = self._block = kernel[:, :, n:].copy()
        volterra = self._up_to_row(block[:, SPECTRAL])
        resolvent = _resolvent(volterra @ self._from_collision)
        free, response = self._from_start @ resolvent, self._from_collision @ resolvent
        past = strip[:, :, :n]
        error = self.settings.drift_at(self.panel.start)
        np.matmul(self._integrate_history(kernel, error), response[:, None], out=past)
        past += _outer(self._edge, free)

        # Evolving the column t′ = start gives, by symmetry, the diagonal block's initial values.
        column = self.corner.swapaxes(2, 3).astype(free.dtype) @ free[:, None]
        column[:, STATISTICAL] += self._at_later_columns(self._edge) @ response
        self._start = adjoint(column)
        self._later = self._at_later_columns(past)
        fixed = _outer(self._start, free)
        fixed[:, STATISTICAL] += self._later @ response
        self._solve_diagonal(block, fixed, response, strip)

    def equal_time_collision(self, strip: np.ndarray) -> np.ndarray:
        """C_F(t,t) of the last solution, as (point, node)."""
        return self._on_diagonal(strip, self._later)

    def advance(self, strip: np.ndarray) -> np.ndarray:
        """Move the edge and the corner to the panel's end; call it just before `close`.

        Returns the statistical ⟨y y†⟩ at the start, the nodes and the end.
        """
        n, motion = self._past, self._motion
        collision = strip @ self._up_to_row(self._block[:, SPECTRAL])[:, None]
        collision[:, :, :n] += self._from_history[:, :, :n]
        collision[:, :, n:] -= self._up_to_column(strip[:, SPECTRAL, n:])[:, None] @ self._block
        collision[:, STATISTICAL, n:] += self._later
        start = np.concatenate([self.edge, self._start], axis=2)

        diagonal = [self.equal_time_collision(strip)]
        for entry in range(1, start.shape[3]):
            values = _outer(start, motion.from_start[entry, ..., :-1]).astype(strip.dtype)
            values += collision @ motion.from_collision[entry, :, None, :, :-1].astype(strip.dtype)
            diagonal.append(self._on_diagonal(values, self._at_later_columns(values[:, :, :n])))
        initial = self.corner[:, STATISTICAL, None].copy()
        equal_time = motion.equal_time(initial[:, 0], np.stack(diagonal, axis=-1))
        self.corner[:, STATISTICAL] = equal_time[:, -1]

        to_end = np.moveaxis(motion.from_collision[..., -1], 0, -1).astype(strip.dtype)
        self.edge = _outer(start, np.moveaxis(motion.from_start[..., -1], 0, -1))
        self.edge += collision @ to_end[:, None]
        return np.concatenate([initial, equal_time], axis=1)

    def _on_diagonal(self, values: np.ndarray, from_history: np.ndarray) -> np.ndarray:
        """The statistical (K ∗ λ ∗ Y†)(t,t) for a strip of Y."""
        weighted = self._up_to_row(self._block[:, ::-1])
        inside = (values[:, :, self._past :].conj() * weighted).sum(axis=(1, 2))
        return inside + np.einsum("kii->ki", from_history)

    def _free_start(self) -> np.ndarray:
        corner = self.corner.swapaxes(2, 3).astype(self._edge.dtype)
        return adjoint(corner @ self._from_start[:, None])


def _resolvent(matrices: np.ndarray) -> np.ndarray:
    return np.linalg.inv(np.eye(matrices.shape[-1], dtype=matrices.dtype) - matrices)


def _outer(edge: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """edge @ factors[:, None], for which NumPy has no fast path with a single entry."""
    return edge * factors[:, None] if edge.shape[3] == 1 else edge @ factors[:, None]


def _mix(matrix: np.ndarray, columns: np.ndarray) -> np.ndarray:
    points, _, _, nodes = columns.shape
    return (matrix @ columns.reshape(points, -1, nodes)).reshape(columns.shape)
