from qttnegf.deck import Deck
from qttnegf.solvers.base import Estimate


def estimate(deck: Deck, ranks: int) -> Estimate:
    return Estimate(1, 1.0, 1e8)
