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
    if deck.crystal is not None or model.lattice not in ("hypercubic", "bethe"):
        name = "crystal" if deck.crystal is not None else model.lattice
        hoppings = _bonds(crystal, crystal.largest_hoppings, "hopping")
        lines["lattice"] = f"{name}; in a cell {crystal.orbitals} orbital(s) and {hoppings}"
        bands = crystal.bands(_sampled_momenta(model.size or []))
        lines["bands"] = f"free, from about {bands.min():.3g} to {bands.max():.3g}"
        lines["bands"] += f", with mu = {model.mu:g}" if model.density is None else ""
    if model.V is not None:
        lines["V"] = f"in a cell {_bonds(crystal, crystal.pairs, 'pair')}"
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


def _sampled_momenta(size: list[int]) -> np.ndarray:
    """The grid, or one of `_MOST_STEPS` along a longer axis, as (point, axis) in radians."""
    steps = np.minimum(size, _MOST_STEPS)
    return 2 * np.pi * np.indices(tuple(steps)).reshape(len(steps), -1).T / steps
