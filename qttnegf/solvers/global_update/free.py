"""The free propagators G0 and D0, as sums of modes.

A mode of energy e, weight w and wave u(t), with ξ = −1 for electrons and +1 for phonons, adds

    m(τ) = −w exp(−eτ) / (1 − ξ exp(−βe))     to X0^M,
    iξ u(t) m(β − τ)                           to X0^⌉,
    iξ m(β) u(t) conj u(t′)                    to X0^<,
    −i w u(t) conj u(t′)                       to X0^> − X0^<.

G0 is one mode. D0 is two, with (e, w) = (Ω, 1) and (−Ω, −1). Nothing overflows at any β.
"""

from dataclasses import dataclass

import numpy as np

from qttnegf.contour.quantics import Axis, reflected
from qttnegf.system.species import BOSON
from qttnegf.tt.train import Train


@dataclass(frozen=True)
class Mode:
    sign: int
    energy: float
    weight: float
    tau: Axis

    def matsubara(self) -> Train:
        decay = self.tau.exponential(-abs(self.energy))
        return (decay if self.energy >= 0 else reflected(decay)) * self._peak

    def mixed(self) -> Train:
        """The factor of X0^⌉ that depends on τ."""
        return reflected(self.matsubara()) * (1j * self.sign)

    @property
    def lesser(self) -> complex:
        """X0^< at equal times."""
        return 1j * self.sign * self._peak * np.exp(-self.tau.length * max(self.energy, 0))

    @property
    def _peak(self) -> float:
        """m(τ) at the end of the axis where it is largest."""
        small = np.exp(-self.tau.length * abs(self.energy))
        return -self.weight / (1 - self.sign * small if self.energy >= 0 else small - self.sign)


def phonon_modes(frequency: float, tau: Axis) -> list[Mode]:
    return [Mode(BOSON, weight * frequency, weight, tau) for weight in (1, -1)]
