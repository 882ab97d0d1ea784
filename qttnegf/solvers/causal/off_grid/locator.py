"""What the run of an impurity offers an electron at any momentum: the locator L, in place of Σ."""

import numpy as np

from qttnegf.parallel.ranks import Ranks
from qttnegf.solvers.causal.control.settings import Settings
from qttnegf.solvers.causal.off_grid.environment import StoredSelfEnergy
from qttnegf.solvers.causal.off_grid.probes import SolvedRun
from qttnegf.solvers.causal.self_energy.hybridization import LOCATOR
from qttnegf.solvers.causal.stored.rows import StoredRows


class StoredLocator(StoredSelfEnergy):
    """It is local, and so needs no interpolation. Every rank reads it, and it reaches as G does."""

    def __init__(self, solution: SolvedRun, settings: Settings, ranks: Ranks) -> None:
        super().__init__(solution, settings, ranks)
        site = self._diagrams.site
        self._rows = StoredRows(solution.stored, LOCATOR, site, settings.precision(site.species))

    def strip(self, panel: int) -> np.ndarray:
        return self._rows.strip(panel, self.first_column(panel))
