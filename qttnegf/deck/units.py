"""Values with units, such as "12 fs", as numbers in the units of a model.

A model has ħ = e = k_B = 1, so its units of energy and of length fix all others. Pint reads the
names of units, and is imported only for a deck that has such a value.
"""

import math
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

from qttnegf.deck.mistakes import shown
from qttnegf.errors import InputError

# These follow from constants that the SI defines exactly.
HBAR = 6.62607015e-34 / (2 * math.pi * 1.602176634e-19) * 1e15
"""In eV fs."""
_BOLTZMANN = 1.380649e-23 / 1.602176634e-19
"""In eV/K."""
_MILLIJOULES_PER_SQUARE_CM = 1.602176634
"""In one eV/Å²."""
EPSILON_0_C = 137.035999177 / (4 * math.pi)
"""ε₀c = 1/(4πα) in the units of any model, with the α of CODATA 2022."""

# Rounding makes "2100 meV" the very number that "2.1 eV" is, so that a run resumes under either.
_DIGITS = 13
_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
# Pint would evaluate any arithmetic, so it gets only a few names with small powers.
_FACTOR = r"(?:[^\W\d_¹²³]|°)[^\W\d¹²³]{0,30}(?:(?:\^|\*\*)?-?[1-4]|⁻?[¹²³])?"
_UNIT = rf"(?:1?\s*/\s*)?{_FACTOR}(?:(?:\s*[/*·]\s*|\s+){_FACTOR}){{0,3}}"
_QUANTITY = re.compile(rf"((?>{_NUMBER}))?\s*({_UNIT})")
_ALIASES = ("Ha = hartree", "Ang = angstrom", "Angstrom = angstrom", "Bohr = bohr")


@dataclass(frozen=True)
class Units:
    """What one unit of a model is in the laboratory."""

    electron_volts: float
    angstroms: float | None = None

    @property
    def femtoseconds(self) -> float:
        return HBAR / self.electron_volts

    @property
    def kelvins(self) -> float:
        return self.electron_volts / _BOLTZMANN

    @property
    def megavolts_per_cm(self) -> float | None:
        return self.angstroms and 100 * self.electron_volts / self.angstroms

    @property
    def millijoules_per_square_cm(self) -> float | None:
        scale = _MILLIJOULES_PER_SQUARE_CM * self.electron_volts
        return self.angstroms and scale / self.angstroms**2


@dataclass(frozen=True)
class Kind:
    """What a key measures: energy^`energy` length^`length`, once constants of nature are 1."""

    name: str
    examples: str
    unit: str
    """Its unit in a model whose energies are in eV and whose lengths are in Å."""
    energy: int = 0
    length: int = 0


ENERGY = Kind("an energy", '"0.4 eV"', "eV", energy=1)
FREQUENCY = Kind("a frequency", '"2.1 eV", "800 nm" or "30 THz"', "eV", energy=1)
TEMPERATURE = Kind("a temperature", '"300 K"', "eV", energy=1)
INVERSE_ENERGY = Kind("an inverse energy", '"40 / eV"', "1/eV", energy=-1)
TIME = Kind("a time", '"12 fs"', "hbar/eV", energy=-1)
LENGTH = Kind("a length", '"3.8 angstrom"', "angstrom", length=1)
FIELD = Kind("an electric field", '"15 MV/cm"', "V/angstrom", energy=1, length=-1)
FLUENCE = Kind("a fluence", '"1 mJ/cm^2"', "eV/angstrom^2", energy=1, length=-2)
ANGLE = Kind("an angle", '"90 deg"', "radian")

# The range of each unit catches slips such as MeV for meV, or the astronomical "au".
_UNIT_KEYS = {"energy_unit": (ENERGY, 1e-15, 1e4), "length_unit": (LENGTH, 1e-3, 1e6)}


def has_unit(text: str) -> bool:
    """Whether a text is meant as a number with a unit."""
    return bool(re.match(r"\s*[+−-]?\.?\d", text)) and not re.fullmatch(_NUMBER, text.strip())


def number(text: str, kind: Kind, units: Units | None) -> float:
    """A bare number as it is, or one with a unit of this kind in the model's `units`."""
    if re.fullmatch(_NUMBER, text.strip()):
        return float(text)
    value = _in_electron_volts_and_angstroms(text, kind)
    if kind.energy:
        if units is None:
            raise InputError(
                "the model's units are not known; give a bare number, or set "
                'model.energy_unit, as in "1 eV"'
            )
        value /= units.electron_volts**kind.energy
    if kind.length:
        if units is None or units.angstroms is None:
            raise InputError(
                "the model's unit of length is not known; give a bare number, or set "
                'model.length_unit, as in "3.8 angstrom"'
            )
        value /= units.angstroms**kind.length
    return float(f"{value:.{_DIGITS}g}")


def known_units(model: Mapping[str, Any], from_wannier90: bool) -> Units | None:
    """Those that the keys of [model] or the files of Wannier90 give."""
    found = {key: _unit_of(key, model[key]) for key in _UNIT_KEYS if model.get(key) is not None}
    for key, value in found.items():
        if from_wannier90 and value != 1:
            raise _wrong(key, model[key], "a Wannier90 model is in eV and Å; remove this key")
    if from_wannier90:
        return Units(1.0, 1.0)
    if "energy_unit" not in found and found:
        raise _wrong("length_unit", model["length_unit"], "give model.energy_unit beside it")
    return Units(found["energy_unit"], found.get("length_unit")) if found else None


def spelt_unit(key: str, given: Any) -> str:
    """`energy_unit` or `length_unit` as a run stores it, which can be read without Pint."""
    return f"{_unit_of(key, given):.{_DIGITS}g} {_UNIT_KEYS[key][0].unit}"


def _unit_of(key: str, given: Any) -> float:
    kind, least, most = _UNIT_KEYS[key]
    if not isinstance(given, str):
        raise _wrong(key, given, f"give {kind.name} with its unit, as in {kind.examples}")
    try:
        value = float(f"{_in_electron_volts_and_angstroms(given, kind):.{_DIGITS}g}")
    except InputError as error:
        raise _wrong(key, given, str(error)) from None
    if not least <= value <= most:
        raise _wrong(key, given, f"this is {value:.3g} {kind.unit}; give {least:g} to {most:g}")
    return value


def _wrong(key: str, given: Any, remedy: str) -> InputError:
    return InputError(f"model.{key} = {shown(given)}: {remedy}")


def _in_electron_volts_and_angstroms(text: str, kind: Kind) -> float:
    text = unicodedata.normalize("NFC", text).strip().replace("−", "-")
    match = _QUANTITY.fullmatch(text) if len(text) < 200 else None
    if not match:
        raise InputError(f"write {kind.name} as a number and its unit, as in {kind.examples}")
    value, name = float(match[1] or 1), match[2]
    if name == kind.unit:  # as in a stored deck
        return value
    registry, unit = _registry(), _unit(name)
    quantity = registry.Quantity(value, unit)
    if kind is TEMPERATURE and quantity.check("[temperature]"):
        quantity = quantity.to("kelvin") * registry.boltzmann_constant
    elif kind is FREQUENCY:
        quantity = _photon_energy(quantity)
    if not quantity.is_compatible_with(kind.unit):
        raise InputError(
            f'"{name}" ({unit}) is not the unit of {kind.name}; give one such as {kind.examples}'
        )
    return float(quantity.m_as(kind.unit))


def _photon_energy(quantity: Any) -> Any:
    """Of a wavelength, a wave number or a frequency. Anything else stays as it is."""
    registry, name = _registry(), str(quantity.units)
    h, c = registry.planck_constant, registry.speed_of_light
    if quantity.check("[length]"):
        if quantity.magnitude <= 0:
            raise InputError("a wavelength must be positive")
        return h * c / quantity
    if quantity.check("1/[length]"):
        return h * c * quantity
    if not quantity.check("1/[time]"):
        return quantity
    # Pint takes neither a cycle nor a radian as a dimension, so only the name tells ν from ω.
    if "hertz" in name:
        return h * quantity
    if "radian" in name:
        return registry.hbar * quantity
    raise InputError('this may count cycles or radians; give it in "THz" or in "rad/fs"')


@cache
def _unit(name: str) -> Any:
    from pint import PintError

    spelt = re.sub(r"(?<=[^\W\d])(-?\d)", r"^\1", name)  # cm2 and cm-1
    try:
        return _registry().parse_units("1" * spelt.startswith("/") + spelt)
    except (PintError, ValueError, TypeError):
        raise InputError(
            f'"{name}" is not a known unit; mind the letter case, as in eV, fs, K and MV/cm'
        ) from None


@cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry()
    for alias in _ALIASES:
        registry.define(alias)
    return registry
