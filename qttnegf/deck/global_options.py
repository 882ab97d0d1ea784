"""The expert settings under [solver.global]."""

from typing import Literal

from pydantic import Field

from qttnegf.deck.table import Duration, Table


class GlobalOptions(Table):
    """Settings that the global solver otherwise derives from the tolerance."""

    bits: int | None = Field(
        None, ge=4, le=40, description="Each time axis has 2^bits points: dt = t_max / 2^bits."
    )
    patch_length: Duration | None = Field(
        None,
        description="The longest patch of the contour. With t_max or more, all times are "
        "iterated at once, as in the paper.",
    )
    cutoff: float | None = Field(
        None,
        ge=1e-28,
        le=1e-4,
        description="The share of a train's squared norm that one bond may drop, in the last "
        "iterations.",
    )
    max_bond: int = Field(256, ge=4, le=4096, description="The largest bond dimension allowed.")
    mixing: float = Field(
        1.0, gt=0, le=1, description="The share of the new G in each real-time iteration."
    )
    ramp_iterations: int | None = Field(
        None, ge=0, description="Real-time iterations over which the coupling is turned up."
    )
    max_iterations: int = Field(
        300, ge=1, description="Iterations of one patch after which the run ends as not converged."
    )
    transform: Literal["sketch", "butterfly"] = Field(
        "sketch", description="How trains are Fourier transformed over the lattice."
    )
