"""What a deck with approximation = "nca" may hold, and where that approximation is poor."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from qttnegf.deck.table import mistake
from qttnegf.terms.non_crossing import rms_energy

if TYPE_CHECKING:
    from qttnegf.deck.schema import Deck

# In units of the rms band energy v, the Mott gap of a cold Bethe lattice closes near this U.
_CRITICAL_U = 3.2
# Below this U/v the hybridization is no small correction to the atom.
_WEAK_U = 3.0
# Above this βv a metal has quasiparticles, whose weight and lifetime need the crossing diagrams.
_COLD = 10.0


def check_strong_coupling(deck: "Deck") -> None:
    model, orbitals = deck.model, deck.crystal_model().orbitals
    if model.spins == 1:
        raise mistake(
            "model.spins",
            '"nca" treats the U between two spins on a site, which spinless fermions lack; '
            'use approximation = "rpa" for V',
        )
    if orbitals > 1:
        raise mistake(
            "model.approximation",
            f'"nca" solves one site with one orbital, and this cell has {orbitals} orbitals',
        )
    if model.lattice != "bethe" and not model.local:
        raise mistake(
            "model.local",
            '"nca" solves the impurity of dynamical mean-field theory, whose self-energy is '
            'local; set local = true, or lattice = "bethe"',
        )
    if deck.phonon:
        raise mistake(
            "phonon",
            "Migdal's diagram feeds back through a bubble of free electrons, which has no meaning "
            'in "nca"; for phonons that cool the electrons, use [bath] with kind = "phonon"',
        )
    if model.double_counting:
        raise mistake(
            "model.double_counting",
            '"nca" holds U in the atomic states, and has no mean field to take off; with one '
            "orbital that would only shift mu, so give the filling as model.density",
        )
    if deck.order and deck.order.kind != "antiferromagnetic":
        raise mistake(
            "order.kind",
            '"nca" takes only the "antiferromagnetic" order, in which all sites are alike up to '
            "their spin and each atomic state keeps its charge",
        )


def strong_coupling_warnings(deck: "Deck") -> Iterator[str]:
    problem = deck.problem()
    hopping = rms_energy(problem.crystal.middle_hoppings, problem.bethe)
    interaction = problem.coupling * float(problem.crystal.couplings[0])
    weakest = min(abs(interaction.initial), abs(interaction.final))
    if weakest < _WEAK_U * hopping:
        yield (
            f'"nca" expands around the isolated atom, and is poor at |U| = {weakest:g}, below '
            f'{_WEAK_U * hopping:.3g} on this lattice; at a weak U use "second-born"'
        )
    half_gap = (abs(interaction.initial) - _CRITICAL_U * hopping) / 2
    if problem.density is None:
        doped = abs(problem.mu - problem.crystal.energies[0].initial) > max(half_gap, 0)
    else:
        doped = problem.density != 0.5
    # An attractive U binds the added carriers in pairs, and an order opens a gap of its own.
    metallic = (doped and interaction.initial > 0) or (half_gap < 0 and not problem.order)
    if metallic and problem.beta * hopping > _COLD:
        yield (
            f'the thermal state is likely a metal, and "nca" misses the Fermi liquid that forms '
            f"beyond beta = {_COLD / hopping:.3g}: its spectrum near μ is not to be trusted"
        )
