"""The [solver] table of a deck."""

from typing import Annotated, Literal

from pydantic import Field

from qttnegf.deck.causal_options import CausalOptions
from qttnegf.deck.global_options import GlobalOptions
from qttnegf.deck.table import Table
from qttnegf.deck.units import TIME


class SolverTable(Table):
    """How far and how accurately to solve."""

    method: Literal["causal", "global"] = Field("causal", description="The solver.")
    t_max: Annotated[float, TIME] = Field(
        ge=0, le=1e5, description="End of the simulated time; 0 gives the thermal state alone."
    )
    tolerance: float = Field(
        1e-4, ge=1e-10, le=0.1, description="Bound on the absolute error of every tabulated value."
    )
    symmetry: bool = Field(
        True, description="Solve only for k-points that no symmetry of lattice and field relates."
    )
    causal: CausalOptions = Field(default_factory=CausalOptions.model_construct)
    global_: GlobalOptions = Field(default_factory=GlobalOptions.model_construct, alias="global")
