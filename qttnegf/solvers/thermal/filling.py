"""The chemical potential of a given density, also in a gap.

There the density hardly moves with μ, and the few electrons above the gap must balance the few
holes below it. For sharp levels both numbers are known to many digits however small they are.
With a self-energy the density is known only to about 1e-13, and where that cannot fix μ, the levels
of the quasiparticles stand in.
"""

from dataclasses import dataclass

import numpy as np

from qttnegf.contour.imaginary import ImaginaryAxis
from qttnegf.parallel.points import Points
from qttnegf.tt.svd import hermitian_eigen

_ROUNDING = 1e-12  # a density this near to that of full levels, such as 1/3 to 16 digits, is theirs


@dataclass(frozen=True)
class Carriers:
    """Per site and spin, and as logarithms, since they may underflow."""

    electrons: float
    """Those above μ, with any that the levels below μ have too many for the density."""
    holes: float

    @property
    def number(self) -> float:
        return float(np.exp(self.electrons) + np.exp(self.holes))


class Levels:
    """G⁻¹(iω) ≈ iωS − H + μ near the lowest Matsubara frequency, whose poles are the levels.

    Matrices are (my point, a, b). Of Nambu flavours only the electrons count.
    """

    def __init__(
        self,
        where: Points,
        charge: np.ndarray,
        hamiltonian: np.ndarray,
        axis: ImaginaryAxis | None,
        sigma: np.ndarray | None,
    ) -> None:
        self._where, slope = where, np.eye(hamiltonian.shape[1]) + 0 * hamiltonian
        if axis and sigma is not None:
            frequency = np.pi / axis.beta
            wave = axis.mass @ np.exp(1j * frequency * axis.nodes)
            hamiltonian, slope = (
                hamiltonian + sigma @ wave.real,
                slope - sigma @ wave.imag / frequency,
            )
        signs, states = hermitian_eigen(charge)
        electrons = states[:, :, np.count_nonzero(where.ranks.max((signs < 0).any(axis=0))) :]
        sizes, states = hermitian_eigen(electrons.conj().mT @ slope @ electrons)
        root = electrons @ states / np.sqrt(np.maximum(sizes, 1))[:, None]
        self._hamiltonian, self._weight = root.conj().mT @ hamiltonian @ root, root.conj().mT @ root

    def carriers(self, mu: float, beta: float, density: float) -> Carriers:
        """All ranks call this together."""
        own = np.linalg.eigvalsh(np.nan_to_num(self._hamiltonian - mu * self._weight))
        shares = np.repeat(self._where.weights / own.shape[1], own.shape[1])
        levels, weights = np.hstack(self._where.ranks.gather(np.array([own.ravel(), shares])))
        excited = np.log(weights) - np.logaddexp(0, beta * np.abs(levels))
        surplus = weights[levels < 0].sum() - density
        sides = []
        for sign, side in ((1, levels >= 0), (-1, levels < 0)):
            extra = [np.log(sign * surplus)] if sign * surplus > _ROUNDING else []
            sides.append(float(np.logaddexp.reduce([-1e9, *excited[side], *extra])))
        return Carriers(*sides)
