"""The exchange diagram of second Born, for a vertex within one cell:

Σ_ab(r; z,z′) = −Σ_cd v_ac(z) G_ad(r; z,z′) G_dc(−r; z′,z) G_cb(r; z,z′) v_db(z′)
"""

from collections.abc import Callable

import numpy as np

from qttnegf.system import Problem
from qttnegf.terms.base import Contour, Diagram, TwoTime, Value, Vertex


class Exchange(Diagram):
    decays_as_a_bubble = True

    def __init__(self, problem: Problem, vertex: Vertex) -> None:
        super().__init__(problem)
        self._matrices = {name: bonds.values[0].real for name, bonds in vertex.parts.items()}
        self._entries = np.argwhere(sum(np.abs(m) for m in self._matrices.values())).tolist()
        self.couplings, self.strength = tuple(vertex.parts), vertex.largest(problem)

    def self_energy(self, green: TwoTime, interaction: Value, contour: Contour) -> Value:
        forward, backward = green.forward, green.reversed
        left, right = self._vertex(contour.left), self._vertex(contour.right)
        sigma = np.zeros_like(forward)
        for (a, c), outer in zip(self._entries, left, strict=True):
            through = forward[:, a] * backward[:, c]  # (site, d, z′, z)
            closed = np.zeros_like(through)
            for (d, b), inner in zip(self._entries, right, strict=True):
                closed[:, b] += through[:, d] * inner
            closed *= forward[:, c]
            sigma[:, a] -= outer * closed
        return sigma

    def _vertex(self, strength: Callable[[str], np.ndarray]) -> list[np.ndarray]:
        """The entries of v that are not zero, as functions of time."""
        return [
            np.sum([float(m[a, b]) * strength(name) for name, m in self._matrices.items()], axis=0)
            for a, b in self._entries
        ]
