"""The physics of a run: lattice, symmetry, couplings and pulses."""

from qttnegf.model.coupling import Coupling
from qttnegf.model.field import Field
from qttnegf.model.lattice import Lattice
from qttnegf.model.mean_field import MeanField
from qttnegf.model.problem import Problem
from qttnegf.model.pulses import BoxPulse, GaussianPulse, Pulse, TablePulse
from qttnegf.model.zone import Zone

__all__ = [
    "BoxPulse",
    "Coupling",
    "Field",
    "GaussianPulse",
    "Lattice",
    "MeanField",
    "Problem",
    "Pulse",
    "TablePulse",
    "Zone",
]
