"""Time-resolved spectra of the electrons, of their self-energy and of the boson.

    A(ω,t) = −Im ∬ S S exp(iω(t₁ − t₂)) G^R / (π δ√π),   N(ω,t) = Im ∬ S S exp(…) G^< / (2π δ√π)
    W^{R,<}(ω,t) = ∫ ds exp(iωs − s²/2σ²) W^{R,<}(t + s/2, t − s/2)

S is the probe, a Gaussian of width δ around t. W is v + vχv for the vertex v of a channel, or D
for phonons, and Σ is transformed in the same way. Between two orbitals, the spectra are those of
(X_ab + X_ba)/2.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from qttnegf.analysis import fine_grid
from qttnegf.analysis.elements import BOSON, GREEN, Element
from qttnegf.analysis.paths import ZonePath
from qttnegf.analysis.progress import track
from qttnegf.analysis.results import (
    Momentum,
    Results,
    frequencies,
    require_positive,
    require_rows,
    warn,
)
from qttnegf.analysis.self_energy import SelfEnergy
from qttnegf.analysis.table import Table, flatten, momentum_columns
from qttnegf.analysis.windows import Probe, Wigner
from qttnegf.errors import InputError
from qttnegf.solvers.base import TwoTime

Where = ZonePath | Momentum | None
"""A path, one momentum, or the average over the zone."""

CLEARANCE = 4.0
"""Standard deviations of a window that must fit into the run, for it to give no warning."""
_MOST_LOST = 1e-4
# The lines at ±Ω overlap, which raises the peak by the share 2 exp(−2σ²Ω²): 1% at this σΩ.
_RESOLVED = 1.63


@dataclass(frozen=True)
class Spectra:
    times: np.ndarray
    omega: np.ndarray
    where: Where
    element: Element
    values: dict[str, np.ndarray]
    """With axes (time, momentum, ω); there is one momentum unless `where` is a path."""

    def table(self) -> Table:
        keys = {"t": self.times[:, None, None]} | _path_columns(self.where, (-1, 1))
        return flatten(keys | {"omega": self.omega} | self.values)


def photoemission(
    results: Results,
    times: ArrayLike,
    probe: float,
    omega: ArrayLike,
    where: Where = None,
    element: Element = GREEN,
) -> Spectra:
    """A(ω,t), which integrates to 1, and N(ω,t), which integrates to n."""
    require_positive("probe", probe)
    _require_memory(results, "probe", probe, CLEARANCE * math.sqrt(2))
    times, omega = results.within(times), frequencies(omega)
    windows = [Probe(results, time, probe, omega) for time in times]
    _warn_if_cut(windows, "probe", CLEARANCE * probe)
    weights = element.weights(results.model)

    def at(k: Momentum | None) -> np.ndarray:
        return _transform(results.function(element, k, (weights + weights.T) / 2), windows)

    difference, lesser = _along(results, where, windows, at).imag
    # G^> − G^< is anti-Hermitian, so its whole square gives twice the retarded triangle.
    norm = 2 * np.pi * probe * math.sqrt(np.pi)
    return Spectra(
        times, omega, where, element, {"spectral": -difference / norm, "occupied": lesser / norm}
    )


def boson_spectra(
    results: Results,
    times: ArrayLike,
    window: float,
    omega: ArrayLike,
    where: Where = None,
    element: Element = BOSON,
) -> Spectra:
    """W^R(ω,t) and W^<(ω,t), or those of D, with `spectral` = −Im W^R/π."""
    require_positive("window", window)
    _require_memory(results, "window", window, CLEARANCE)
    times, omega = results.within(times), frequencies(omega)
    boson, couplings = element.boson(results.model)[1], results.problem.couplings
    weights = element.weights(results.model)
    weights = (weights + weights.T) / 2
    parts = {name: bonds for name, bonds in boson.vertex.parts.items() if name in couplings}
    windows = [Wigner(results, time, window, omega) for time in times]
    _warn_if_cut(windows, "window", CLEARANCE * window / 2)
    between = {
        (first, second): [
            replace(w, left=couplings[first], right=couplings[second]) for w in windows
        ]
        for first in parts
        for second in parts
    }

    def at(k: Momentum | None) -> np.ndarray:
        if boson.equation == "phonon":
            return _transform(results.function(element, k, weights), windows)
        zone = results.problem.zone
        if k is None and not all(bonds.within_a_cell for bonds in parts.values()):
            # The stored average of χ does not give that of v(q) χ(q) v(q).
            every = zip(zone.weights, track(zone.indices.tolist(), "spectra"), strict=True)
            return np.sum([share * at(q) for share, q in every], axis=0)
        momentum = zone.momenta[0 if k is None else results.point(k)]
        vertex = {name: bonds.at(momentum) for name, bonds in parts.items()}
        total = np.zeros((2, len(times), len(omega)), complex)
        for (first, second), dressed in between.items():
            inner = vertex[first].T @ weights @ vertex[second].T
            total += _transform(results.function(element, k, inner), dressed)
        for name, matrix in vertex.items():
            total[0] += (weights * matrix).sum().real * couplings[name](times)[:, None]
        return total

    return Spectra(times, omega, where, element, _components(*_along(results, where, windows, at)))


def self_energy_spectra(
    results: Results,
    times: ArrayLike,
    window: float,
    omega: ArrayLike,
    where: Where = None,
    element: Element = GREEN,
) -> Spectra:
    """Σ^R(ω,t) and Σ^<(ω,t), with Z = 1/(1 − ∂Re Σ^R/∂ω) and the scattering rate −2 Im Σ^R."""
    require_positive("window", window)
    _require_memory(results, "window", window, CLEARANCE)
    times, omega = results.within(times), frequencies(omega)
    windows = [Wigner(results, time, window, omega, lines=3) for time in times]
    _warn_if_cut(windows, "window", CLEARANCE * window / 2)
    momenta = list(where.indices) if isinstance(where, ZonePath) else [where]
    require_rows(len(momenta) * len(times) * len(omega))
    weights = element.weights(results.model)
    sigma = SelfEnergy(results, momenta, (weights + weights.T) / 2)
    found = [window.with_slope(sigma.pairs) for window in track(windows, "spectra")]
    (retarded, lesser), (slope, _) = np.stack(found, axis=2)
    values = _components(retarded, lesser)
    values |= {"Z": 1 / (1 - slope.real), "scattering_rate": -2 * retarded.imag}
    return Spectra(times, omega, where, element, values)


def phonon_range(results: Results, window: float) -> np.ndarray:
    """Frequencies that cover the phonon's line, with many of them across its width 1/σ."""
    require_positive("window", window)
    top = 1.5 * results.problem.phonon_frequency + 3 / window
    return np.linspace(0, top, min(max(int(16 * top * window), 100), 2000))


def phonon_frequencies(
    results: Results, times: ArrayLike, window: float, where: Where, element: Element = BOSON
) -> Table:
    """Ω_r, where the phonon spectrum B(ω,t) is largest."""
    if not results.model.has_phonons:
        raise InputError("only a Holstein run has phonons; `analyze boson-spectrum` gives W")
    omega = phonon_range(results, window)
    table = peaks(boson_spectra(results, times, window, omega, where, element))
    if is_unresolved(table["frequency"], window):
        warn(
            f"the window of width {window:g} is too short for the phonon, and raises its frequency "
            f"by more than 1%; --window must exceed {_RESOLVED:.1f} over the true frequency"
        )
    return table


def is_unresolved(frequencies: ArrayLike, window: float) -> bool:
    """Whether a peak is pushed up by its mirror image. No peak lies below 1/σ."""
    return bool((np.asarray(frequencies) * window < _RESOLVED).any())


def peaks(spectra: Spectra) -> Table:
    """The top of a parabola through the three highest values; NaN where there is no peak."""
    values, omega = spectra.values["spectral"], spectra.omega
    top = values.argmax(axis=-1)
    inner = np.clip(top, 1, len(omega) - 2)
    around = np.take_along_axis(values, inner[..., None] + np.arange(-1, 2), axis=-1)
    left, middle, right = np.moveaxis(around, -1, 0)
    curvature = np.where(top == inner, left - 2 * middle + right, np.nan)
    frequency = omega[inner] + (omega[1] - omega[0]) * (left - right) / (2 * curvature)
    keys = {"t": spectra.times[:, None]} | _path_columns(spectra.where, (-1,))
    return flatten(keys | {"frequency": frequency})


def _components(retarded: np.ndarray, lesser: np.ndarray) -> dict[str, np.ndarray]:
    """The columns of a table, from the integrals over s ≥ 0."""
    return {
        "retarded_re": retarded.real,
        "retarded_im": retarded.imag,
        "lesser_im": 2 * lesser.imag,  # s < 0 adds minus the conjugate
        "spectral": -retarded.imag / np.pi,
    }


def _path_columns(where: Where, shape: tuple[int, ...]) -> Table:
    if not isinstance(where, ZonePath):
        return {}
    columns = {"place": np.arange(len(where.indices)), **momentum_columns(where.indices)}
    return {name: column.reshape(shape) for name, column in columns.items()}


def _require_memory(results: Results, name: str, width: float, reach: float) -> None:
    """`reach` is the distance t − t′ that a window needs, in units of its width."""
    if width * reach > results.memory * (1 + 1e-12):
        raise InputError(
            f"{name} = {width:g} reaches to t − t′ = {width * reach:.3g}, beyond the run's memory "
            f"of {results.memory:g}; use {math.floor(100 * results.memory / reach) / 100:g} or less"
        )


def _warn_if_cut(windows: Sequence[Probe | Wigner], name: str, room: float) -> None:
    for window in windows:
        if window.lost > _MOST_LOST:
            end = window.results.t_end
            remedy = f", or a time from {room:g} to {end - room:g}" if 2 * room <= end else ""
            warn(
                f"the {name} of width {window.width:g} at t = {window.time:g} runs off the "
                f"simulated time, 0 to {end:g}, and loses {100 * window.lost:.3g}% of its area; "
                f"use a smaller --{name}{remedy}"
            )


def _along(
    results: Results,
    where: Where,
    windows: Sequence[Probe | Wigner],
    at: Callable[[Momentum | None], np.ndarray],
) -> np.ndarray:
    """With axes (component, time, momentum, ω). Each point of the zone is read once."""
    momenta = list(where.indices) if isinstance(where, ZonePath) else [where]
    require_rows(len(momenta) * len(windows) * len(windows[0].omega))
    points = [None if k is None else results.point(k) for k in momenta]
    distinct = track(list(dict(zip(points, momenta, strict=True)).items()), "spectra")
    found = {point: at(k) for point, k in distinct}
    return np.stack([found[point] for point in points], axis=2)


def _transform(function: TwoTime, windows: Sequence[Probe | Wigner]) -> np.ndarray:
    """With axes (component, time, ω)."""
    integrals = [
        fine_grid.transform(function, window)
        if isinstance(function, fine_grid.OnGrid) and fine_grid.is_fine(function, window)
        else window.transform(function)
        for window in track(windows, "spectra")
    ]
    return np.stack(integrals, axis=1)
