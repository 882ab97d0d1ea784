"""What headings, titles and axes call a run and its quantities."""

from collections.abc import Sequence
from fractions import Fraction
from typing import TYPE_CHECKING

import numpy as np

from qttnegf.analysis.corners import corners_of
from qttnegf.analysis.elements import Element
from qttnegf.analysis.paths import Momenta, ZoneLine, ZonePath
from qttnegf.analysis.results import Results
from qttnegf.analysis.spectra import Where
from qttnegf.deck import Deck
from qttnegf.system import Coupling

if TYPE_CHECKING:
    from matplotlib.axis import Axis

TIME, EARLIER_TIME = TIMES = "time t", "time t′ ≤ t"
FREQUENCY, ENERGY, ENERGY_CHANGE, PHONON = ENERGIES = "frequency ω", "energy", "E(t) − E(0)", "Ωᵣ"
"""An axis with one of these labels is shown in fs or eV, where the deck has units."""

_ROOM_FOR_A_NUMBER = 0.14  # of an axis
_KELVIN_PER_ELECTRON_VOLT = 11604.518


def time(results: Results, value: float, digits: int = 4) -> str:
    units = results.deck.units
    return (
        f"{value * units.femtoseconds:.{digits - (digits > 3)}g} fs"
        if units
        else f"{value:.{digits}g}"
    )


def energy(results: Results, value: float) -> str:
    units = results.deck.units
    return f"{value * units.electron_volts:.4g} eV" if units else f"{value:.4g}"


def heading(results: Results) -> str:
    problem, model = results.problem, results.deck.model
    lattice = "" if results.deck.crystal or model.lattice == "hypercubic" else f"{model.lattice}, "
    cells = "×".join(map(str, problem.size)) + (
        " cells" if problem.crystal.orbitals > 1 else " sites"
    )
    if not results.has_momenta:
        cells = f"cluster of {problem.crystal.orbitals} site" + "s" * (problem.crystal.orbitals > 1)
    units, name = results.deck.units, results.deck.material
    kelvin = units and _KELVIN_PER_ELECTRON_VOLT * units.electron_volts / problem.beta
    named = zip(problem.names_of_branches("g"), problem.branches, strict=True)
    no_energies = [name for name, branch in named if branch.kind == "acoustic"]
    couplings = [
        f"{name} = {_course(results, value, bare=name in no_energies)}"
        for name, value in problem.couplings.items()
        if name != "U" or (problem.spins == 2 and (value.largest or len(problem.couplings) == 1))
    ]
    parts = [
        f"{name}: " * bool(name)
        + f"{problem.kind.title()} ({'local ' * problem.local}{problem.approximation})",
        "Bethe lattice" if problem.bethe else lattice + cells,
        "spinless" if problem.spins == 1 else "",
        *couplings,
        *(_branch(results, number) for number in range(len(problem.branches))),
        f"T = {kelvin:.4g} K" if kelvin else f"β = {problem.beta:g}",
        f"μ = {energy(results, problem.mu)}" if problem.mu else "",
        f"n = {problem.density:.4g}" if problem.density else "",
        problem.order,
        "with a bath" if problem.baths else "",
        "pulsed" if problem.field.pulses else "",
        results.status.upper() if results.status != "finished" else "",
    ]
    return ", ".join(filter(None, parts))


def _branch(results: Results, number: int) -> str:
    problem = results.problem
    bare, name = problem.phonons.on_zone[:, number], problem.names_of_branches("Ω")[number]
    lowest = f"{energy(results, bare.min())} to " * bool(problem.branches[number].velocity)
    return f"{name} = {lowest}{energy(results, bare.max())}"


def _course(results: Results, value: Coupling, bare: bool) -> str:
    first, last = (f"{x:.4g}" if bare else energy(results, x) for x in (value.initial, value.final))
    if value.final != value.initial:
        return f"{first} → {last}"
    return first + ("" if value.constant else " (modulated)")


def mark_path(axis: "Axis", deck: Deck, path: ZonePath | ZoneLine) -> None:
    """A tick on each corner, which on the line of a material also gives its distance."""
    places, names = np.array(list(path.corners)), list(path.corners.values())
    angstroms = deck.units and deck.units.angstroms
    axis.set_label_text("momentum")
    if isinstance(path, ZoneLine):
        places = path.distances[places]
        if angstroms:
            labelled = -np.inf
            for corner, x in enumerate(places):
                if x - labelled > _ROOM_FOR_A_NUMBER * path.distances[-1]:
                    names[corner], labelled = f"{names[corner]}\n{x / angstroms:.3g}", x
            axis.set_label_text("momentum along the path (1/Å)")
    axis.set_ticks(places, names)


def place(results: Results, where: Where) -> str:
    """Of a spectrum at one momentum, or of a local one."""
    if isinstance(where, Momenta):
        return f"p = ({', '.join(f'{p:.4g}' for p in where.momenta[0])}) r.l.u."
    if where is None or isinstance(where, ZonePath):
        return "local"
    return f"k = {momentum_name(results, np.atleast_1d(where))}{momentum_unit(results, ' ')}"


def element_name(results: Results, element: Element) -> str:
    """What a title adds for it. A channel is named unless the charge is the only one."""
    channel = element.channel
    if element.function == "boson" and [b.channel for _, b in results.model.bosons] != ["charge"]:
        channel = element.boson(results.model)[1].channel
    branch = element.branch is not None and f"branch {element.branch}"
    pair = element.orbitals and "orbitals " + ",".join(map(str, element.orbitals))
    parts = ["anomalous" if element.function == "anomalous" else "", channel, branch, pair]
    return "".join(f", {part}" for part in parts if part)


def momentum_name(results: Results, indices: Sequence[int] | np.ndarray) -> str:
    """In multiples of π on a rectangular lattice. Elsewhere those would read as Cartesian."""
    if not corners_of(results.problem.crystal).rectangular:
        shares = map(Fraction, map(int, indices), results.problem.size)
        return f"({', '.join(map(str, shares))})"
    names = []
    for index, length in zip(indices, results.problem.size, strict=True):
        top, bottom = Fraction(2 * int(index), length).as_integer_ratio()
        names.append({0: "0", 1: "π"}.get(top, f"{top}π") + (f"/{bottom}" if bottom > 1 else ""))
    return f"({', '.join(names)})"


def momentum_unit(results: Results, lead: str) -> str:
    """What a title must add to a `momentum_name`."""
    return "" if corners_of(results.problem.crystal).rectangular else f"{lead}r.l.u."
