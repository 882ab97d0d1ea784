"""A parameter of the Hamiltonian in a deck: a number, or one of four shapes in time."""

from typing import Annotated, Any, Literal

from pydantic import Field, Tag, TypeAdapter

from qttnegf.deck.samples import Samples
from qttnegf.deck.table import Angle, Duration, Energy, Frequency, Table, Time, chosen_by
from qttnegf.deck.units import has_unit
from qttnegf.system.coupling import Coupling
from qttnegf.system.pulses import GaussianPulse


class Quench(Table):
    """A coupling that jumps at t = 0."""

    shape: Literal["quench"] = Field(description="The coupling jumps at t = 0.")
    initial: Energy = Field(description="Value in the thermal state before t = 0.")
    final: Energy = Field(description="Value from t = 0 on.")

    def build(self) -> Coupling:
        return Coupling(self.initial, self.final)


class Ramp(Table):
    """A coupling that changes smoothly."""

    shape: Literal["ramp"] = Field(description="The coupling follows sin²(πt / 2 duration).")
    initial: Energy = Field(description="Value up to t = 0.")
    final: Energy = Field(description="Value after the ramp.")
    duration: Duration = Field(description="Length of the ramp.")

    def build(self) -> Coupling:
        return Coupling.ramp(self.initial, self.final, self.duration)


class Modulation(Table):
    """A coupling that oscillates under a Gaussian envelope."""

    shape: Literal["pulse"] = Field(description="The coupling oscillates about `base`.")
    base: Energy = Field(description="Value in the thermal state, and long after the pulse.")
    amplitude: Energy = Field(description="Peak of the envelope.")
    frequency: Frequency = Field(description="Angular frequency of the carrier.")
    center: Time = Field(description="Time of the envelope's middle.")
    width: Duration = Field(description="The 1/e half width.")
    phase: Angle = Field(0.0, description="Added to the carrier's argument, in radians.")

    def pulse(self, amplitude: float) -> GaussianPulse:
        numbers = self.model_dump(exclude={"shape", "base", "amplitude"})
        return GaussianPulse(amplitude=amplitude, **numbers)

    def build(self) -> Coupling:
        return Coupling(self.base, self.base, self.amplitude, self.pulse(1.0))


class Tabulated(Samples):
    """A coupling given by samples, of which the first and the last hold outside the table."""

    initial: Energy | None = Field(
        None, description="Value in the thermal state; by default that at t = 0."
    )

    def build(self) -> Coupling:
        return Coupling.through(self.curve(), self.initial)


AnyCoupling = Annotated[
    Annotated[Energy, Tag("<number>")]
    | Annotated[Quench, Tag("<quench>")]
    | Annotated[Ramp, Tag("<ramp>")]
    | Annotated[Modulation, Tag("<pulse>")]
    | Annotated[Tabulated, Tag("<table>")],
    chosen_by(
        "shape", 'give a number, or a table with shape = "quench", "ramp", "pulse" or "table"'
    ),
]


def has_units(given: Any) -> bool:
    """Whether any value of a coupling, as a deck writes it, comes with a unit."""
    if isinstance(given, dict):
        values = (given.get(key) for key in ("initial", "final", "base", "amplitude", "values"))
        return "value_unit" in given or any(map(has_units, values))
    if isinstance(given, list):
        return any(map(has_units, given))
    return isinstance(given, str) and has_unit(given)


def as_coupling(given: float | Quench | Ramp | Modulation | Tabulated) -> Coupling:
    return given.build() if isinstance(given, Table) else Coupling(given, given)


def frozen_at(time: float, entry: Any) -> Any:
    """Resolved tables without pulses of light, with each coupling held at its value at `time`."""
    if isinstance(entry, list):
        return [frozen_at(time, item) for item in entry]
    if not isinstance(entry, dict):
        return entry
    if "shape" not in entry:
        return {key: frozen_at(time, value) for key, value in entry.items()}
    coupling = as_coupling(TypeAdapter(AnyCoupling).validate_python(entry))
    # The tail of a pulse is no field: one of 1e-30 would still count as a source of pairs.
    return float(coupling(time)) if time < coupling.duration else coupling.final
