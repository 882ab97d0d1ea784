"""The causal solver: Gauss panels in time, with the history in QTT bands."""

from qttnegf.solvers.causal.estimate import estimate
from qttnegf.solvers.causal.solution import CausalSolution as open_solution
from qttnegf.solvers.causal.solver import CausalSolver as create

__all__ = ["create", "estimate", "open_solution"]
