"""The excitonic insulator: O = Σ_cells,σ (c†_0σ c_1σ + h.c.). The flavours stay the orbitals."""

from dataclasses import replace

import numpy as np

from qttnegf.errors import InputError
from qttnegf.system.crystal import Crystal
from qttnegf.system.flavours import Flavours, Order


def flavours(crystal: Crystal, spins: int) -> Flavours:
    if crystal.orbitals != 2:
        raise InputError(f"it needs two orbitals in a cell, and has {crystal.orbitals}")
    exciton = np.array([[0.0, 1.0], [0.0, 0.0]])
    operator = exciton + exciton.T
    order = Order(
        operator=operator, measure=exciton, has_phase=True, anomalous=(operator, np.eye(2))
    )
    return replace(Flavours.of(crystal, spins), order=order)
