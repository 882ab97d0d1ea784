"""The expert settings under [solver.causal]."""

from qttnegf.deck.table import Table


class CausalOptions(Table):
    """Settings that the causal solver otherwise derives from the tolerance."""
