"""The expert settings under [solver.causal]."""

from typing import Annotated

from pydantic import Field

from qttnegf.deck.table import Table
from qttnegf.deck.units import TIME

_Span = Annotated[float, Field(gt=0), TIME]


class CausalOptions(Table):
    """Settings that the causal solver otherwise derives from the tolerance."""

    memory: _Span | None = Field(
        None, description="Take all self-energies as zero beyond this distance in time."
    )
    nodes: int | None = Field(None, ge=6, le=32, description="Nodes in a panel.")
    max_width: _Span | None = Field(
        None, description="Widest panel; narrower ones are still used where needed."
    )
    truncation: float | None = Field(
        None, ge=1e-14, le=0.1, description="Rms error of a tile in one truncation of the history."
    )
    iteration_tolerance: float | None = Field(
        None, ge=1e-14, le=0.1, description="Change of G at which a panel counts as converged."
    )
    max_iterations: int | None = Field(
        None, ge=5, le=1000, description="Iterations after which a panel is halved."
    )
    double_precision: bool = Field(
        False, description="Never use single precision, even where the tolerance allows it."
    )
