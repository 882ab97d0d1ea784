"""The staggered charge wave: O = Σ_i ±(n_i↑ + n_i↓).

If the sublattices are orbitals of one cell, the flavours stay. Otherwise each orbital gets a full
and an empty flavour, which swap names on the odd sublattice. That describes the wave and its
shifted twin side by side, so the lattice and its momenta stay those of the deck.
"""

from dataclasses import replace

import numpy as np

from qttnegf.system.crystal import Crystal
from qttnegf.system.flavours import Flavours, Order, doubled
from qttnegf.system.orders.sublattices import ALTERNATING, sublattices


def flavours(crystal: Crystal, spins: int) -> Flavours:
    halves, identity = sublattices(crystal), np.eye(crystal.orbitals)
    if not halves.stagger.any():
        operator = np.diag(1.0 - 2 * halves.parity)
        measure = operator * spins / crystal.orbitals
        order = Order(operator=operator, measure=measure, anomalous=(operator, identity))
        return replace(Flavours.of(crystal, spins), order=order)
    count = 2 * crystal.orbitals
    operator = doubled(identity, ALTERNATING)
    mean = doubled(identity, np.full((1, 2), 0.5**0.5))
    return Flavours(
        orbital=np.arange(count) // 2,
        site=np.arange(count),
        charge=np.ones(count),
        degeneracy=spins,
        hoppings=halves.swapping(crystal.hoppings),
        lift=halves.swapping,
        pairs=halves.swapping(crystal.pairs),
        hubbard=np.eye(count),
        normal=mean,
        order=Order(
            operator=operator,
            measure=operator * spins / count,
            stagger=halves.stagger,
            anomalous=(mean @ operator, mean),
        ),
    )
