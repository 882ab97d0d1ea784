"""The lattices that a deck can name."""

import math

import numpy as np

from qttnegf.system.bonds import Bonds
from qttnegf.system.coupling import Coupling
from qttnegf.system.crystal import Crystal, scaled_hoppings
from qttnegf.system.neighbours import neighbours

_ZERO, _ONE = Coupling(0.0, 0.0), Coupling(1.0, 1.0)
_HEXAGONAL_VECTORS = ((1.0, 0.0), (0.5, math.sqrt(3) / 2))
PLANAR_POSITIONS = {
    "triangular": [(0.0, 0.0)],
    "honeycomb": [(1 / 3, 1 / 3), (2 / 3, 2 / 3)],
    "kagome": [(0.0, 0.0), (0.5, 0.0), (0.0, 0.5)],
}
"""The orbitals of each planar lattice, in units of the hexagonal vectors."""


def preset(
    name: str,
    dimension: int,
    hopping: Coupling = _ONE,
    next_hopping: Coupling = _ZERO,
) -> Crystal:
    """The "hypercubic" lattice of a dimension, or one of `PLANAR_POSITIONS`.

    The amplitudes are −`hopping` between nearest and −`next_hopping` between second neighbours.
    V acts between nearest neighbours.

    >>> preset("honeycomb", 2).bands(np.zeros(2))
    array([-3.,  3.])
    """
    if name == "hypercubic":
        vectors, positions = np.eye(dimension), np.zeros((1, dimension))
    else:
        vectors, positions = np.array(_HEXAGONAL_VECTORS), np.array(PLANAR_POSITIONS[name])
    nearest = neighbours(vectors, positions)
    bonds = [(hopping, (*link, -1.0)) for link in nearest]
    if next_hopping.largest:
        bonds += [(next_hopping, (*link, -1.0)) for link in neighbours(vectors, positions, shell=2)]
    hoppings, shaken = scaled_hoppings(bonds, *positions.shape)
    return Crystal(
        vectors=vectors,
        positions=positions,
        hoppings=hoppings,
        shaken=shaken,
        energies=(_ZERO,) * len(positions),
        couplings=np.ones(len(positions)),
        pairs=Bonds.of(((*link, 1.0) for link in nearest), *positions.shape),
    )
