"""A boson's vertex v(q,z), at this rank's points and in the basis of its species."""

from collections.abc import Mapping

import numpy as np

from qttnegf.solvers.causal.self_energy.distribution import Distribution
from qttnegf.solvers.causal.self_energy.times import StripTimes
from qttnegf.solvers.causal.strips import on_nodes
from qttnegf.terms.base import Vertex

_ROUNDING = 1e-13


class Legs:
    def __init__(self, vertex: Vertex, distribution: Distribution) -> None:
        species, self._parts = distribution.species, dict[str, np.ndarray]()
        for name, part in vertex.at(distribution.momenta).items():
            matrices = species.in_basis(part, distribution.rows)
            if species.real or np.abs(matrices.imag).max(initial=0) < _ROUNDING:
                matrices = matrices.real
            same = np.abs(matrices - matrices[:1]).max(initial=0) < _ROUNDING
            self._parts[name] = matrices[:1] if same else matrices
        self._flavours, others = species.flavours, 1 - np.eye(species.flavours)
        self._diagonal = all(
            np.abs(part * others).max(initial=0) < _ROUNDING for part in self._parts.values()
        )

    def at(self, strengths: Mapping[str, np.ndarray], rows: slice = slice(None)) -> np.ndarray:
        """v as (point, time, a, b). The first axis has length 1 if v does not depend on q."""
        times = len(next(iter(strengths.values())))
        total = np.zeros((1, times, self._flavours, self._flavours))
        for name in self._parts.keys() & strengths.keys():
            part = self._parts[name] if len(self._parts[name]) == 1 else self._parts[name][rows]
            total = total + part[:, None] * strengths[name][:, None, None]
        return total

    def attach(
        self,
        strip: np.ndarray,
        times: StripTimes,
        rows: slice = slice(None),
        weight: float | None = None,
    ) -> np.ndarray:
        """X(z,z′) v(z′), or with a `weight` that times v(z) X(z,z′) v(z′), for the last z′."""
        points, _, columns, nodes = strip.shape
        right = self.at(
            {n: x[-columns // self._flavours :] for n, x in times.at_columns.items()}, rows
        )
        left = None if weight is None else weight * self.at(times.at_nodes, rows)
        if self._diagonal:
            factor = np.einsum("ktaa->kta", right).reshape(len(right), 1, columns, 1)
            if left is None:
                return strip * factor.astype(strip.dtype).repeat(
                    nodes if len(factor) == 1 else 1, 3
                )
            first = np.einsum("ktaa->kta", left).reshape(len(left), 1, 1, nodes)
            return strip * (factor.astype(strip.dtype) * first.astype(strip.dtype))
        by_column = strip.reshape(points, 2, columns // self._flavours, self._flavours, nodes)
        product = (right.mT[:, None].astype(strip.dtype) @ by_column).reshape(strip.shape)
        return product if left is None else product @ on_nodes(left.astype(strip.dtype))[:, None]
