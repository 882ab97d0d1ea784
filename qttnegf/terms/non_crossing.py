"""The diagrams of the non-crossing approximation, which expands in the hybridization Δ.

Each atomic state m has a propagator P_m, which runs forwards round the closed contour:

    P_m = P0_m − P0_m ∗ S_m ∗ P_m
    S_m = Σ_σ ⟨a_σ a†_σ⟩ P_m−σ + ⟨a†_σ a_σ⟩ P_m+σ,        Δ = −i⟨T a a†⟩
    ⟨c_σ(z) c†_σ(z′)⟩ = Σ_m P_m(z′,z) P_m+σ(z,z′)

(Eckstein and Werner, Phys. Rev. B 82, 115115). With `Lines`, one formula serves the real-time,
the mixed and the Matsubara components.
"""

from typing import NamedTuple

import numpy as np

from qttnegf.errors import InputError
from qttnegf.system import Bonds, Problem
from qttnegf.system.atom import Atom
from qttnegf.terms.base import Contour, Diagram, TwoTime, Value, Vertex

NO_SELF_ENERGY = (
    '"nca" finds G from the atomic states, and forms no self-energy; in a Mott insulator that has '
    "a pole in the gap, and hardly decays in time"
)


class Lines(NamedTuple):
    """A function without factors of i or signs, by state or by flavour on the first axis.

                    a state                              an electron
        `direct`    from t′ straight to t                ⟨c(t) c†(t′)⟩ = iG^>
        `around`    from t′ round the contour to t       ⟨c†(t′) c(t)⟩ = −iG^<

    Exchanging t and t′ conjugates either. On the imaginary axis, they are P or −G at τ and β − τ.
    """

    direct: np.ndarray
    around: np.ndarray


def pseudo_self_energy(atom: Atom, states: Lines, bath: Lines) -> Lines:
    """S, from P and from the hybridization."""
    found = Lines(*(np.zeros_like(line) for line in states))
    for total, own, forward, other in zip(found, states, bath, bath[::-1], strict=True):
        backward = other.conj()
        for step in atom.transitions:
            to_more, to_fewer = (step.count / atom.multiplicity[[step.more, step.fewer]]).tolist()
            total[step.more] += to_more * forward[step.flavour] * own[step.fewer]
            total[step.fewer] += to_fewer * backward[step.flavour] * own[step.more]
    return found


def electron_bubble(atom: Atom, states: Lines) -> Lines:
    """The impurity's G, from P whose loops add up to Z = 1."""
    found = Lines(*(np.zeros((atom.flavours, *line.shape[1:]), line.dtype) for line in states))
    for total, own, other in zip(found, states, states[::-1], strict=True):
        backward = other.conj()
        for step in atom.transitions:
            share = step.count / atom.degeneracy
            total[step.flavour] += share * own[step.more] * backward[step.fewer]
    return found


def rms_energy(hoppings: Bonds, bethe: bool) -> float:
    """Of a band. The chain that lends the Bethe lattice its bond has that in both directions."""
    return float(np.sqrt(np.sum(np.abs(hoppings.values) ** 2) / (2 if bethe else 1)))


class NonCrossing(Diagram):
    """The interaction as the atom holds it. The solver takes a scheme of its own for this term."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.atom, self._hamiltonian = Atom(problem), problem.hamiltonian
        self._factor = float(problem.crystal.couplings[0])
        self.interaction = problem.coupling * self._factor
        self.couplings = tuple(Vertex.hubbard(problem).parts)
        self.returning: np.ndarray = ~(problem.hamiltonian.hoppings.cells % problem.size).any(
            axis=1
        )
        """Which cells of the hoppings are the site itself, on so small a periodic lattice."""
        self.hopping = rms_energy(problem.crystal.largest_hoppings, problem.bethe)
        """The rms of the band's energies, at its largest."""
        self.strength = self.interaction.largest

    @property
    def thermal_levels(self) -> np.ndarray:
        """Those of the flavours before t = 0, without μ."""
        hoppings = self._hamiltonian.hoppings.values[self.returning]
        return (self._hamiltonian.thermal_on_site + hoppings.sum(axis=0)).diagonal().real

    def levels(self, times: np.ndarray) -> np.ndarray:
        """The same at later times, as (time, flavour)."""
        matrices = self._hamiltonian.on_site(times)
        if self.returning[1:].any():
            matrices = matrices + self._hamiltonian.amplitudes(times)[:, self.returning].sum(axis=1)
        return np.einsum("taa->ta", matrices).real

    def correlations(self, weights: np.ndarray) -> dict[str, np.ndarray]:
        """What −i Tr[Σ∗G]^<(t,t)/λ would be, for the states' weights as (state, time)."""
        found = self.atom.correlation(weights) / (self.atom.degeneracy * self.energy_share)
        return {name: found * (self._factor if name == "U" else 1) for name in self.couplings}

    def self_energy(self, green: TwoTime, interaction: Value, contour: Contour) -> Value:
        raise InputError(NO_SELF_ENERGY)
