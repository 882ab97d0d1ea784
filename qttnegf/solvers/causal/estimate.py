"""Time and memory of a causal run, from the deck alone."""

from qttnegf.deck import Deck
from qttnegf.solvers.base import Estimate


def share_of_work(time: float, t_max: float) -> float:
    return (time / t_max) ** 2


def estimate(deck: Deck, ranks: int) -> Estimate:
    problem = deck.problem()
    points = problem.lattice.sites // len(problem.group)
    return Estimate(
        points, points * deck.solver.t_max**2 * 1e-5, 1e8 + 5e4 * points * deck.solver.t_max
    )
