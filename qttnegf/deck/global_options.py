"""The expert settings under [solver.global]."""

from qttnegf.deck.table import Table


class GlobalOptions(Table):
    """Settings that the global solver otherwise derives from the tolerance."""
