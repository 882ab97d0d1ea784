"""Spectra of electrons and bosons: curves at one momentum, and maps along a path or in time."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from qttnegf.analysis.defaults import pulse_span
from qttnegf.analysis.paths import ZoneLine, ZonePath
from qttnegf.analysis.results import Results
from qttnegf.analysis.spectra import Spectra, Where
from qttnegf.analysis.table import Table
from qttnegf.figures import labels
from qttnegf.figures.lines import curves
from qttnegf.figures.phonons import bare_dispersion
from qttnegf.figures.sheet import Panel, Rows, color_map, in_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# More times than these are a delay scan: one map at one momentum, and fewer rows along a path.
_MOST_CURVES, _MOST_COLUMNS = 6, 4
_MOST_MAPS = 24


def electron_spectra(results: Results, spectra: Spectra) -> Rows:
    full, occupied = spectra.values["spectral"], spectra.values["occupied"]
    delta = "" if spectra.minus is None else "Δ"
    if _is_a_path(spectra):
        shown = {f"{delta}Aₖ(ω)": full, f"{delta}Nₖ(ω)": occupied}
        if len(spectra.times) > _MOST_COLUMNS:  # only what the experiment sees
            return in_rows(_path_maps(results, spectra, shown)[1], _MOST_COLUMNS)
        rows = _path_maps(results, spectra, shown)
        return rows if len(spectra.times) > 1 else [[panel for row in rows for panel in row]]
    if delta or len(spectra.times) > _MOST_CURVES:
        shown = {f"{delta}A(ω,t)": full, f"{delta}N(ω,t)": occupied}
        return [[_by_time(results, spectra, title, values) for title, values in shown.items()]]
    return [[_by_time(results, spectra, "A(ω,t), with N(ω,t) shaded", full, occupied)]]


def boson_spectra(results: Results, spectra: Spectra) -> Rows:
    values, on_path = spectra.values, _is_a_path(spectra)
    if spectra.element.is_phonon(results.model):
        shown = {f"Phonon spectrum {'Bₖ(ω)' if on_path else 'B(ω,t)'}": values["spectral"]}
    elif on_path:
        shown = {"−Im Wᴿₖ(ω)": -values["retarded_im"], "Im W˂ₖ(ω)/2": values["lesser_im"] / 2}
    else:
        shown = {"−Im Wᴿ(ω,t)": -values["retarded_im"], "Re Wᴿ(ω,t)": values["retarded_re"]}
    if on_path:
        return _path_maps(results, spectra, shown)
    return [[_by_time(results, spectra, title, curve) for title, curve in shown.items()]]


def self_energy_spectra(results: Results, spectra: Spectra) -> Rows:
    values = spectra.values
    if _is_a_path(spectra):
        shown = {"−Im Σᴿₖ(ω)": -values["retarded_im"], "Re Σᴿₖ(ω)": values["retarded_re"]}
        return _path_maps(results, spectra, shown)
    real = "Re Σᴿ(ω,t)"
    if len(spectra.times) == 1 and spectra.omega.min() <= 0 <= spectra.omega.max():
        real += f", Z = {np.interp(0, spectra.omega, values['Z'][0, 0]):.3g} at μ"
    return [
        [
            _by_time(results, spectra, "−Im Σᴿ(ω,t)", -values["retarded_im"]),
            _by_time(results, spectra, real, values["retarded_re"]),
        ]
    ]


def phonon_frequencies(results: Results, table: Table, where: Where) -> Panel:
    path = where if isinstance(where, ZonePath) else None
    if path is None:
        lines = {"": (table["t"], table["frequency"])}
    else:
        at = {labels.time(results, t): table["t"] == t for t in np.unique(table["t"])}
        lines = {f"t = {t}": (table["place"][i], table["frequency"][i]) for t, i in at.items()}

    def draw(axes: "Axes") -> None:
        title = "Renormalized phonon frequency (bare: dotted)"
        curves(title, lines, labels.TIME, labels.PHONON, marker="o")(axes)
        for branch in (b for b in results.problem.branches if not (path or b.velocity)):
            axes.axhline(branch.frequency, color="gray", linestyle=":")
        if path:
            bare_dispersion(axes, results, path.indices)
            labels.mark_path(axes.xaxis, results.deck, path)

    return draw


def _is_a_path(spectra: Spectra) -> bool:
    return isinstance(spectra.where, ZonePath | ZoneLine)


def _remarks(results: Results, spectra: Spectra) -> str:
    less = "" if spectra.minus is None else f", less t = {labels.time(results, spectra.minus)}"
    return less + labels.element_name(results, spectra.element)


def _by_time(
    results: Results,
    spectra: Spectra,
    name: str,
    lines: np.ndarray,
    shaded: np.ndarray | None = None,
) -> Panel:
    """One curve for each time, each above the one before, or for many times a map."""
    offset = float(f"{0.8 * np.ptp(lines) or 1:.2g}")
    title = f"{name}, {labels.place(results, spectra.where)}{_remarks(results, spectra)}"

    def waterfall(axes: "Axes") -> None:
        for index, time in enumerate(spectra.times):
            base, color = index * offset, f"C{index}"
            axes.axhline(base, color="0.8", linewidth=0.6)
            axes.plot(spectra.omega, base + lines[index, 0], color=color)
            if shaded is not None:
                top = base + shaded[index, 0]
                axes.fill_between(spectra.omega, base, top, color=color, alpha=0.35, linewidth=0)
            beside, label = axes.get_yaxis_transform(), f"t = {labels.time(results, time)}"
            axes.text(1.01, base, label, transform=beside, color=color, size=7.5)
        ylabel = "spectrum" + (f", offset by {offset:g}" if len(spectra.times) > 1 else "")
        axes.set(title=title, xlabel=labels.FREQUENCY, ylabel=ylabel)

    def scan(axes: "Axes") -> None:
        times, order = np.unique(spectra.times, return_index=True)
        color_map(axes, times, spectra.omega, lines[order, 0], signed=spectra.minus is not None)
        axes.set(title=title, xlabel=labels.TIME, ylabel=labels.FREQUENCY)

    return scan if len(spectra.times) > _MOST_CURVES else waterfall


def _path_maps(results: Results, spectra: Spectra, shown: Mapping[str, np.ndarray]) -> Rows:
    """A row for each quantity and a column for each time; dashes mark the drive or the phonon.

    Times with the same probe share their colours, so that a change in time can be read off.
    """
    path, problem = spectra.where, results.problem
    assert isinstance(path, ZonePath | ZoneLine)
    differs = spectra.minus is not None
    light = [sign * carrier for carrier in results.carriers for sign in (1, -1) if not differs]
    flat = [branch.frequency for branch in problem.branches if not branch.velocity]
    phonon = flat if spectra.element.is_phonon(results.model) else []
    # A square root brings out faint sidebands and changes, but would wash out a close view.
    root = differs or any(carrier < np.abs(spectra.omega).max() for carrier in results.carriers)
    first, last = pulse_span(results) or (0, 0)
    x = path.distances if isinstance(path, ZoneLine) else np.arange(len(path.indices))

    def panel(name: str, values: np.ndarray, index: int) -> Panel:
        time, width = spectra.times[index], spectra.widths[index]
        title = f"{name}, t = {labels.time(results, time)}{_remarks(results, spectra)}"
        if width < spectra.widths.max():
            title += f", width {labels.time(results, width, digits=2)}"

        def draw(axes: "Axes") -> None:
            top = np.abs(values[spectra.widths == width]).max()
            color_map(axes, x, spectra.omega, values[index], root, differs, top)
            for mark in phonon + light * bool(first - width <= time <= last + width):
                if mark and spectra.omega[0] < mark < spectra.omega[-1]:
                    axes.axhline(mark, color="gray", linestyle="--", linewidth=0.6)
            axes.set(title=title, ylabel=labels.FREQUENCY)
            labels.mark_path(axes.xaxis, results.deck, path)

        return draw

    drawn = np.unique(np.linspace(0, len(spectra.times) - 1, _MOST_MAPS).round().astype(int))
    return [[panel(name, values, index) for index in drawn] for name, values in shown.items()]
