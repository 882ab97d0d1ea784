"""The causal solver: panels in time, with the history in quantics tensor trains."""

from qttnegf.solvers.causal.control.estimate import estimate
from qttnegf.solvers.causal.solver import CausalSolver as create
from qttnegf.solvers.causal.stored.solution import CausalSolution as open_solution

__all__ = ["create", "estimate", "open_solution"]
