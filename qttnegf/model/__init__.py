"""The physics of a run: crystal, flavours, symmetry, couplings and pulses."""

from qttnegf.model.bonds import Bonds
from qttnegf.model.coupling import Coupling
from qttnegf.model.crystal import Crystal
from qttnegf.model.field import Field
from qttnegf.model.problem import Bath, Problem
from qttnegf.model.pulses import BoxPulse, GaussianPulse, Pulse, TablePulse
from qttnegf.model.zone import Zone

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
