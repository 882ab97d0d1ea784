"""The Néel state: O = Σ_i ±(n_i↑ − n_i↓).

The spins swap names on the odd sublattice. The flavours are then the majority and the minority
spin of every site, and the cell need not grow.
"""

import numpy as np

from qttnegf.errors import InputError
from qttnegf.system.bonds import Bonds
from qttnegf.system.crystal import Crystal
from qttnegf.system.flavours import Flavours, Order, doubled
from qttnegf.system.orders.sublattices import ALTERNATING, SWAP, sublattices


def flavours(crystal: Crystal, spins: int) -> Flavours:
    if spins != 2:
        raise InputError("spinless fermions have no magnetic moment")
    halves, identity = sublattices(crystal), np.eye(crystal.orbitals)
    orbital = np.repeat(np.arange(crystal.orbitals), 2)
    operator = doubled(identity, ALTERNATING)
    mean = doubled(identity, np.full((1, 2), 0.5**0.5))
    return Flavours(
        orbital=orbital,
        site=orbital,
        charge=np.ones(len(orbital)),
        degeneracy=1,
        hoppings=halves.swapping(crystal.hoppings),
        lift=halves.swapping,
        pairs=Bonds(crystal.pairs.cells, doubled(crystal.pairs.values, np.ones((2, 2)))),
        hubbard=doubled(identity, SWAP),
        normal=mean,
        order=Order(
            operator=operator,
            measure=operator / crystal.orbitals,
            stagger=halves.stagger,
            anomalous=(mean @ operator, mean),
        ),
    )
