"""The [pulse] tables of a deck."""

from typing import Annotated, Literal, Self

from pydantic import Field, Tag, model_validator

from qttnegf.deck.samples import Samples
from qttnegf.deck.table import Duration, Energy, Table, Time, chosen_by, mistake
from qttnegf.system.pulses import BOX_EDGE, BoxPulse, GaussianPulse, Pulse, TablePulse


class _Pulse(Table):
    polarization: list[Energy] = Field(
        description="Cartesian components; they multiply E(t) as given, not normalized."
    )


class AnalyticPulse(_Pulse):
    """A pulse given by a formula."""

    shape: Literal["gaussian", "box"] = Field(description="The envelope.")
    amplitude: Energy = Field(description="Peak of the envelope.")
    frequency: Energy = Field(description="Angular frequency of the carrier.")
    center: Time = Field(description="Time of the envelope's middle.")
    width: Duration = Field(description="Gaussian: the 1/e half width. Box: the full length.")
    phase: Energy = Field(0.0, description="Added to the carrier's argument, in radians.")
    envelope: Literal["field", "potential"] = Field(
        "field", description="What the envelope multiplies: E, or A, which then returns to zero."
    )
    edge: Duration | None = Field(
        None, description=f"Box only: the time scale of its edges; {BOX_EDGE} by default."
    )

    @model_validator(mode="after")
    def _suits_shape(self) -> Self:
        if self.edge is not None and self.shape != "box":
            raise mistake("edge", 'only shape = "box" has edges; remove this key')
        if self.envelope == "potential" and not self.frequency:
            remedy = 'A is amplitude/frequency, so envelope = "potential" needs a frequency'
            raise mistake("frequency", remedy)
        return self

    def build(self) -> Pulse:
        form = GaussianPulse if self.shape == "gaussian" else BoxPulse
        numbers = self.model_dump(exclude={"shape", "polarization", "envelope"}, exclude_none=True)
        on_potential = self.envelope == "potential"
        return form(polarization=tuple(self.polarization), on_potential=on_potential, **numbers)


class TabulatedPulse(Samples, _Pulse):
    """A pulse given by samples of E, which is zero outside them."""

    def build(self) -> TablePulse:
        return self.curve(tuple(self.polarization))


AnyPulse = Annotated[
    Annotated[AnalyticPulse, Tag("<gaussian>")]
    | Annotated[AnalyticPulse, Tag("<box>")]
    | Annotated[TabulatedPulse, Tag("<table>")],
    chosen_by("shape", 'a pulse is a table with shape = "gaussian", "box" or "table"'),
]
