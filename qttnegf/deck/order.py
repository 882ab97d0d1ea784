"""The [order] table of a deck."""

from typing import Literal

from pydantic import Field

from qttnegf.deck.couplings import AnyCoupling, as_coupling
from qttnegf.deck.table import Table
from qttnegf.system.coupling import Coupling


class OrderTable(Table):
    """The symmetry that the state may break."""

    kind: Literal["antiferromagnetic", "charge", "superconducting", "excitonic"] = Field(
        description="The order parameter O."
    )
    field: AnyCoupling = Field(0.0, description="Adds −`field` · O to the Hamiltonian.")

    def coupling(self) -> Coupling:
        """The field as a function of time."""
        return as_coupling(self.field)
