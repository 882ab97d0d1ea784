"""Whether light of a given polarization can act on a crystal at all.

A field couples through the velocity v = ∂h/∂k, from the Peierls phases, and through the dipoles d.
It excites an insulator only if one of them joins a filled band to an empty one.
"""

import math
from collections.abc import Sequence

import numpy as np

from qttnegf.system.bonds import Bonds
from qttnegf.system.problem import Problem

_FORBIDDEN = 1e-5
"""Of the largest element of v or d in any direction. Rounded hoppings leave less than this."""
_MOMENTA = 24
_WHOLE_BANDS = 1e-3


def why_dark(problem: Problem, polarization: Sequence[float]) -> str | None:
    crystal, direction = problem.crystal, np.divide(polarization, math.hypot(*polarization))
    cells, lengths = crystal.hoppings.cells, crystal.distances(crystal.hoppings.cells)
    dipoles = np.stack([d.values for d in crystal.dipoles], -1) if crystal.dipoles else 0 * lengths
    reach = crystal.largest_hoppings.values[..., None] * lengths
    if all(np.abs(x @ direction).max() <= _FORBIDDEN * np.abs(x).max() for x in (reach, dipoles)):
        return "does not act: no hopping has a length along it, and no dipole a component"
    if problem.order or crystal.shaken:  # These may mix the bands.
        return None

    # Multiples of irrational numbers fill the zone, and miss its points of high symmetry.
    momenta = 2 * np.pi * np.outer(np.arange(_MOMENTA), np.sqrt([2, 3, 5])[: crystal.dimension])
    levels = np.diag([energy.initial for energy in crystal.energies])
    energies, states = np.linalg.eigh(crystal.hoppings.at(momenta) + levels)
    below = (energies < problem.mu).sum(axis=1)
    if problem.density is not None:
        below = np.array([problem.density * crystal.orbitals])
    filled = round(float(below[0]))
    insulating = np.abs(below - filled).max() < _WHOLE_BANDS and 0 < filled < crystal.orbitals
    if not insulating or energies[:, filled - 1].max() >= energies[:, filled].min():
        return None
    for operator in (1j * crystal.hoppings.values[..., None] * lengths, dipoles):
        between = states.conj().mT @ Bonds(cells, operator @ direction).at(momenta) @ states
        if np.abs(between[:, :filled, filled:]).max() > _FORBIDDEN * np.abs(operator).max():
            return None
    return (
        "cannot drive any transition between the filled and the empty bands, as no hopping or "
        "dipole joins them along its polarization; add crystal.dipoles"
    )
