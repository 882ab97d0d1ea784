"""Spectra of electrons and bosons: curves at one momentum, and maps along a path."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from qttnegf.analysis.paths import ZonePath
from qttnegf.analysis.results import Results
from qttnegf.analysis.spectra import Spectra, Where
from qttnegf.analysis.table import Table
from qttnegf.figures.labels import TIME, element_name, momentum_name, momentum_unit
from qttnegf.figures.lines import curves
from qttnegf.figures.sheet import Panel, Rows, color_map

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def electron_spectra(results: Results, spectra: Spectra) -> Rows:
    full, occupied = spectra.values["spectral"], spectra.values["occupied"]
    if isinstance(spectra.where, ZonePath):
        return _path_maps(results, spectra, {"Aₖ(ω)": full, "Nₖ(ω)": occupied})
    return [[_waterfall(results, spectra, "A(ω,t), with N(ω,t) shaded", full, occupied)]]


def boson_spectra(results: Results, spectra: Spectra) -> Rows:
    values, on_path = spectra.values, isinstance(spectra.where, ZonePath)
    if results.model.has_phonons:
        shown = {f"Phonon spectrum {'Bₖ(ω)' if on_path else 'B(ω,t)'}": values["spectral"]}
    elif on_path:
        shown = {"−Im Wᴿₖ(ω)": -values["retarded_im"], "Im W˂ₖ(ω)/2": values["lesser_im"] / 2}
    else:
        shown = {"−Im Wᴿ(ω,t)": -values["retarded_im"], "Re Wᴿ(ω,t)": values["retarded_re"]}
    if on_path:
        return _path_maps(results, spectra, shown)
    return [[_waterfall(results, spectra, title, curve) for title, curve in shown.items()]]


def self_energy_spectra(results: Results, spectra: Spectra) -> Rows:
    values = spectra.values
    if isinstance(spectra.where, ZonePath):
        shown = {"−Im Σᴿₖ(ω)": -values["retarded_im"], "Re Σᴿₖ(ω)": values["retarded_re"]}
        return _path_maps(results, spectra, shown)
    title, filled = "−Im Σᴿ(ω,t), with Im Σ˂/2 shaded", values["lesser_im"] / 2
    return [
        [
            _waterfall(results, spectra, title, -values["retarded_im"], filled),
            _waterfall(results, spectra, "Re Σᴿ(ω,t)", values["retarded_re"]),
        ]
    ]


def phonon_frequencies(results: Results, table: Table, where: Where) -> Panel:
    path = where if isinstance(where, ZonePath) else None
    if path is None:
        lines = {"": (table["t"], table["frequency"])}
    else:
        at = {time: table["t"] == time for time in np.unique(table["t"])}
        lines = {f"t = {t:g}": (table["place"][i], table["frequency"][i]) for t, i in at.items()}

    def draw(axes: "Axes") -> None:
        title = "Renormalized phonon frequency (bare: dotted)"
        curves(title, lines, "momentum" if path else TIME, "Ωᵣ", marker="o")(axes)
        axes.axhline(results.problem.phonon_frequency, color="gray", linestyle=":")
        if path:
            axes.set_xticks(list(path.corners), list(path.corners.values()))

    return draw


def _waterfall(
    results: Results,
    spectra: Spectra,
    title: str,
    lines: np.ndarray,
    shaded: np.ndarray | None = None,
) -> Panel:
    """One curve for each time, each above the one before."""
    offset = float(f"{0.8 * np.ptp(lines) or 1:.2g}")
    where = spectra.where
    assert not isinstance(where, ZonePath)
    place = "local"
    if where is not None:
        place = f"k = {momentum_name(results, np.atleast_1d(where))}{momentum_unit(results, ' ')}"

    def draw(axes: "Axes") -> None:
        for index, time in enumerate(spectra.times):
            base, color = index * offset, f"C{index}"
            axes.axhline(base, color="0.8", linewidth=0.6)
            axes.plot(spectra.omega, base + lines[index, 0], color=color)
            if shaded is not None:
                top = base + shaded[index, 0]
                axes.fill_between(spectra.omega, base, top, color=color, alpha=0.35, linewidth=0)
            beside = axes.get_yaxis_transform()
            axes.text(1.01, base, f"t = {time:.4g}", transform=beside, color=color, size=7.5)
        ylabel = "spectrum" + (f", offset by {offset:g}" if len(spectra.times) > 1 else "")
        axes.set(
            title=f"{title}, {place}{element_name(results, spectra.element)}",
            xlabel="frequency ω",
            ylabel=ylabel,
        )

    return draw


def _path_maps(results: Results, spectra: Spectra, shown: Mapping[str, np.ndarray]) -> Rows:
    """A row for each quantity and a column for each time; dashes mark the drive or the phonon."""
    path, problem = spectra.where, results.problem
    assert isinstance(path, ZonePath)
    marks = [sign * carrier for carrier in results.carriers for sign in (1, -1)]
    marks += [problem.phonon_frequency] if spectra.element.function == "boson" else []
    marks = [mark for mark in marks if mark and spectra.omega[0] < mark < spectra.omega[-1]]

    def panel(title: str, values: np.ndarray) -> Panel:
        def draw(axes: "Axes") -> None:
            color_map(axes, np.arange(len(values)), spectra.omega, values, bool(results.carriers))
            for mark in marks:
                axes.axhline(mark, color="gray", linestyle="--", linewidth=0.6)
            axes.set(title=title, xlabel="momentum", ylabel="frequency ω")
            axes.set_xticks(list(path.corners), list(path.corners.values()))

        return draw

    return [
        [
            panel(f"{name}, t = {t:.4g}{element_name(results, spectra.element)}", part)
            for t, part in zip(spectra.times, values, strict=True)
        ]
        for name, values in shown.items()
    ]
