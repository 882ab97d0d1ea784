"""The [pulse] tables of a deck."""

import math
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, Tag, ValidationError, model_validator

from qttnegf.deck.samples import Samples
from qttnegf.deck.table import (
    LARGEST_NUMBER,
    Angle,
    Duration,
    ElectricField,
    Frequency,
    Number,
    Table,
    Time,
    chosen_by,
    mistake,
    stand_in,
)
from qttnegf.deck.units import EPSILON_0_C, FIELD, FLUENCE, Kind, Units
from qttnegf.system.pulses import BOX_EDGE, MOST_RADIANS, BoxPulse, GaussianPulse, TablePulse


class _Pulse(Table):
    polarization: list[Number] = Field(
        description="Cartesian components; they multiply E(t) as given, not normalized."
    )


class AnalyticPulse(_Pulse):
    """A pulse given by a formula."""

    shape: Literal["gaussian", "box"] = Field(description="The envelope.")
    amplitude: ElectricField = Field(description="Peak of the envelope.")
    fluence: Annotated[float, Field(gt=0), FLUENCE] | None = Field(
        None, description="ε₀c ∫\\|E\\|² dt of this whole pulse, in place of `amplitude`."
    )
    frequency: Frequency = Field(description="Angular frequency of the carrier.")
    center: Time = Field(description="Time of the envelope's middle.")
    width: Duration = Field(description="Gaussian: the 1/e half width. Box: the full length.")
    fwhm: Duration | None = Field(
        None, description="Full width at half maximum of the intensity, in place of `width`."
    )
    phase: Angle = Field(0.0, description="Added to the carrier's argument, in radians.")
    envelope: Literal["field", "potential"] = Field(
        "field", description="What the envelope multiplies: E, or A, which then returns to zero."
    )
    edge: Duration | None = Field(
        None, description=f"Box only: the time scale of its edges; {BOX_EDGE} by default."
    )

    @classmethod
    def _replace_stand_ins(cls, entries: dict[str, Any], known: Units | None) -> None:
        fwhm, fluence = (
            stand_in(entries, "fwhm", "width"),
            stand_in(entries, "fluence", "amplitude"),
        )
        entries |= {"width": fwhm} if fwhm else {}
        entries |= {"amplitude": 1.0} if fluence else {}
        try:
            trial = cls.model_validate(entries) if fwhm or fluence else None
        except ValidationError:
            return  # The same mistake is about to be found again, in its place in the deck.
        if trial and fwhm:
            if not (width := trial.build().width_for(fwhm)):
                raise mistake("fwhm", "the edges of this box are longer; give a smaller edge")
            entries["width"] = width
        if trial and fluence:
            pulse = trial.model_copy(update={"width": entries["width"]}).build()
            if pulse.radians(*pulse.support) > MOST_RADIANS:
                raise mistake("fluence", "this pulse is too long to integrate; give its amplitude")
            if not (at_one := EPSILON_0_C * pulse.squared_integral(*pulse.support)):
                raise mistake("fluence", "this pulse vanishes, whatever its amplitude")
            if (amplitude := math.sqrt(fluence / at_one)) > LARGEST_NUMBER:
                raise mistake("fluence", f"this needs an amplitude of {amplitude:.3g}; give less")
            # Rounding keeps the last bit of a sum from making this another deck on another machine.
            entries["amplitude"] = float(f"{amplitude:.11g}")

    @model_validator(mode="after")
    def _suits_shape(self) -> Self:
        if self.edge is not None and self.shape != "box":
            raise mistake("edge", 'only shape = "box" has edges; remove this key')
        if self.envelope == "potential" and not self.frequency:
            remedy = 'A is amplitude/frequency, so envelope = "potential" needs a frequency'
            raise mistake("frequency", remedy)
        return self

    def build(self) -> GaussianPulse | BoxPulse:
        form = GaussianPulse if self.shape == "gaussian" else BoxPulse
        numbers = self.model_dump(exclude={"shape", "polarization", "envelope"}, exclude_none=True)
        on_potential = self.envelope == "potential"
        return form(polarization=tuple(self.polarization), on_potential=on_potential, **numbers)


class TabulatedPulse(Samples, _Pulse):
    """A pulse given by samples of E, which is zero outside them."""

    measures: ClassVar[Kind] = FIELD

    values: list[ElectricField] = Field([], description="E at those times, in place of `file`.")

    def build(self) -> TablePulse:
        return self.curve(tuple(self.polarization))


AnyPulse = Annotated[
    Annotated[AnalyticPulse, Tag("<gaussian>")]
    | Annotated[AnalyticPulse, Tag("<box>")]
    | Annotated[TabulatedPulse, Tag("<table>")],
    chosen_by("shape", 'a pulse is a table with shape = "gaussian", "box" or "table"'),
]
