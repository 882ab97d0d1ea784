"""The thermal state that a run would reach: that of its final energy, density and couplings.

At a fixed density the energy falls as β grows. The search starts in the heat, because the cold
state of the final couplings may be unstable, and doubles or halves β until it has a bracket.
Baths stay attached and take the β and μ of each trial, so a run that has relaxed to its bath gives
the bath's temperature.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from qttnegf.analysis import equilibrium
from qttnegf.analysis.equilibrium import Equilibrium, Tables, conserved_energy
from qttnegf.analysis.results import Results, warn
from qttnegf.analysis.table import Table
from qttnegf.errors import NotConverged

# The range of β, from a thousand times the hopping in temperature to a ten-thousandth of it.
_HOTTEST, _COLDEST = 1e-3, 1e4
# β is given without a warning if the tolerance fixes it to this share. The border of an
# instability is located as closely.
_BETA_SHARE = 0.05
# The search ends within this many tolerances of the energy, so it adds little to the error.
_CLOSE_ENOUGH = 0.02
# A jump of the energy, at a transition of first order, is located to this share of β.
_JUMP_WIDTH = 1e-8
# A field counts as over once it is below this share of its peak.
_FIELD_OVER = 1e-3


class _NoFit(Exception):
    """No positive temperature has the energy. The message says why."""


def thermal(results: Results) -> Table:
    """The columns `quantity`, `run` and `thermal`. The last is NaN if no temperature fits."""
    own = equilibrium.state_at(results, results.t_end)
    tables = equilibrium.final_tables(results, own)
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


def _matching_state(tables: Tables, own: Equilibrium) -> Equilibrium:
    tolerance, energy = tables["solver"]["tolerance"], conserved_energy(tables, own)
    if not tolerance < own["density"] < 1 - tolerance:
        raise _NoFit("within the tolerance, the bands are all empty or all full")
    state = cache(lambda beta: equilibrium.solve(tables, beta=beta))

    def excess(beta: float) -> float:
        # A zero ends the search before it chases the solver's error.
        difference = conserved_energy(tables, state(beta)) - energy
        return 0.0 if abs(difference) <= _CLOSE_ENOUGH * tolerance else difference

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
    from scipy.optimize import brentq

    unstable, obstacle = math.inf, ""
    while True:
        try:
            if excess(beta) >= 0:
                break
            if beta <= _HOTTEST:
                raise _NoFit(
                    f"it is {-excess(beta):.3g} above the energy at β = {beta:.1g}, where the "
                    "temperature is as good as infinite; the population is inverted"
                )
        except NotConverged as error:
            if beta <= _HOTTEST:
                raise
            unstable, obstacle = beta, str(error)
        beta /= 2

    while excess(beta) > 0:
        if beta >= _COLDEST or unstable < beta * (1 + _BETA_SHARE):
            cause = f"the solver stops. {obstacle}" if beta < _COLDEST else "the search ends"
            raise _NoFit(
                f"it is {excess(beta):.3g} below the energy at β = {beta:.3g}, where {cause}"
            )
        colder = min(2 * beta, math.sqrt(beta * unstable))
        try:
            if excess(colder) <= 0:
                # The limit on the bracket acts only where the energy jumps across the run's.
                return brentq(excess, beta, colder, rtol=_JUMP_WIDTH)
        except NotConverged as error:
            unstable, obstacle = colder, str(error)
            continue
        # In the ground state cooling gains nothing more, and any colder β would fit as well.
        gain = excess(beta) - excess(colder)
        if excess(colder) <= tolerance and gain <= _CLOSE_ENOUGH * tolerance:
            return colder
        beta = colder
    return beta


def _warn_of_field(results: Results) -> None:
    field = results.problem.field
    times = np.append(field.breaks(0.0, results.t_end), results.t_end)
    strength = np.abs(field.electric(times))
    # The carrier may pass through zero at the very end, so look a radian back as well.
    radian = 1 / max([1.0, *results.carriers])
    last = np.abs(field.electric([results.t_end, results.t_end - radian]))
    if last.max(initial=0.0) > _FIELD_OVER * strength.max(initial=0.0):
        warn(f"the field still acts at t = {results.t_end:g}, so the energy is not yet final")


def _warn_of_twist(results: Results, tables: Tables, found: Equilibrium) -> None:
    """Warn where a leftover vector potential matters, which the thermal state lacks.

    A constant A shifts the grid of momenta. On a large lattice that is a change of gauge, but on a
    small ring it is a flux, and changes the levels. A lattice of twice the lengths holds the grid
    with no shift and those with the largest shifts, so its energy shows how much a flux can do.
    """
    problem, tolerance = results.problem, tables["solver"]["tolerance"]
    potential, size = problem.field.potential([results.t_end])[0], np.array(problem.size)
    # No flux passes along an axis on which the cells are not joined.
    joined = problem.crystal.largest_hoppings.joined_axes
    flux = joined * size * (problem.crystal.vectors @ potential)
    # The energy is of second order in the flux.
    if flux @ flux <= tolerance:
        return
    try:
        larger = equilibrium.solve(tables, beta=found["beta"], size=size * (1 + joined))
        shift = 2 * abs(conserved_energy(tables, larger) - conserved_energy(tables, found))
    except NotConverged:
        shift = math.inf
    if shift > tolerance:
        warn(
            f"the pulses leave a vector potential of {np.linalg.norm(potential):.3g}, which the "
            "thermal state lacks; on so small a lattice that can move the thermal energy by about "
            f"{shift:.1g}"
        )
