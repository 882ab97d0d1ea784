"""Checks that the lattice, its size and the polarizations of a deck fit each other."""

import math
from collections.abc import Sequence

from qttnegf.deck.crystal import CrystalTable
from qttnegf.deck.model import MOST_SITES, ModelTable
from qttnegf.deck.pulses import AnyPulse
from qttnegf.deck.table import mistake
from qttnegf.system.presets import PLANAR_POSITIONS

PRESET_KEYS = ("lattice", "hopping", "next_hopping")
"""The keys of [model] that a [crystal] replaces."""


def check_geometry(
    model: ModelTable, crystal: CrystalTable | None, pulses: Sequence[AnyPulse]
) -> None:
    """Raise the first mistake that involves the lattice."""
    for key in PRESET_KEYS:
        if crystal is not None and key in model.model_fields_set:
            remedy = "this key belongs to a preset lattice, which [crystal] replaces; remove one"
            raise mistake(f"model.{key}", remedy)
    if model.lattice == "bethe":
        _check_bethe(model, pulses)
        return
    if model.size is None:
        raise mistake("model.size", "add the number of cells along each lattice vector")

    if crystal is not None:
        owner, orbitals = "the crystal", len(crystal.orbitals)
        axes, components = len(crystal.vectors), len(crystal.vectors[0])
    elif model.lattice in PLANAR_POSITIONS:
        owner, orbitals = f"the {model.lattice} lattice", len(PLANAR_POSITIONS[model.lattice])
        axes = components = 2
    else:
        owner, orbitals = f"size = {model.size}", 1
        axes = components = len(model.size)

    if len(model.size) != axes:
        remedy = f"{owner} needs {axes} of these lengths, one per lattice vector"
        raise mistake("model.size", f"{remedy}, as in {[6] * axes}")
    if (sites := orbitals * math.prod(model.size)) > MOST_SITES:
        raise mistake(
            "model.size",
            f"{sites:,} sites need too much memory (the limit is {MOST_SITES:,} sites); "
            "use a smaller lattice",
        )
    for index, pulse in enumerate(pulses):
        if len(pulse.polarization) != components:
            raise mistake(
                f"pulse.{index}.polarization",
                f"{owner} needs {components} of these numbers, one per Cartesian component, "
                f"as in {[1.0] * components}",
            )


def _check_bethe(model: ModelTable, pulses: Sequence[AnyPulse]) -> None:
    reasons = {
        "size": "is infinite",
        "next_hopping": "has nearest-neighbour hopping only",
        "V": "has a local interaction only",
    }
    for key, reason in reasons.items():
        if key in model.model_fields_set and getattr(model, key) is not None:
            raise mistake(f"model.{key}", f"the Bethe lattice {reason}; remove this key")
    if pulses:
        remedy = "the Bethe lattice has no direction for a field; remove [pulse], or quench instead"
        raise mistake("pulse.0", remedy)
