"""What headings, titles and axes call a run and its quantities."""

from collections.abc import Sequence
from fractions import Fraction
from typing import TYPE_CHECKING

import numpy as np

from qttnegf.analysis.corners import corners_of
from qttnegf.analysis.elements import Element
from qttnegf.analysis.results import Results

if TYPE_CHECKING:
    pass

TIME = "time t"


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


def element_name(results: Results, element: Element) -> str:
    """What a title adds for it. A channel is named unless the charge is the only one."""
    channel = element.channel
    if element.function == "boson" and [b.channel for _, b in results.model.bosons] != ["charge"]:
        channel = element.boson(results.model)[1].channel
    pair = element.orbitals and "orbitals " + ",".join(map(str, element.orbitals))
    parts = ["anomalous" if element.function == "anomalous" else "", channel, pair]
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
