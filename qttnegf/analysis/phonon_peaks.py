"""The renormalized phonon frequency Ω_r, where B(ω,t) is largest, and whether it can be trusted."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qttnegf.analysis.elements import BOSON, Element
from qttnegf.analysis.phonon_modes import temperature
from qttnegf.analysis.results import Results, require_positive, unwarned, warn
from qttnegf.analysis.spectra import Spectra, Where, boson_spectra, path_columns
from qttnegf.analysis.table import Table, flatten
from qttnegf.errors import InputError

# The lines at ±Ω overlap, which raises the peak by the share 2 exp(−2σ²Ω²): 1% at this σΩ.
_RESOLVED = 1.63
# A line that is broad or lopsided has a peak that depends on the window, by more than this share.
_SETTLED = 0.02
_SECOND_WINDOW = 1 / math.sqrt(2)


@dataclass(frozen=True)
class Peaks:
    table: Table
    doubt: str
    """Why the frequencies are not to be trusted, if they are not."""


def has_one_line(results: Results) -> bool:
    """Whether the first boson is one flat phonon, so that even its local spectrum has one peak."""
    problem = results.problem
    return BOSON.is_phonon(results.model) and len(problem.branches) == 1 and problem.phonons.flat


def phonon_range(results: Results, window: float) -> np.ndarray:
    """Frequencies that cover the phonon's line, with many of them across its width 1/σ."""
    require_positive("window", window)
    top = 1.5 * results.problem.phonon_frequency + 3 / window
    return np.linspace(0, top, min(max(int(16 * top * window), 100), 2000))


def phonon_frequencies(
    results: Results, times: ArrayLike, window: float, where: Where, branch: int | None = None
) -> Table:
    if not results.model.has_phonons:
        raise InputError("this run has no phonons; `analyze boson-spectrum` gives W")
    if branch is None and (count := len(results.problem.branches)) > 1:
        raise InputError(f"this run has {count} branches of phonons; pick one with --branch")
    element = Element("boson", channel="phonon", branch=branch)
    omega = phonon_range(results, window)
    found = peaks(results, boson_spectra(results, times, window, omega, where, element))
    if found.doubt:
        warn(f"the phonon frequency is {found.doubt}")
    return found.table


def peaks(results: Results, spectra: Spectra) -> Peaks:
    """They are tested against those in a second, shorter window."""
    found, widths = _tops(spectra), spectra.widths[:, None]
    keys = {"t": spectra.times[:, None]} | path_columns(spectra.where, (-1,))
    quanta = _occupations(spectra)
    columns = {"frequency": found, "n": quanta, "temperature": temperature(results, found, quanta)}
    table, window = flatten(keys | columns), spectra.widths.max()
    if (found * widths < _RESOLVED).any():
        return Peaks(
            table,
            f"too high by more than 1%, as the window of width {window:g} is too short for the "
            f"phonon; --window must exceed {_RESOLVED:.1f} over the true frequency",
        )
    shorter = _SECOND_WINDOW * spectra.widths
    omega = phonon_range(results, shorter.min())
    with unwarned():
        second = boson_spectra(
            results, spectra.times, shorter, omega, spectra.where, spectra.element
        )
    change = _unmirrored(found, widths) / _unmirrored(_tops(second), shorter[:, None]) - 1
    if (moved := np.nanmax(np.abs(change), initial=0)) <= _SETTLED:
        return Peaks(table, "")
    return Peaks(
        table,
        f"not settled: it moves by {100 * moved:.0f}% between windows of width {shorter.max():.3g} "
        f"and {window:g}; look at its line with `analyze boson-spectrum`, in a longer --window",
    )


def _tops(spectra: Spectra) -> np.ndarray:
    """The top of a parabola through the three highest values; NaN where there is no peak."""
    values, omega = spectra.values["spectral"], spectra.omega
    top = values.argmax(axis=-1)
    inner = np.clip(top, 1, len(omega) - 2)
    around = np.take_along_axis(values, inner[..., None] + np.arange(-1, 2), axis=-1)
    left, middle, right = np.moveaxis(around, -1, 0)
    curvature = np.where(top == inner, left - 2 * middle + right, np.nan)
    return omega[inner] + (omega[1] - omega[0]) * (left - right) / (2 * curvature)


def _occupations(spectra: Spectra) -> np.ndarray:
    """n = D^</(D^R − D^A) where B is largest."""
    top = spectra.values["spectral"].argmax(axis=-1)[..., None]
    lesser, retarded = (
        np.take_along_axis(spectra.values[name], top, axis=-1)[..., 0]
        for name in ("lesser_im", "retarded_im")
    )
    return lesser / np.where(retarded < 0, 2 * retarded, np.nan)


def _unmirrored(top: np.ndarray, window: np.ndarray) -> np.ndarray:
    """The Ω of sharp lines at ±Ω whose peak lies at `top`: Ω = top · tanh(σ² top Ω)."""
    frequency = top
    for _ in range(20):
        frequency = top * np.tanh(window**2 * top * frequency)
    return frequency
