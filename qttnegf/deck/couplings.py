"""A parameter of the Hamiltonian in a deck: a number, a quench or a ramp."""

from typing import Annotated, Literal

from pydantic import Field, Tag

from qttnegf.deck.table import Duration, Energy, Table, chosen_by
from qttnegf.system.coupling import Coupling


class Quench(Table):
    """A coupling that jumps at t = 0."""

    shape: Literal["quench"] = Field(description="The coupling jumps at t = 0.")
    initial: Energy = Field(description="Value in the thermal state before t = 0.")
    final: Energy = Field(description="Value from t = 0 on.")


class Ramp(Table):
    """A coupling that changes smoothly."""

    shape: Literal["ramp"] = Field(description="The coupling follows sin²(πt / 2 duration).")
    initial: Energy = Field(description="Value up to t = 0.")
    final: Energy = Field(description="Value after the ramp.")
    duration: Duration = Field(description="Length of the ramp.")


AnyCoupling = Annotated[
    Annotated[Energy, Tag("<number>")]
    | Annotated[Quench, Tag("<quench>")]
    | Annotated[Ramp, Tag("<ramp>")],
    chosen_by("shape", 'give a number, or a table with shape = "quench" or "ramp"'),
]


def as_coupling(given: float | Quench | Ramp) -> Coupling:
    if isinstance(given, Quench | Ramp):
        return Coupling(**given.model_dump(exclude={"shape"}))
    return Coupling(given, given)
