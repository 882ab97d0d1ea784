"""Ordered phases, one a file. Each turns a crystal into `Flavours`, or says why it cannot."""

from collections.abc import Callable

from qttnegf.system.crystal import Crystal
from qttnegf.system.flavours import Flavours
from qttnegf.system.orders import antiferromagnet, charge_wave, excitons, superconductor

ORDERS: dict[str, Callable[[Crystal, int], Flavours]] = {
    "antiferromagnetic": antiferromagnet.flavours,
    "charge": charge_wave.flavours,
    "superconducting": superconductor.flavours,
    "excitonic": excitons.flavours,
}
