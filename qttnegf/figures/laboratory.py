"""Axes in fs and eV. Panels draw in the model's units, and only their ticks are converted."""

from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, Locator, LogLocator, MaxNLocator, NullLocator

from qttnegf.deck.units import Units
from qttnegf.figures.labels import ENERGIES, TIMES


class _Scaled(Locator):
    """Ticks at round values of `factor` times the coordinate."""

    def __init__(self, plain: Locator, factor: float) -> None:
        self._plain, self._factor = plain, factor

    def set_axis(self, axis: object) -> None:
        super().set_axis(axis)  # type: ignore[arg-type]
        self._plain.set_axis(self.axis)

    def __call__(self) -> list[float]:
        assert self.axis
        low, high = (self._factor * end for end in self.axis.get_view_interval())
        return [tick / self._factor for tick in self._plain.tick_values(low, high)]


def convert(axis: Axis, units: Units) -> None:
    """It knows a time or an energy by its label, and leaves any other axis alone."""
    label = axis.get_label_text()
    if label not in (*TIMES, *ENERGIES):
        return
    factor, name = (units.femtoseconds, "fs") if label in TIMES else (units.electron_volts, "eV")
    round_steps = MaxNLocator(5, steps=[1, 2, 2.5, 5, 10])
    axis.set_label_text(f"{label} ({name})")
    axis.set_major_locator(
        _Scaled(LogLocator() if axis.get_scale() == "log" else round_steps, factor)
    )
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(
        FuncFormatter(lambda x, _: f"{x * factor + 0.0:.6g}".replace("-", "−"))
    )
