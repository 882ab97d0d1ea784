"""A deck's model in a few lines, so that a reader can see whether it was understood as meant."""

import numpy as np

from qttnegf.deck.schema import Deck
from qttnegf.system.bonds import Bonds
from qttnegf.system.crystal import Crystal

_MOST_STEPS = 12  # which meets the usual band edges, at halves and thirds of a reciprocal vector


def model_summary(deck: Deck) -> dict[str, str]:
    """Lines by their headings. What the deck does not use has no line."""
    model, crystal = deck.model, deck.crystal_model()
    parts = [model.kind, model.approximation, "x".join(map(str, model.size or [])) or "bethe"]
    parts += ["spinless"] * (model.spins == 1) + ["local diagrams"] * model.local
    parts += [] if model.density is None else [f"density {model.density:g}"]
    lines = {"model": ", ".join(parts)}
    if units := deck.units:
        lines["units"] = f"energy {units.electron_volts:g} eV, time {units.femtoseconds:.5g} fs"
        lines["units"] += f", length {units.angstroms:g} Å" if units.angstroms else ""
        lines["units"] += f"; beta = {model.beta:.5g} is {units.kelvins / model.beta:.4g} K"
    if deck.crystal is not None or model.lattice not in ("hypercubic", "bethe"):
        name = "crystal" if deck.crystal is not None else model.lattice
        hoppings = _bonds(crystal, crystal.largest_hoppings, "hopping")
        lines["lattice"] = f"{name}; in a cell {crystal.orbitals} orbital(s) and {hoppings}"
        bands = crystal.bands(sampled_momenta(model.size or []))
        lines["bands"] = f"free, from about {bands.min():.3g} to {bands.max():.3g}"
        lines["bands"] += f", with mu = {model.mu:g}" if model.density is None else ""
    files = deck.crystal.files if deck.crystal else None
    if crystal.dipoles:
        lines["dipoles"] = _dipoles(crystal)
    elif files and files.unused:
        lines["dipoles"] = f"off, so {files.unused} lies unused; crystal.dipoles = true reads them"
    if model.charge == -1:
        lines["charge"] = "-1: the carriers are electrons"
    elif files:
        lines["charge"] = "+1: the carriers are positive; for electrons set model.charge = -1"
    if model.double_counting:
        lines["Hartree"] = "double_counting = true: the bands hold the initial mean field already"
    elif files:
        lines["Hartree"] = (
            "double_counting = false: the mean field is added to the files' bands; "
            "true keeps them as they are"
        )
    if model.V is not None:
        lines["V"] = f"in a cell {_bonds(crystal, crystal.pairs, 'pair')}"
    for number, branch in enumerate(deck.phonon):
        frequencies = deck.problem().phonons.on_zone[:, number]
        span = f"from {frequencies.min():.3g} to " * bool(branch.velocity)
        lines[f"phonon {number}"] = f"{branch.kind}, bare frequency {span}{frequencies.max():.3g}"
    if deck.bath:
        lines["baths"] = ", ".join(bath.kind for bath in deck.bath)
    if deck.order is not None:
        lines["order"] = deck.order.kind
    return lines


def _bonds(crystal: Crystal, bonds: Bonds, name: str) -> str:
    """How many there are, without their conjugates, and how long."""
    lengths = np.linalg.norm(crystal.distances(bonds.cells)[bonds.values != 0], axis=-1)
    if not len(lengths):
        return f"no {name}s"
    shortest, longest = f"{lengths.min():.3g}", f"{lengths.max():.3g}"
    reach = shortest if shortest == longest else f"{shortest} to {longest}"
    return f"{len(lengths) // 2} {name}(s) of length {reach}"


def _dipoles(crystal: Crystal) -> str:
    sizes = np.linalg.norm([part.values for part in crystal.dipoles], axis=0)
    count = (np.count_nonzero(sizes) + np.count_nonzero(sizes[0].diagonal())) // 2
    return f"in a cell {count} dipole(s), up to {sizes.max():.3g} long"


def sampled_momenta(size: list[int]) -> np.ndarray:
    """The grid, or one of `_MOST_STEPS` along a longer axis, as (point, axis) in radians."""
    steps = np.minimum(size, _MOST_STEPS)
    return 2 * np.pi * np.indices(tuple(steps)).reshape(len(steps), -1).T / steps
