"""A deck's pulses as `check` describes them: in the laboratory's terms, and by the A they leave."""

import math

import numpy as np

from qttnegf.deck.schema import Deck
from qttnegf.deck.units import EPSILON_0_C, HBAR, Units
from qttnegf.system.pulses import MOST_RADIANS, BoxPulse, GaussianPulse, Pulse

_MOST_DESCRIBED = 8
_ROUNDING = 1e-12  # of a bound on ∫|E| dt; a smaller A is shown as zero
_PLANCK_TIMES_C = 2 * math.pi * HBAR * 299.792458  # in eV nm
_SYMBOLS = {
    "femtoseconds": "fs",
    "megavolts_per_cm": "MV/cm",
    "millijoules_per_square_cm": "mJ/cm^2",
}


def light_summary(deck: Deck) -> dict[str, str]:
    """Lines by their headings; none without a pulse."""
    pulses, t_max = deck.problem().field.pulses, deck.solver.t_max
    lines = {
        "pulse" if len(pulses) == 1 else f"pulse.{index}": _described(pulse, t_max, deck.units)
        for index, pulse in enumerate(pulses[:_MOST_DESCRIBED])
    }
    if len(pulses) > _MOST_DESCRIBED:
        lines["pulses"] = f"and {len(pulses) - _MOST_DESCRIBED} more"
    if pulses and t_max:
        mean, final = _potentials(pulses, t_max)
        lines["A"] = f"mean {_vector(mean)} over the run, final {_vector(final)}"
        if deck.units and deck.units.angstroms:
            lines["A"] += f", in units of {1 / deck.units.angstroms:.4g} ħ/(e Å)"
    return lines


def _described(pulse: Pulse, t_max: float, units: Units | None) -> str:
    def shown(value: float, scale: str) -> str:
        factor = getattr(units, scale, None)
        return f"{value * factor:.4g} {_SYMBOLS[scale]}" if factor else f"{value:.4g}"

    if isinstance(pulse, GaussianPulse | BoxPulse):
        parts = [_photon(abs(pulse.frequency), units), f"fwhm {shown(pulse.fwhm, 'femtoseconds')}"]
        peak, whole = abs(pulse.amplitude), pulse.radians(*pulse.support) <= MOST_RADIANS
    else:
        parts = [f"a table that lasts {shown(np.ptp(pulse.support), 'femtoseconds')}"]
        peak, whole = pulse.peak, True
    fluence = EPSILON_0_C * pulse.squared_integral(*(pulse.support if whole else (0.0, t_max)))
    parts.append(f"peak field {shown(peak * math.hypot(*pulse.polarization), 'megavolts_per_cm')}")
    parts.append(f"fluence {shown(fluence, 'millijoules_per_square_cm')}")
    return ", ".join(parts) + ("" if whole else " within the run")


def _photon(frequency: float, units: Units | None) -> str:
    if units is None or not frequency:
        return f"frequency {frequency:.4g}"
    energy = frequency * units.electron_volts
    return f"photon energy {energy:.4g} eV ({_PLANCK_TIMES_C / energy:.5g} nm)"


def _potentials(pulses: tuple[Pulse, ...], t_max: float) -> tuple[np.ndarray, np.ndarray]:
    """The mean of A over the run, which is −∫ (1 − t/t_max) E dt, and its last value."""
    found, scale = np.zeros((2, len(pulses[0].polarization))), 0.0
    for pulse in pulses:

        def weighted(times: np.ndarray, pulse: Pulse = pulse) -> np.ndarray:
            return (1 - times / t_max) * pulse(times)

        areas = pulse.integral(weighted, 0.0, t_max), pulse.integral(pulse, 0.0, t_max)
        found -= np.outer(areas, pulse.polarization)
        scale += pulse.strength * float(np.ptp(pulse.within(0.0, t_max)))
    found[np.abs(found) <= _ROUNDING * scale] = 0.0
    return found[0], found[1]


def _vector(values: np.ndarray) -> str:
    return "[" + ", ".join(f"{value:.3g}" for value in values) + "]"
