"""The integrals of `windows` on fine-grid trains, with the transforms as tensor-train operators."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Protocol, runtime_checkable

import numpy as np

from qttnegf.analysis.results import warn
from qttnegf.analysis.windows import REACH, GaussianWindow, Probe, Wigner

if TYPE_CHECKING:
    from qttnegf.contour.quantics import Axis
    from qttnegf.tt.train import Train

# A hundredth of what the windows lose by ending at `REACH`.
_WINDOW_TOLERANCE = 1e-9


@runtime_checkable
class OnGrid(Protocol):
    """A two-time function as trains on the times (j + ½) step, without its mean-field phase."""

    spectral: "Train"
    lesser: "Train"
    axis: "Axis"

    def phase(self, times: np.ndarray) -> np.ndarray: ...


def is_fine(function: OnGrid, window: GaussianWindow) -> bool:
    """Whether plain sums on the grid, of second order, are within the run's tolerance."""
    return (function.axis.step * window.rate) ** 2 < window.results.deck.solver.tolerance


def transform(function: OnGrid, window: Probe | Wigner) -> np.ndarray:
    """As `window.transform`. A `Wigner` window takes only the boson, which has no phase."""
    turns = window.omega * function.axis.length / (2 * np.pi)
    if isinstance(window, Probe):
        return _probe(function, window, turns)
    return _wigner(function, window, turns)


def _probe(function: OnGrid, probe: Probe, turns: np.ndarray) -> np.ndarray:
    from qttnegf.tt.fourier import ROW_MINUS_COLUMN, fourier_sum

    step = function.axis.step

    def envelope(times: np.ndarray) -> np.ndarray:
        times = times + step / 2
        return probe.gaussian(times - probe.time) * np.exp(-1j * function.phase(times))

    weight = _as_train(envelope, function.axis, probe.time, probe)
    sides = [weight.relabeled((0, 0, 1, 1)), weight.conj().relabeled((0, 1, 0, 1))]
    trains = (function.spectral, function.lesser)
    return step**2 * np.array([fourier_sum([x, *sides], ROW_MINUS_COLUMN, turns) for x in trains])


def _wigner(function: OnGrid, wigner: Wigner, turns: np.ndarray) -> np.ndarray:
    from qttnegf.tt.fourier import VECTOR, along_relative_time, fourier_sum

    axis = function.axis
    weight = _as_train(wigner.envelope, axis, 0.0, wigner)
    # The time lies between two antidiagonals i + j, on each of which s advances by two steps.
    place = 2 * wigner.time / axis.step - 1
    around = (math.floor(place), math.floor(place) + 1)
    shares = {i: 1 - abs(place - i) for i in around if 0 <= i <= 2 * (2**axis.bits - 1)}
    origin = np.zeros(axis.bits, int)
    total = np.zeros((2, len(turns)), complex)
    for integral, train in zip(total, (function.spectral, function.lesser), strict=True):
        for diagonal, share in shares.items():
            line = along_relative_time(train, diagonal)
            half_of_first = line.at(origin) * weight.at(origin) / 2
            integral += share * (fourier_sum([line, weight], VECTOR, turns) - half_of_first)
    return 2 * axis.step * total


def _as_train(
    envelope: Callable[[np.ndarray], np.ndarray],
    axis: "Axis",
    centre: float,
    window: GaussianWindow,
) -> "Train":
    """An envelope at the multiples of the step. Warns if the interpolation misses its aim."""
    from qttnegf.tt.cross import cross_interpolate

    marks = (centre + window.width * np.linspace(-REACH, REACH, 23)) / axis.step
    seeds = np.clip(marks, 0, 2**axis.bits - 1).astype(np.int64)
    train = cross_interpolate(
        lambda j: envelope(j * axis.step), axis.bits, _WINDOW_TOLERANCE, seeds
    )
    if not train.error <= _WINDOW_TOLERANCE:
        warn(
            f"the window at t = {window.time:g} has an error of {train.error:.1e} as a tensor "
            f"train, in place of {_WINDOW_TOLERANCE:g}; that error carries over to the spectrum"
        )
    return train
