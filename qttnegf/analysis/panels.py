"""The panels of the figures. Each function takes computed data and returns what draws them."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np

from qttnegf.analysis.corners import corners_of
from qttnegf.analysis.defaults import pulse_span
from qttnegf.analysis.elements import Element
from qttnegf.analysis.health import Health
from qttnegf.analysis.paths import ZonePath
from qttnegf.analysis.results import Results
from qttnegf.analysis.sheet import Panel, Rows, color_map, in_rows
from qttnegf.analysis.spectra import Spectra, Where
from qttnegf.analysis.table import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TIME = "time t"
_MOST_LINES = 7
_MOST_LABELS = 12


def heading(results: Results) -> str:
    problem, model = results.problem, results.deck.model
    lattice = "" if results.deck.crystal or model.lattice == "hypercubic" else f"{model.lattice}, "
    cells = "×".join(map(str, problem.size)) + (
        " cells" if problem.crystal.orbitals > 1 else " sites"
    )
    if not results.has_momenta:
        cells = f"cluster of {problem.crystal.orbitals} site" + "s" * (problem.crystal.orbitals > 1)
    couplings = [
        f"{name} = {value.initial:g}"
        + (f" → {value.final:g}" if value.final != value.initial else "")
        for name, value in problem.couplings.items()
        if name != "U" or problem.spins == 2
    ]
    parts = [
        f"{problem.kind.title()} ({'local ' * problem.local}{problem.approximation})",
        "Bethe lattice" if problem.bethe else lattice + cells,
        "spinless" if problem.spins == 1 else "",
        *couplings,
        f"Ω = {problem.phonon_frequency:g}" if problem.phonon_frequency else "",
        f"β = {problem.beta:g}",
        f"μ = {problem.mu:g}" if problem.mu else "",
        f"n = {problem.density:g}" if problem.density else "",
        problem.order,
        "with a bath" if problem.baths else "",
        "pulsed" if problem.field.pulses else "",
        results.status.upper() if results.status != "finished" else "",
    ]
    return ", ".join(filter(None, parts))


def curves(
    title: str,
    lines: Mapping[str, tuple[np.ndarray, np.ndarray]],
    xlabel: str = _TIME,
    ylabel: str = "",
    log: str = "",
    marker: str = "",
    error: float = 0.0,
) -> Panel:
    """Lines by their labels. `log` names the logarithmic axes, which leave out values ≤ 0.

    A linear axis spans at least ± `error`, so that noise does not look like dynamics.
    """

    def draw(axes: "Axes") -> None:
        scaled = log if any((y > 0).any() for _, y in lines.values()) else log.replace("y", "")
        for label, (x, y) in lines.items():
            kept = ((x > 0) | ("x" not in scaled)) & ((y > 0) | ("y" not in scaled))
            axes.plot(x[kept], y[kept], label=label, marker=marker, markersize=2.5)
        axes.set(title=title, xlabel=xlabel, ylabel=ylabel)
        for which in scaled:
            axes.set(**{f"{which}scale": "log"})
        bottom, top = axes.get_ylim()
        if "y" not in scaled and top - bottom < 2 * error:
            axes.set_ylim((bottom + top) / 2 - error, (bottom + top) / 2 + error)
        if 1 < len(lines) <= _MOST_LABELS:
            _legend_above(axes)

    return draw


def _legend_above(axes: "Axes") -> None:
    """Raise the top of the axes, so that the legend hides no line."""
    entries = len(axes.get_legend_handles_labels()[1])
    columns = min(entries, 2)
    taken = 0.04 + 0.075 * -(-entries // columns)
    scale = axes.yaxis.get_transform()
    bottom, top = scale.transform(np.array(axes.get_ylim()))
    axes.set_ylim(
        *scale.inverted().transform(np.array([bottom, bottom + (top - bottom) / (1 - taken)]))
    )
    axes.legend(loc="upper left", ncols=columns, handlelength=1.3, columnspacing=1)


def dynamics(
    results: Results, table: Table, phonon_frequency: float = np.nan, log_time: bool = False
) -> list[Panel]:
    """Given Ω_r, the interaction energy comes with a fit of a cos(2Ω_r t + φ) + b."""
    t, log, error = table["t"], "x" * log_time, results.deck.solver.tolerance
    names = {"e_kin": "kinetic", "e_int": "interaction", "e_phonon": "phonon", "e_total": "total"}
    names |= {"heat": "given to the baths"}
    changes = {names[key]: (t, table[key] - table[key][0]) for key in names if key in table}

    def energies(axes: "Axes") -> None:
        if np.isfinite(phonon_frequency) and not results.deck.pulse:
            late, energy = (part[len(t) // 5 :] for part in changes["interaction"])
            angle = 2 * phonon_frequency * late
            basis = np.column_stack([np.cos(angle), np.sin(angle), np.ones_like(angle)])
            label = f"fit at 2Ωᵣ = 2×{phonon_frequency:.3g}"
            axes.plot(late, basis @ np.linalg.lstsq(basis, energy)[0], "k:", label=label, zorder=3)
        curves("Energies per site", changes, ylabel="E(t) − E(0)", log=log, error=error)(axes)

    panels = [
        curves(title, {"": (t, table[column])}, ylabel=symbol, log=log, error=error)
        for column, title, symbol in (
            ("order", "Order parameter", "order"),
            ("double_occupation", "Double occupation", "d(t)"),
            ("x_squared", "Lattice displacement", "⟨X²⟩"),
        )
        if column in table
    ]
    panels += [energies]
    if orbitals := {f"orbital {n[2:]}": (t, table[n]) for n in table if n.startswith("n_")}:
        title = "Occupations of the orbitals"
        panels += [curves(title, orbitals, ylabel="n(t)", log=log, error=error)]
    if span := pulse_span(results):
        margin = max((span[1] - span[0]) / 2, 2.0, 3 * t[-1] / len(t))
        near = (t > span[0] - margin) & (t < span[1] + margin)
        electric = dict(zip("xyz", results.problem.field.electric(t[near]).T, strict=False))
        fields = {axis: (t[near], values) for axis, values in electric.items()}
        currents = {axis: (t[near], table[f"j_{axis}"][near]) for axis in electric}
        panels += [curves("Electric field, around the pulse", fields, ylabel="E(t)")]
        panels += [curves("Current, around the pulse", currents, ylabel="j(t)")]
    return panels


def occupations(
    results: Results, times: np.ndarray, path: ZonePath, values: np.ndarray, log_time: bool = False
) -> list[Panel]:
    """`times` are evenly spaced, or with `log_time` 0 and then a geometric series."""
    # Leave out what symmetry pins, such as a point on the Fermi surface.
    moving = np.flatnonzero(np.ptp(values, axis=0) >= 1e-3 * np.ptp(values, axis=0).max())
    places = moving[np.unique(np.linspace(0, len(moving) - 1, _MOST_LINES).round().astype(int))]
    lines = {_momentum_name(results, path.indices[i]): (times, values[:, i]) for i in places}
    log = ("xy" if values[1:].min(initial=1) > 0 else "x") * log_time

    def change(axes: "Axes") -> None:
        x = times[1:] if log_time else times
        color_map(axes, x, np.arange(len(path.indices)), (values - values[0])[-len(x) :], root=True)
        axes.set(title="Change of the occupations, nₖ(t) − nₖ(0)", xlabel=_TIME, ylabel="momentum")
        axes.set_yticks(list(path.corners), list(path.corners.values()))
        if log_time:
            axes.set_xscale("log")

    title, error = "Occupations" + _momentum_unit(results, ", k in "), results.deck.solver.tolerance
    ylabel = "nₖ(t)" + ", mean of the orbitals" * (results.problem.crystal.orbitals > 1)
    drawn = [curves(title, lines, ylabel=ylabel, log=log, error=error)]
    return [*drawn, change] if np.ptp(values, axis=0).max() > error else drawn


def two_time(symbol: str, table: Table) -> Rows:
    times = np.unique(table["t"])

    def panel(column: str, title: str) -> Panel:
        def draw(axes: "Axes") -> None:
            values = np.zeros((len(times), len(times)))
            values[np.tril_indices(len(times))] = table[column]
            color_map(axes, times, times, values)
            axes.set(title=title, xlabel=_TIME, ylabel="time t′ ≤ t")

        return draw

    return [
        [panel(f"{name}_{part}", f"{part.title()} {symbol}, {name}") for part in ("re", "im")]
        for name in ("retarded", "lesser")
    ]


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


def phonon_frequencies(results: Results, table: Table, where: Where) -> Panel:
    path = where if isinstance(where, ZonePath) else None
    if path is None:
        lines = {"": (table["t"], table["frequency"])}
    else:
        at = {time: table["t"] == time for time in np.unique(table["t"])}
        lines = {f"t = {t:g}": (table["place"][i], table["frequency"][i]) for t, i in at.items()}

    def draw(axes: "Axes") -> None:
        title = "Renormalized phonon frequency (bare: dotted)"
        curves(title, lines, "momentum" if path else _TIME, "Ωᵣ", marker="o")(axes)
        axes.axhline(results.problem.phonon_frequency, color="gray", linestyle=":")
        if path:
            axes.set_xticks(list(path.corners), list(path.corners.values()))

    return draw


def health(found: Health) -> list[Panel]:
    laws, rules = found.conservation, found.sum_rules
    drifts = {"E(t) − E(0) − work": "energy_balance", "n(t) − n(0)": "density_drift"}
    times = np.unique(rules["t"])
    moments = {
        label: (times, np.abs(rules[name]).reshape(-1, len(times)).max(axis=0))
        for label, name in (("∫A dω", "zeroth_moment"), ("∫ωA dω", "first_moment"))
    }
    lines = {label: (laws["t"], laws[name]) for label, name in drifts.items()}
    return [
        curves("Conservation laws", lines, ylabel="violation"),
        curves("Sum rules", moments, ylabel="largest error", log="y", marker="o"),
    ]


def convergence(table: Table) -> Panel:
    abscissa = next(iter(table))
    lines = {"": (table[abscissa], table["error"])}
    return curves("Convergence", lines, abscissa, "error", log="y", marker="o")


def bonds(results: Results, table: Table) -> Panel:
    indices = np.column_stack([table[key] for key in ("kx", "ky", "kz") if key in table])
    points, names = results.problem.zone.locate(indices), table["component"]
    lines = {
        name: (points[names == name], table["largest_bond"][names == name])
        for name in dict.fromkeys(names.tolist())
    }

    def draw(axes: "Axes") -> None:
        curves("Bond dimensions", lines, "irreducible k-point", "largest bond", marker="o")(axes)
        axes.set_ylim(0, 1.35 * table["largest_bond"].max())

    return draw


def single_trains(results: Results, table: Table) -> list[Panel]:
    """The bonds by k at the last `t_max`, and their largest against `t_max`."""
    ends, names = np.unique(table["t_max"]), table["component"]
    last = {name: column[table["t_max"] == ends[-1]] for name, column in table.items()}

    def largest(name: str) -> np.ndarray:
        rows = [(names == name) & (table["t_max"] == end) for end in ends]
        return np.array([table["largest_bond"][chosen].max() for chosen in rows])

    lines = {name: (ends, largest(name)) for name in dict.fromkeys(names.tolist())}
    growth = curves("Largest bond of any k", lines, "t_max", "largest bond", marker="o")
    return [bonds(results, last), growth] if len(ends) > 1 else [bonds(results, last)]


def differences(table: Table) -> Panel:
    lines = {name: (table["t"], column) for name, column in table.items() if name != "t"}
    return curves("Difference of the two runs", lines, ylabel="absolute difference", log="y")


def across_runs(tables: Sequence[tuple[str, Table]], abscissa: str, names: Sequence[str]) -> Rows:
    """A panel for each of the columns `names` with a line for each labelled run, and a key."""

    def colors() -> list[Any]:
        from matplotlib import colormaps

        few = len(tables) <= 10
        shades = np.linspace(0, 0.95, len(tables))
        return list(colormaps["tab10"](range(len(tables))) if few else colormaps["viridis"](shades))

    def panel(name: str) -> Panel:
        def draw(axes: "Axes") -> None:
            for (_, table), color in zip(tables, colors(), strict=True):
                if name in table:
                    axes.plot(table[abscissa], table[name], color=color)
            axes.set(xlabel=_TIME if abscissa == "t" else abscissa, ylabel=name)
            if name.startswith("intensity"):  # harmonics fall by orders of magnitude
                axes.set_yscale("log", nonpositive="mask")

        return draw

    def key(axes: "Axes") -> None:
        entries = list(zip(tables, colors(), strict=True))
        for (label, _), color in entries[:: (len(entries) - 1) // _MOST_LABELS + 1]:
            axes.plot([], [], color=color, label=label.replace("$", r"\$"))
        axes.legend(loc="upper left")
        axes.set(title="Points")
        axes.set_axis_off()

    return in_rows([*map(panel, names), key])


def element_name(results: Results, element: Element) -> str:
    """What a title adds for it. A channel is named unless the charge is the only one."""
    channel = element.channel
    if element.function == "boson" and [b.channel for _, b in results.model.bosons] != ["charge"]:
        channel = element.boson(results.model)[1].channel
    pair = element.orbitals and "orbitals " + ",".join(map(str, element.orbitals))
    parts = ["anomalous" if element.function == "anomalous" else "", channel, pair]
    return "".join(f", {part}" for part in parts if part)


def _momentum_name(results: Results, indices: Sequence[int] | np.ndarray) -> str:
    """In multiples of π on a rectangular lattice. Elsewhere those would read as Cartesian."""
    if not corners_of(results.problem.crystal).rectangular:
        shares = map(Fraction, map(int, indices), results.problem.size)
        return f"({', '.join(map(str, shares))})"
    names = []
    for index, length in zip(indices, results.problem.size, strict=True):
        top, bottom = Fraction(2 * int(index), length).as_integer_ratio()
        names.append({0: "0", 1: "π"}.get(top, f"{top}π") + (f"/{bottom}" if bottom > 1 else ""))
    return f"({', '.join(names)})"


def _momentum_unit(results: Results, lead: str) -> str:
    """What a title must add to a `_momentum_name`."""
    return "" if corners_of(results.problem.crystal).rectangular else f"{lead}r.l.u."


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
        place = f"k = {_momentum_name(results, np.atleast_1d(where))}{_momentum_unit(results, ' ')}"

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
    marks += [problem.phonon_frequency] if "retarded_re" in spectra.values else []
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
