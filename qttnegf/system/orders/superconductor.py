"""On-site singlet pairing: O = Σ_i (c†_i↑ c†_i↓ + h.c.).

The flavours are Nambu's, c↑ and c†↓. The second is a hole, so it hops with −conj t and has the
opposite charge. U and V stay density-density terms, with signs, and their Fock term is the gap.
"""

import numpy as np

from qttnegf.errors import InputError
from qttnegf.system.bonds import Bonds
from qttnegf.system.crystal import Crystal
from qttnegf.system.flavours import Flavours, Order, doubled

_CHARGE = np.array([1.0, -1.0])
_ELECTRON, _HOLE = np.eye(2)[:, None]


def _with_holes(bonds: Bonds) -> Bonds:
    electrons = doubled(bonds.values, _ELECTRON.T @ _ELECTRON)
    return Bonds(bonds.cells, electrons - doubled(bonds.values.conj(), _HOLE.T @ _HOLE))


def flavours(crystal: Crystal, spins: int) -> Flavours:
    if spins != 2:
        raise InputError("spinless fermions cannot form a pair on one site")
    identity = np.eye(crystal.orbitals)
    orbital = np.repeat(np.arange(crystal.orbitals), 2)
    pair = doubled(identity, _HOLE.T @ _ELECTRON)
    return Flavours(
        orbital=orbital,
        site=orbital,
        charge=np.tile(_CHARGE, crystal.orbitals),
        degeneracy=1,
        hoppings=_with_holes(crystal.hoppings),
        lift=_with_holes,
        pairs=Bonds(crystal.pairs.cells, doubled(crystal.pairs.values, np.outer(_CHARGE, _CHARGE))),
        hubbard=-(pair + pair.T),
        normal=doubled(identity, _ELECTRON),
        order=Order(
            operator=pair + pair.T,
            measure=pair / crystal.orbitals,
            has_phase=True,
            anomalous=(doubled(identity, _ELECTRON), doubled(identity, _HOLE)),
        ),
    )
