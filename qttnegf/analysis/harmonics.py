"""The high-harmonic spectrum: the power that the current radiates, by polarization.

    I_a(ω) = |ω ∫₀ᵀ w(t) j_a(t) exp(iωt) dt|²,      w(t) = sin²(πt/T)

T is the end of the run. Without the window, the current that still flows at T would spread over
all frequencies and bury the weak harmonics.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from qttnegf.analysis.currents import current, fourier, require_current, time_rule
from qttnegf.analysis.results import Results, frequencies, warn
from qttnegf.analysis.table import Table
from qttnegf.errors import InputError

# The default frequencies reach this order, with every whole order among them.
_HIGHEST_ORDER, _STEPS_AN_ORDER = 16, 40
# A pulse at which the window is below this has lost nine tenths of its intensity.
_LOW_WINDOW = 0.3


def harmonics(results: Results, omega: ArrayLike | None = None) -> Table:
    require_current(results, "harmonics")
    fundamental = _fundamental(results)
    if omega is None:
        if math.isnan(fundamental):
            raise InputError("the first pulse has no frequency to count orders by: give omega")
        omega = fundamental * np.arange(_HIGHEST_ORDER * _STEPS_AN_ORDER + 1) / _STEPS_AN_ORDER
    omega = frequencies(omega)
    times, weights = time_rule([results], 0.0, results.t_end, omega)
    window = np.sin(np.pi * times / results.t_end) ** 2

    fluence = weights * (results.problem.field.electric(times) ** 2).sum(axis=1)
    if fluence @ window < _LOW_WINDOW * fluence.sum():
        warn(
            f"the pulse acts near an end of the run, where the window sin²(πt/{results.t_end:g}) "
            f"is only {fluence @ window / fluence.sum():.2g}; centre the pulse on t_max/2"
        )
    amplitudes = fourier(omega, times, (weights * window)[:, None] * current(results, times))
    parts = np.abs(omega[:, None] * amplitudes) ** 2
    return {"omega": omega, "order": omega / fundamental, "intensity": parts.sum(axis=1)} | {
        f"intensity_{axis}": part for axis, part in zip("xyz", parts.T, strict=False)
    }


def noise_floor(results: Results, omega: np.ndarray) -> np.ndarray:
    """The most intensity that an error of one tolerance in j can give, as ∫w = T/2."""
    return (omega * results.deck.solver.tolerance * results.t_end / 2) ** 2


def _fundamental(results: Results) -> float:
    """The frequency of the first pulse, or NaN if it is a table or has no carrier."""
    pulses = results.deck.resolved().get("pulse")
    if not pulses:
        raise InputError("this run has no pulse, so it has no harmonics; add a [pulse] to its deck")
    return abs(pulses[0].get("frequency", 0.0)) or math.nan
