"""A diagram whose bosons are bare bubbles, formed site by site.

Where the vertex joins each flavour a to one partner ā of its cell, as the Hubbard U does,

    W_ab(r; z,z′) = weight · v_aā(z) P_āb̄(r; z,z′) v_b̄b(z′),

so that P need not go to momentum space and back.
"""

from collections.abc import Callable

import numpy as np

from qttnegf.terms.base import Contour, Diagram, TwoTime, Value


class Unscreened(Diagram):
    """It has the Σ of `term`, and no bosons. Arrays only."""

    def __init__(self, term: Diagram) -> None:
        self.bosons, self.local, self.couplings = (), term.local, term.couplings
        self._term, [self._boson] = term, term.bosons
        self._partners = _joined(term).argmax(axis=1)
        self._parts = {
            name: bonds.values[0].real[np.arange(len(self._partners)), self._partners]
            for name, bonds in self._boson.vertex.parts.items()
        }

    @staticmethod
    def suits(term: Diagram) -> bool:
        if len(term.bosons) != 1 or term.brings_vertices:
            return False
        [boson] = term.bosons
        bare = boson.equation == "bubble" and boson.vertex.parts and boson.vertex.within_a_cell
        return bool(bare and _joined(term).sum(axis=1).max() <= 1)

    def self_energy(self, green: TwoTime, interaction: Value, contour: Contour) -> Value:
        bubble, partners = self._term.polarization(green), self._partners
        factor = self._vertex(contour.left)[:, None, None] * self._vertex(contour.right)
        factor = (self._boson.weight * factor).astype(bubble.dtype)
        return self._term.self_energy(
            green, bubble[:, partners[:, None], partners] * factor, contour
        )

    def _vertex(self, strength: Callable[[str], np.ndarray]) -> np.ndarray:
        """v_aā as (a, …), with the axes of the strength."""
        return np.sum([np.multiply.outer(v, strength(name)) for name, v in self._parts.items()], 0)


def _joined(term: Diagram) -> np.ndarray:
    """Which flavours of a cell the vertex joins."""
    return np.any([bonds.values[0] for bonds in term.bosons[0].vertex.parts.values()], axis=0)
