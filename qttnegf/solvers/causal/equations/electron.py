"""Electrons: (i∂_t − h) G = δ + Σ∗G. `solvers/thermal` solves for their initial state."""

import numpy as np

from qttnegf.solvers.causal.equations.base import Equation
from qttnegf.solvers.causal.equations.free_motion import FreeMotion
from qttnegf.solvers.causal.equations.propagating import Propagating
from qttnegf.solvers.causal.equations.step import Edge, Step
from qttnegf.solvers.causal.start import Start
from qttnegf.solvers.causal.strips import as_held


class Electron(Equation):
    def convolution(self, start: Start, rows: slice) -> np.ndarray | None:
        thermal = start.thermal
        return start.convolution(thermal.green[rows], self.species) if thermal.axis else None

    def first_edge(self, start: Start, rows: slice) -> Edge:
        """R(0,0) = −i and F(0,0) = 1 − 2ρ."""
        thermal, statistical = start.thermal, start.thermal.statistical[rows]
        jump = np.broadcast_to(-1j * np.eye(self.species.flavours), statistical.shape)
        corner = as_held(np.stack([jump, statistical], axis=1), self.species).copy()
        return start.edge(self.species, [thermal.green[rows]] if thermal.axis else [], corner)

    def step(self, plain: Step, rows: slice, edge: Edge | None, free: np.ndarray | None) -> Step:
        assert edge and free is not None
        species, propagator = self.species, free[rows]
        drive: np.ndarray = -1j * species.unit * np.eye(species.flavours)
        if species.real:
            propagator, drive = propagator.real, drive.real
        motion = FreeMotion(propagator, drive, plain.quadrature.panel, species.parity)
        return Propagating(**vars(plain), edge=edge, motion=motion)
