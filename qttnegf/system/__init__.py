"""The physics of a run: crystal, flavours, symmetry, couplings and pulses."""

from qttnegf.system.bonds import Bonds
from qttnegf.system.coupling import Coupling
from qttnegf.system.crystal import Crystal
from qttnegf.system.field import Field
from qttnegf.system.problem import Bath, Problem
from qttnegf.system.pulses import BoxPulse, GaussianPulse, Pulse, TablePulse
from qttnegf.system.zone import Zone

__all__ = [
    "Bath",
    "Bonds",
    "BoxPulse",
    "Coupling",
    "Crystal",
    "Field",
    "GaussianPulse",
    "Problem",
    "Pulse",
    "TablePulse",
    "Zone",
]
