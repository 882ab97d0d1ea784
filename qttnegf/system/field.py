"""The sum of all pulses, and its vector potential A(t) = −∫₀ᵗ E."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qttnegf.system.coupling import merged
from qttnegf.system.pulses import Pulse


@dataclass(frozen=True)
class Field:
    """Vectors come with a last axis of length `dimension`."""

    dimension: int
    pulses: tuple[Pulse, ...] = ()

    def electric(self, times: ArrayLike) -> np.ndarray:
        times = np.asarray(times, float)
        total = np.zeros((*times.shape, self.dimension))
        for pulse in self.pulses:
            acting = (pulse.support[0] <= times) & (times <= pulse.support[1])
            total[acting] += pulse(times[acting])[:, None] * np.array(pulse.polarization)
        return total

    def potential(self, times: ArrayLike) -> np.ndarray:
        times = np.asarray(times, float)
        total = np.zeros((*times.shape, self.dimension))
        for pulse in self.pulses:
            total -= pulse.area(times)[..., None] * np.array(pulse.polarization)
        return total

    def breaks(self, start: float, stop: float, length: float = 1.0) -> np.ndarray:
        """Sorted times in [start, stop] between which E and exp(2iA length) are featureless."""
        found = []
        for pulse in self.pulses:
            first, last = pulse.within(start, stop)
            if first < last:
                turns = (last - first) * length * pulse.strength
                found += [pulse.breaks(first, last), np.linspace(first, last, int(turns) + 2)]
        return merged(found)

    @property
    def polarizations(self) -> list[tuple[float, ...]]:
        """Those of the pulses that do not vanish, each once."""
        return list(dict.fromkeys(pulse.polarization for pulse in self.pulses if pulse.peak > 0))

    @property
    def kinks(self) -> list[float]:
        return [time for pulse in self.pulses for time in pulse.kinks if time > 0]
