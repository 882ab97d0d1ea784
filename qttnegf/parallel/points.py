"""The points of one species, dealt to the ranks, and sums over them."""

import numpy as np

from qttnegf.parallel.ranks import Ranks
from qttnegf.parallel.transform import Ownership
from qttnegf.system.species import FERMION, Species, ZoneSum


class Points:
    """`rows` are the places of this rank's `points` among those of the species."""

    def __init__(self, species: Species, ranks: Ranks) -> None:
        self.species, self.ranks = species, ranks
        dealt = ranks.deal(len(species.points))
        # The ranks that have one electron point more get one boson point less.
        self.ownership = Ownership(ranks, dealt if species.statistics == FERMION else dealt[::-1])
        self.rows = self.ownership.mine
        self.points, self.weights = species.points[self.rows], species.weights[self.rows]
        self.momenta = species.zone.momenta[self.points]


class Cells:
    """The way between ρ(k) and h(k) at this rank's points, and a few cells R of the lattice."""

    def __init__(self, where: Points, cells: np.ndarray) -> None:
        self._where, self._sum = where, ZoneSum(where.species, where.rows, cells)
        self.waves = np.exp(1j * (where.momenta @ cells.T))
        """exp(ik·R) as (point, cell)."""

    def excess(self, statistical: np.ndarray) -> np.ndarray:
        """δρ(R) = −F(R)/2 as (cell, a, b, …), from T†FT as (point, a, b, …), on all ranks."""
        own = self._sum(statistical / self._where.species.unit + 0j)
        return -0.5 * self._where.ranks.sum(own)
