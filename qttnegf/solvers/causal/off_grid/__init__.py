"""G at momenta off the grid, solved in a stored run's mean field and Σ, or else its locator.

Such a momentum does not act back on the others, so each panel takes one Dyson step and no
iteration. Its G is not kept: each new row goes straight into the integrals under the probes.
"""

from qttnegf.solvers.causal.off_grid.probes import Probed, Request
from qttnegf.solvers.causal.off_grid.solve import solve_off_grid

__all__ = ["Probed", "Request", "solve_off_grid"]
