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

from qttnegf.analysis import fine_grid, kinetic
from qttnegf.analysis.elements import BOSON, GREEN, Element
from qttnegf.analysis.off_grid import at_kinetic_momenta
from qttnegf.analysis.paths import Momenta, ZoneLine, ZonePath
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
from qttnegf.parallel.ranks import Ranks
from qttnegf.solvers.base import Sampler

Where = ZonePath | Momentum | Momenta | None
"""A path or a point of the grid, any kinetic momenta, or the average over the zone."""

CLEARANCE = 4.0
"""Standard deviations of a window that must fit into the run, for it to give no warning."""
_MOST_LOST = 1e-4


@dataclass(frozen=True)
class Spectra:
    times: np.ndarray
    widths: np.ndarray
    """Of the probe or the window, for each time."""
    omega: np.ndarray
    where: Where
    element: Element
    values: dict[str, np.ndarray]
    """With axes (time, momentum, ω); there is one momentum unless `where` is a path."""
    minus: float | None = None
    """The time whose spectra have been subtracted."""

    def table(self) -> Table:
        keys = {"t": self.times[:, None, None]} | path_columns(self.where, (-1, 1))
        return flatten(keys | {"omega": self.omega} | self.values)


def photoemission(
    results: Results,
    times: ArrayLike,
    probe: ArrayLike,
    omega: ArrayLike,
    where: Where = None,
    element: Element = GREEN,
    minus: float | None = None,
    ranks: Ranks | None = None,
) -> Spectra:
    """A(ω,t), which integrates to 1, and N(ω,t), which integrates to n; less those at `minus`.

    Here and below, a width is one for all times or one for each. The `ranks` share the momenta
    that lie off the grid.
    """
    times, omega = results.within(times), frequencies(omega)
    centres = times if minus is None else np.append(times, results.within(minus))
    widths = _widths(results, centres, "probe", probe, CLEARANCE * math.sqrt(2))
    windows = [Probe(results, *window, omega) for window in zip(centres, widths, strict=True)]
    _warn_if_cut(windows, "probe", CLEARANCE)
    weights = _symmetric_weights(results, element)

    def at(k: Momentum | None) -> np.ndarray:
        return _transform(results.function(element, k, weights), windows)

    if isinstance(where, Momenta):
        require_rows(len(where.momenta) * len(windows) * len(omega))
        integrals = at_kinetic_momenta(results, where, windows, weights, _transform, ranks)
    else:
        integrals = _along(results, where, windows, at)
        if where is not None:
            kinetic.warn_of_moved_spectra(results, centres, widths)
    # G^> − G^< is anti-Hermitian, so its whole square gives twice the retarded triangle.
    found = integrals.imag / (2 * np.pi * math.sqrt(np.pi) * widths[:, None, None])
    difference, lesser = found if minus is None else found[:, :-1] - found[:, -1:]
    values = {"spectral": -difference, "occupied": lesser}
    return Spectra(times, widths[: len(times)], omega, where, element, values, minus)


def boson_spectra(
    results: Results,
    times: ArrayLike,
    window: ArrayLike,
    omega: ArrayLike,
    where: Where = None,
    element: Element = BOSON,
) -> Spectra:
    """W^R(ω,t) and W^<(ω,t), or those of D, with `spectral` = −Im W^R/π."""
    times, omega = results.within(times), frequencies(omega)
    widths = _widths(results, times, "window", window, CLEARANCE)
    boson, couplings = element.boson(results.model)[1], results.problem.couplings
    weights = _symmetric_weights(results, element)
    parts = {name: bonds for name, bonds in boson.vertex.parts.items() if name in couplings}
    windows = [Wigner(results, *window, omega) for window in zip(times, widths, strict=True)]
    _warn_if_cut(windows, "window", CLEARANCE / 2)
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

    return Spectra(
        times, widths, omega, where, element, _components(*_along(results, where, windows, at))
    )


def self_energy_spectra(
    results: Results,
    times: ArrayLike,
    window: ArrayLike,
    omega: ArrayLike,
    where: Where = None,
    element: Element = GREEN,
) -> Spectra:
    """Σ^R(ω,t) and Σ^<(ω,t), with Z = 1/(1 − ∂Re Σ^R/∂ω) and the scattering rate −2 Im Σ^R."""
    times, omega = results.within(times), frequencies(omega)
    widths = _widths(results, times, "window", window, CLEARANCE)
    windows = [
        Wigner(results, *window, omega, lines=3) for window in zip(times, widths, strict=True)
    ]
    _warn_if_cut(windows, "window", CLEARANCE / 2)
    momenta = _on_the_grid(where)
    require_rows(len(momenta) * len(times) * len(omega))
    if where is not None and not results.problem.local:
        kinetic.warn_of_moved_spectra(results, times, widths / 2)
    sigma = SelfEnergy(results, momenta, _symmetric_weights(results, element))
    found = [window.with_slope(sigma.pairs) for window in track(windows, "spectra")]
    (retarded, lesser), (slope, _) = np.stack(found, axis=2)
    values = _components(retarded, lesser)
    values |= {"Z": 1 / (1 - slope.real), "scattering_rate": -2 * retarded.imag}
    return Spectra(times, widths, omega, where, element, values)


def _symmetric_weights(results: Results, element: Element) -> np.ndarray:
    """The weights of (X_ab + X_ba)/2, whose spectra are real."""
    weights = element.weights(results.model)
    return (weights + weights.T) / 2


def _components(retarded: np.ndarray, lesser: np.ndarray) -> dict[str, np.ndarray]:
    """The columns of a table, from the integrals over s ≥ 0."""
    return {
        "retarded_re": retarded.real,
        "retarded_im": retarded.imag,
        "lesser_im": 2 * lesser.imag,  # s < 0 adds minus the conjugate
        "spectral": -retarded.imag / np.pi,
    }


def path_columns(where: Where, shape: tuple[int, ...]) -> Table:
    columns = where.columns() if isinstance(where, ZoneLine) else {}
    if isinstance(where, ZonePath):
        columns = {"place": np.arange(len(where.indices)), **momentum_columns(where.indices)}
    return {name: column.reshape(shape) for name, column in columns.items()}


def _widths(
    results: Results, times: np.ndarray, name: str, given: ArrayLike, reach: float
) -> np.ndarray:
    """`reach` is the distance t − t′ that a window needs, in units of its width."""
    results.require_duration()
    widths = np.broadcast_to(np.asarray(given, float), times.shape)
    for width in widths:
        require_positive(name, width)
    if (width := widths.max()) * reach > results.memory * (1 + 1e-12):
        raise InputError(
            f"{name} = {width:g} reaches to t − t′ = {width * reach:.3g}, beyond the run's memory "
            f"of {results.memory:g}; use {math.floor(100 * results.memory / reach) / 100:g} or less"
        )
    results.mind_the_tail(width * reach / 2)  # further out, the window hides an error
    return widths


def _warn_if_cut(windows: Sequence[Probe | Wigner], name: str, clearance: float) -> None:
    """`clearance` is the room that each needs on either side, in units of its width."""
    for window in windows:
        if window.lost > _MOST_LOST:
            end, room = window.results.t_end, clearance * window.width
            remedy = f", or a time from {room:g} to {end - room:g}" if 2 * room <= end else ""
            warn(
                f"the {name} of width {window.width:g} at t = {window.time:g} runs off the "
                f"simulated time, 0 to {end:g}, and loses {100 * window.lost:.3g}% of its area; "
                f"use a smaller --{name}{remedy}"
            )


def _on_the_grid(where: Where) -> list[Momentum | None]:
    assert not isinstance(where, Momenta), "only G is solved off the grid"
    return list(where.indices) if isinstance(where, ZonePath) else [where]


def _along(
    results: Results,
    where: Where,
    windows: Sequence[Probe | Wigner],
    at: Callable[[Momentum | None], np.ndarray],
) -> np.ndarray:
    """With axes (component, time, momentum, ω). Each point of the zone is read once."""
    momenta = _on_the_grid(where)
    require_rows(len(momenta) * len(windows) * len(windows[0].omega))
    points = [None if k is None else results.point(k) for k in momenta]
    distinct = track(list(dict(zip(points, momenta, strict=True)).items()), "spectra")
    found = {point: at(k) for point, k in distinct}
    return np.stack([found[point] for point in points], axis=2)


def _transform(function: Sampler, windows: Sequence[Probe | Wigner]) -> np.ndarray:
    """With axes (component, time, ω)."""
    integrals = [
        fine_grid.transform(function, window)
        if isinstance(function, fine_grid.OnGrid) and fine_grid.is_fine(function, window)
        else window.transform(function)
        for window in track(windows, "spectra")
    ]
    return np.stack(integrals, axis=1)
