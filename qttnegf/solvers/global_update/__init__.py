"""The solver of the paper: the whole contour is updated at once, in quantics tensor trains."""

from qttnegf.solvers.global_update.cost import estimate
from qttnegf.solvers.global_update.solution import GlobalSolution as open_solution
from qttnegf.solvers.global_update.solver import GlobalSolver as create

__all__ = ["create", "estimate", "open_solution"]
