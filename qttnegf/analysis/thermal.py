"""The thermal state that a run would reach: that of its final energy, density and couplings.

At a fixed density the energy falls as β grows. The search starts in the heat, because the cold
state of the final couplings may be unstable, and doubles or halves β until it has a bracket.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from qttnegf.analysis import equilibrium
from qttnegf.analysis.equilibrium import CLOSE_ENOUGH, State, Tables, root, snapped
from qttnegf.analysis.observables import observables
from qttnegf.analysis.results import Results, warn
from qttnegf.analysis.table import Table
from qttnegf.errors import NotConverged

# The range of β, from a thousand times the hopping in temperature to a ten-thousandth of it.
_HOTTEST, _COLDEST = 1e-3, 1e4
# β is given without a warning if the tolerance fixes it to this share. The border of an
# instability is located as closely.
_BETA_SHARE = 0.05
# A field counts as over once it is below this share of its peak.
_FIELD_OVER = 1e-3


class _NoFit(Exception):
    """No positive temperature has the energy. The message says why."""


def thermal(results: Results) -> Table:
    """The columns `quantity`, `run` and `thermal`. The last is NaN if no temperature fits."""
    given, tables = results.deck.resolved()["model"], equilibrium.final_tables(results)
    table = observables(results, [results.t_end])
    # The drive and the heat given off describe the protocol, and not a state.
    protocol = ("field_", "potential_", "heat")
    own = {"beta": given["beta"], "mu": math.nan if "density" in given else given["mu"]} | {
        name: float(column[0])
        for name, column in table.items()
        if name != "t" and not name.startswith(protocol)
    }
    _warn_of_field(results)
    try:
        found = _matching_state(tables, own)
        _warn_of_twist(results, tables, found)
    except _NoFit as reason:
        warn(f"no positive temperature fits the energy {own['e_total']:.6g}: {reason}")
        found = {}
    return {
        "quantity": np.array(list(own)),
        "run": np.array(list(own.values())),
        "thermal": np.array([found.get(name, math.nan) for name in own]),
    }


def _matching_state(tables: Tables, own: State) -> State:
    tolerance, solved = tables["solver"]["tolerance"], list[State]()

    @cache
    def state(beta: float) -> State:
        nearest = min(solved, key=lambda other: abs(math.log(other["beta"] / beta)), default=own)
        guess = float(np.nan_to_num(nearest["mu"]))
        solved.append(equilibrium.at_density(tables, beta, own["density"], guess))
        return solved[-1]

    def excess(beta: float) -> float:
        return snapped(state(beta)["e_total"] - own["e_total"], CLOSE_ENOUGH * tolerance)

    # Doubling then passes through the deck's own β, which is exact for a run in equilibrium.
    start = own["beta"] / 2 ** math.ceil(math.log2(own["beta"]))
    beta = _inverse_temperature(excess, start, tolerance)
    if abs(excess(beta)) > tolerance:
        raise _NoFit(f"the thermal energy jumps across it at β = {beta:.4g}")
    if abs(excess(beta * (1 - _BETA_SHARE))) < tolerance:
        warn(
            f"β = {beta:.3g} is uncertain by more than {_BETA_SHARE:.0%}, because the energy "
            f"changes by less than the tolerance of {tolerance:g} over that range"
        )
    return state(beta)


def _inverse_temperature(excess: Callable[[float], float], beta: float, tolerance: float) -> float:
    """The zero of `excess`, the thermal energy less the run's, searched for from `beta`."""
    unstable = math.inf
    while True:
        try:
            if excess(beta) >= 0:
                break
            if beta <= _HOTTEST:
                raise _NoFit(
                    f"it is {-excess(beta):.3g} above the energy at β = {beta:.1g}, where the "
                    "temperature is as good as infinite; the population is inverted"
                )
        except NotConverged:
            if beta <= _HOTTEST:
                raise
            unstable = beta
        beta /= 2

    while excess(beta) > 0:
        if beta >= _COLDEST or unstable < beta * (1 + _BETA_SHARE):
            cause = "the search ends" if beta >= _COLDEST else "the thermal state turns unstable"
            raise _NoFit(
                f"it is {excess(beta):.3g} below the energy at β = {beta:.3g}, where {cause}"
            )
        colder = min(2 * beta, math.sqrt(beta * unstable))
        try:
            if excess(colder) <= 0:
                return root(excess, beta, colder)
        except NotConverged:
            unstable = colder
            continue
        # In the ground state cooling gains nothing more, and any colder β would fit as well.
        gain = excess(beta) - excess(colder)
        if excess(colder) <= tolerance and gain <= CLOSE_ENOUGH * tolerance:
            return colder
        beta = colder
    return beta


def _warn_of_field(results: Results) -> None:
    field = results.problem.field
    times = np.append(field.breaks(0.0, results.t_end), results.t_end)
    strength = np.abs(field.electric(times))
    # The carrier may pass through zero at the very end, so look a radian back as well.
    last = np.abs(
        field.electric(results.t_end - np.array([0.0, 1 / max([1.0, *results.carriers])]))
    )
    if last.max(initial=0.0) > _FIELD_OVER * strength.max(initial=0.0):
        warn(f"the field still acts at t = {results.t_end:g}, so the energy is not yet final")


def _warn_of_twist(results: Results, tables: Tables, found: State) -> None:
    """Warn where a leftover vector potential matters, which the thermal state lacks.

    A constant A shifts the grid of momenta. On a large lattice that is a change of gauge, but on a
    small ring it is a flux, and changes the levels. A lattice of twice the lengths holds the grid
    with no shift and those with the largest shifts, so its energy shows how much a flux can do.
    """
    tolerance, size = tables["solver"]["tolerance"], tables["model"].get("size")
    if not results.deck.pulse:
        return
    potential = float(np.abs(results.problem.field.potential([results.t_end])).max())
    # The energy is of second order in the flux.
    if (potential * max(size)) ** 2 <= tolerance:
        return
    doubled = tables | {"model": tables["model"] | {"size": [2 * length for length in size]}}
    try:
        larger = equilibrium.at_density(doubled, found["beta"], found["density"], found["mu"])
        shift = 2 * abs(larger["e_total"] - found["e_total"])
    except NotConverged:
        shift = math.inf
    if shift > tolerance:
        warn(
            f"the pulses leave a vector potential of {potential:.3g}, which the thermal state "
            f"lacks; on so small a lattice that can move the thermal energy by about {shift:.1g}"
        )
