"""The step of X = X0 + X0 ∗ (K + δh) ∗ X, where X0 is the `FreeMotion` of a vector y.

With y(t₀) at the panel's start, and the matrices A = `from_start` and B = `from_collision`,

    X = y(t₀) A + C B,    C = H + X V,    so    X = (y(t₀) A + H B) (1 − V B)⁻¹.

On the diagonal tile y(t₀) is unknown. For R it follows from the commutator at t = t′. Each column
is then a Volterra equation from there, which has a solution on a panel of any width. For F it
follows by symmetry from the column t′ = t₀. The two ways differ by the quadrature's error, and F
takes its share of that difference: or else an empty state would slowly fill.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qttnegf.solvers.causal.equations.free_motion import FreeMotion
from qttnegf.solvers.causal.equations.step import Edge, Given, Solved, Step, resolvent
from qttnegf.solvers.causal.strips import SPECTRAL, STATISTICAL, adjoint, on_nodes


@dataclass(frozen=True)
class Propagated(Solved):
    block: np.ndarray
    """The kernel's diagonal tile."""
    start: np.ndarray
    """y(t₀) against the open columns, as (point, component, column, entry)."""
    later: np.ndarray
    """The finished columns' part of C_F on the diagonal tile."""
    unseen: np.ndarray
    """What H adds to the values of y that the strip does not hold."""


@dataclass(frozen=True, kw_only=True)
class Propagating(Step):
    edge: Edge
    motion: FreeMotion

    def free_strip(self) -> np.ndarray:
        """The strip without collisions."""
        edge = np.concatenate([self._edge, self._free_start], axis=2)
        return _outer(edge, self.motion.from_start)

    def solve(self, strip: np.ndarray, given: Given, last: Solved | None) -> Propagated:
        rule, motion, p = self.quadrature, self.motion, self.quadrature.size
        block, past = given.kernel.whole[:, :, -p:].copy(), strip[:, :, :-p]
        volterra = rule.up_to_row(block[:, SPECTRAL])
        if given.potential is not None:
            volterra = volterra + on_nodes(given.potential.astype(block.dtype))
        inverse = resolvent(volterra @ motion.from_collision)
        free, response = motion.from_start @ inverse, motion.from_collision @ inverse
        driving, weighted = self._from_history(given.kernel, rule.panel.budget.drift)
        unseen = driving @ motion.unseen_from_collision[:, None]
        if isinstance(last, Propagated):
            unseen += last.unseen
            driving += past @ (volterra - last.volterra)[:, None]
            past += driving @ response[:, None]
        else:
            np.matmul(driving, response[:, None], out=past)
            past += _outer(self._edge, free)

        start = self._free_start.copy()

        def improve(tile: np.ndarray) -> np.ndarray:
            collision = tile @ volterra - rule.up_to_column(tile) @ block[:, SPECTRAL]
            start[:, SPECTRAL] = self._free_start[:, SPECTRAL] - motion.up_to_column(collision)
            return start[:, SPECTRAL] @ motion.from_start + collision @ motion.from_collision

        strip[:, SPECTRAL, -p:], lag = self._settled(strip[:, SPECTRAL, -p:], improve)
        column = self.edge.corner.mT.astype(free.dtype) @ free[:, None]
        column[:, STATISTICAL] += rule.at_later_columns(self._edge, weighted) @ response
        mirrored = adjoint(column, rule.parity)
        missed = start[:, SPECTRAL] - mirrored[:, SPECTRAL]
        start[:, STATISTICAL] = mirrored[:, STATISTICAL] + missed @ self._filling
        later = rule.at_later_columns(past, weighted)
        known = later - rule.up_to_column(strip[:, SPECTRAL, -p:]) @ block[:, STATISTICAL]
        strip[:, STATISTICAL, -p:] = start[:, STATISTICAL] @ free + known @ response
        return Propagated(volterra, lag, block, start, later, unseen)

    def equal_time_collision(self, strip: np.ndarray, solution: Propagated) -> np.ndarray:
        """C_F(t,t) as (point, node, a, b)."""
        tile = strip[:, :, -self.quadrature.size :]
        return self.quadrature.on_diagonal(solution.block, tile, solution.later)

    def close(
        self, strip: np.ndarray, kernel: np.ndarray, solution: Propagated, local: np.ndarray | float
    ) -> tuple[Edge, np.ndarray]:
        """The edge of the next panel, and the statistical ⟨y y†⟩ at the start, nodes and end.

        `local` is δh(t) F(t,t).
        """
        rule, motion, p = self.quadrature, self.motion, self.quadrature.size
        entries, to_unseen = self.edge.corner.shape[3], motion.unseen_from_collision[:, None]
        # What the open panel's own rows add to C on the diagonal tile, beside X V.
        inside = -rule.up_to_column(strip[:, SPECTRAL, -p:])[:, None] @ solution.block
        inside[:, STATISTICAL] += solution.later
        start = np.concatenate([self.edge.values, solution.start], axis=2)
        unseen = _outer(start, motion.unseen_from_start)
        unseen += strip @ (solution.volterra[:, None] @ to_unseen)
        unseen += np.concatenate([solution.unseen, inside @ to_unseen], axis=2)

        collisions = [self.equal_time_collision(strip, solution) + local]
        for first in range(entries, unseen.shape[3], p):
            values = unseen[..., first : first + p].astype(strip.dtype)
            collisions.append(rule.equal_time(kernel, values))
        corner = self.edge.corner.copy()
        moments = motion.equal_time(corner[:, STATISTICAL], np.concatenate(collisions, axis=-1))
        moments = np.concatenate([corner[:, STATISTICAL, None], moments], axis=1)
        corner[:, STATISTICAL] = moments[:, -1]
        return Edge(unseen[..., :entries].copy(), corner), moments

    @cached_property
    def _edge(self) -> np.ndarray:
        return self.edge.values.astype(self.motion.from_start.dtype)

    @cached_property
    def _filling(self) -> np.ndarray:
        """(F R⁻¹)ᵀ at the panel's start. The commutator R is unitary but for a factor."""
        spectral, statistical = self.edge.corner.swapaxes(0, 1)
        ratio = statistical @ spectral.conj().mT / np.abs(spectral).max(initial=1) ** 2
        return ratio.mT.astype(self.motion.from_start.dtype)

    @cached_property
    def _free_start(self) -> np.ndarray:
        """y(t₀) against the open columns, without collisions."""
        from_start = self.motion.from_start[:, None]
        column = self.edge.corner.mT.astype(from_start.dtype) @ from_start
        return adjoint(column, self.quadrature.parity)


def _outer(edge: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """edge @ factors[:, None], for which NumPy has no fast path with a single entry."""
    return edge * factors[:, None] if edge.shape[3] == 1 else edge @ factors[:, None]
