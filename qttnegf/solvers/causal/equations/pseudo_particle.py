"""The propagators P of the atomic states: (i∂_t − E) P = −i S∗P, along the closed contour.

With A for the way from t′ straight to t, and B for the way round the contour, R = −iA and F = B
obey the real-time equations of an electron, in a kernel that is made from S in the same way.
F(t,t) is the weight of the state. Only the imaginary branch differs. With N(t,τ) for the way that
passes a length τ of it and then goes on to t, so that N(0,τ) = P(τ),

    C_F(t,t′) gains −∫₀^β S(t,τ) conj N(t′,β − τ) dτ,
    C(t,τ)    gains −∫₀^τ P(τ − τ′) S(t,τ′) dτ′.

The folded columns hold N(t,τ) in the place of A, and N(t,β − τ) in that of B, for τ < β/2.
"""

import numpy as np

from qttnegf.parallel.ranks import Ranks
from qttnegf.solvers.causal.equations.electron import Electron
from qttnegf.solvers.causal.equations.step import Edge
from qttnegf.solvers.causal.self_energy.distribution import Distribution
from qttnegf.solvers.causal.start import Start
from qttnegf.solvers.causal.strips import SPECTRAL, STATISTICAL
from qttnegf.solvers.thermal.impurity import PSEUDO_PARTICLES
from qttnegf.system.species import FERMION, Species
from qttnegf.system.symmetry import Operation
from qttnegf.system.zone import Zone
from qttnegf.terms.non_crossing import Lines


class PseudoParticle(Electron):
    """Its points are the atomic states, and every rank has them all."""

    has_momenta = False
    # A lone spin never decays. But it enters only in products, which decay as G or Δ does.
    limits_the_window = False

    def __init__(self, states: int) -> None:
        identity = np.eye(1, dtype=int)
        species = Species(FERMION, Zone((states,), [identity]), [Operation.plain(identity, 1)])
        super().__init__(Distribution(species, Ranks()))

    def convolution(self, start: Start, rows: slice) -> np.ndarray:
        assert (axis := start.thermal.axis)
        to_columns = _folding(len(axis))
        ordered = axis.convolution(start.thermal.local[PSEUDO_PARTICLES][rows], 0)
        matrices = start.padded(-to_columns @ ordered @ to_columns.conj().T)
        return matrices.astype(start.settings.precision(self.species))

    def first_edge(self, start: Start, rows: slice) -> Edge:
        assert (axis := start.thermal.axis)
        states = start.thermal.local[PSEUDO_PARTICLES][rows]
        values = np.zeros((len(states), 2, start.offset * start.settings.nodes, 1), complex)
        folded = states @ _folding(len(axis)).T
        values[:, :, : len(axis) // 2, 0] = folded.reshape(len(states), 2, -1)
        corner = np.full((len(states), 2, 1, 1), -1j)
        corner[:, STATISTICAL, 0] = states @ axis.interpolation(np.array([axis.beta])).T
        return Edge(values, corner)

    def imaginary_weights(self, start: Start) -> np.ndarray:
        assert (axis := start.thermal.axis)
        to_columns = _folding(len(axis))
        bilinear = -to_columns @ axis.mass[::-1] @ to_columns.conj().T
        # The quadrature pairs each component of the function with the other one of the kernel.
        return start.padded(np.roll(bilinear, len(axis) // 2, axis=0))


def as_lines(strip: np.ndarray) -> Lines:
    """A and B, from a strip of P or S."""
    return Lines(1j * strip[:, SPECTRAL], strip[:, STATISTICAL])


def from_lines(lines: Lines) -> np.ndarray:
    return np.stack([-1j * lines.direct, lines.around], axis=1)


def _folding(nodes: int) -> np.ndarray:
    """The unitary matrix from N at the imaginary nodes to its two components."""
    first = np.eye(nodes)[: nodes // 2]
    return np.concatenate([-1j * first, first[:, ::-1]])
