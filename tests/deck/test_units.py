"""Decks in laboratory units, against numbers worked out in SI from CODATA's constants."""

import re
import subprocess
import sys

import numpy as np
import pytest
import tomli_w
from click.testing import CliRunner
from scipy import constants as si
from wannier_files import write_model

import qttnegf
from qttnegf.cli.check import check
from qttnegf.deck import deck_from_dict, load_deck, load_sweep
from qttnegf.deck.load import assign
from qttnegf.errors import InputError

JOULES, METRES = 0.4 * si.e, 3.8e-10
SECONDS, VOLTS_PER_METRE = si.hbar / JOULES, 0.4 / METRES
FS = 1e-15 / SECONDS


def tables(**changes):
    model = {"kind": "hubbard", "approximation": "gw", "size": [3], "temperature": "900 K"}
    model |= {"energy_unit": "400 meV", "length_unit": "0.38 nm", "mu": "-0.1 eV"}
    model["U"] = {"shape": "ramp", "initial": 0, "final": "0.6 eV", "duration": "2 fs"}
    pulse = {"shape": "gaussian", "amplitude": "15 MV/cm", "frequency": "800 nm", "phase": "90 deg"}
    pulse |= {"center": "3 fs", "fwhm": "1.2 fs", "polarization": [1.0]}
    found = {"model": model, "pulse": pulse, "solver": {"t_max": "5 fs", "tolerance": 1e-3}}
    for key, value in changes.items():
        assign(found, key.replace("__", "."), value)
    found["pulse"] = pulse  # which `assign` has put in a list
    return {name: {k: v for k, v in t.items() if v is not None} for name, t in found.items()}


def deck(**changes):
    return deck_from_dict(tables(**changes))


def test_a_deck_in_units_equals_its_bare_twin(tmp_path):
    model = {"kind": "hubbard", "approximation": "gw", "size": [3], "mu": -0.25}
    model["beta"] = JOULES / (si.k * 900)
    model["U"] = {"shape": "ramp", "initial": 0, "final": 1.5, "duration": 2 * FS}
    pulse = {"shape": "gaussian", "amplitude": 15e8 / VOLTS_PER_METRE, "phase": np.pi / 2}
    pulse |= {"frequency": 2 * np.pi * si.c / 800e-9 * SECONDS, "polarization": [1.0]}
    pulse |= {"center": 3 * FS, "width": 1.2 * FS / np.sqrt(2 * np.log(2))}
    bare = {"model": model, "pulse": pulse, "solver": {"t_max": 5 * FS, "tolerance": 1e-3}}
    runs = [
        qttnegf.run(found, tmp_path / name, quiet=True)
        for name, found in (("units", deck()), ("bare", deck_from_dict(bare)))
    ]
    ours, theirs = (run.observables([0.0, 1.5, 3.0]) for run in runs)
    for name in theirs:
        assert ours[name] == pytest.approx(theirs[name], abs=1e-6)
    stored = qttnegf.open_run(tmp_path / "units").deck
    assert stored == deck() and runs[1].deck.units is None
    assert (stored.units.femtoseconds, stored.units.angstroms) == pytest.approx((1 / FS, 3.8))


@pytest.mark.parametrize(
    "text, joules",
    [
        ("2.1 eV", 2.1 * si.e),
        ("2100meV", 2.1 * si.e),
        ("30 THz", si.h * 30e12),
        ("1.55 µm", si.h * si.c / 1.55e-6),
        ("2 rad/fs", si.hbar * 2e15),
        ("1600 cm^-1", si.h * si.c * 1.6e5),
        ("1600 cm-1", si.h * si.c * 1.6e5),
        ("1600 1/cm", si.h * si.c * 1.6e5),
        ("5e-2 Ha", 0.05 * si.value("Hartree energy")),
    ],
)
def test_a_frequency_may_be_an_energy_a_wavelength_or_a_rate(text, joules):
    assert deck(pulse__frequency=text).pulse[0].frequency == pytest.approx(joules / JOULES, 1e-9)


@pytest.mark.parametrize(
    "key, value, beta",
    [
        ("temperature", "25 meV", 16.0),
        ("temperature", 0.125, 8.0),
        ("temperature", "26.85 degC", JOULES / (si.k * 300)),
        ("beta", "40 / eV", 16.0),
    ],
)
def test_forms_of_the_temperature(key, value, beta):
    found = deck(**{"model__temperature": None, f"model__{key}": value})
    assert found.model.beta == pytest.approx(beta, 1e-10)


@pytest.mark.parametrize("envelope", ["field", "potential"])
@pytest.mark.parametrize("shape", ["gaussian", "box"])
def test_the_field_has_the_fluence_that_was_asked_for(shape, envelope):
    keys = {"shape": shape, "envelope": envelope, "polarization": [2.0], "amplitude": None}
    found = deck(**{f"pulse__{k}": v for k, v in (keys | {"fluence": "1 mJ/cm²"}).items()})
    times = np.linspace(-10, 15, 20001)
    field = found.problem().field.electric(times)[:, 0] * VOLTS_PER_METRE
    joules_per_square_metre = si.epsilon_0 * si.c * np.trapezoid(field**2, times * SECONDS)
    assert joules_per_square_metre == pytest.approx(10.0, 1e-8)


@pytest.mark.parametrize("shape, fwhm", [("gaussian", 2.0), ("box", 0.5), ("box", 30.0)])
def test_the_intensity_has_fallen_to_half_at_the_fwhm(shape, fwhm):
    flat = {"pulse__frequency": 0, "pulse__phase": 1.0, "pulse__center": 0}
    field = deck(pulse__shape=shape, pulse__fwhm=fwhm, **flat).problem().field
    middle, side = field.electric([0, fwhm / 2])[:, 0]
    assert (side / middle) ** 2 == pytest.approx(0.5)


def test_tables_and_crystals_take_units(tmp_path):
    (tmp_path / "field.csv").write_text("0,0\n1,2\n2,0\n")
    found = tables(model__U={"shape": "table", "times": ["0 fs", "2 fs"], "values": [0, "1 eV"]})
    found["pulse"] = {"shape": "table", "file": "field.csv", "polarization": [1.0]}
    found["pulse"] |= {"time_unit": "fs", "value_unit": "MV/cm"}
    hopping = {"from": 0, "to": 0, "cell": [1], "amplitude": ["-0.2 eV", "100 meV"]}
    found["crystal"] = {
        "vectors": [["7.6 A\u030a"]],
        "orbitals": [{"position": [0], "energy": "1 eV"}],
    }
    found["crystal"]["hoppings"] = [hopping]
    read = deck_from_dict(found, tmp_path)
    assert read.model.U.times + read.model.U.values == pytest.approx([0, 2 * FS, 0, 2.5])
    assert read.pulse[0].times == pytest.approx([0, FS, 2 * FS])
    assert read.pulse[0].values == pytest.approx([0, 2e8 / VOLTS_PER_METRE, 0])
    assert (read.crystal.vectors, read.crystal.hoppings[0].value) == ([[2.0]], -0.5 + 0.25j)
    assert deck_from_dict(read.resolved()) == read
    hopping["scale"] = {"shape": "quench", "initial": 1, "final": "2 eV"}
    with pytest.raises(InputError, match="hoppings.0.scale = .*pure number"):
        deck_from_dict(found, tmp_path)


@pytest.mark.parametrize(
    "changes, message",
    [
        (
            {"model__mu": "12 fs"},
            'model.mu = "12 fs": "fs" (femtosecond) is not the unit of an energy',
        ),
        ({"model__U__duration": "2 eV"}, 'model.U.duration = "2 eV": "eV" (electron_volt) is not'),
        ({"model__U": "300 K"}, 'model.U = "300 K": "K" (kelvin) is not the unit of an energy'),
        ({"pulse__amplitude": "1 mJ/cm^2"}, "is not the unit of an electric field"),
        ({"pulse__frequency": "2 ev"}, 'pulse.frequency = "2 ev": "ev" is not a known unit'),
        ({"pulse__frequency": "2 /fs"}, "cycles or radians"),
        ({"pulse__frequency": "0 nm"}, "a wavelength must be positive"),
        ({"pulse__center": "1,5 fs"}, "write a time as a number and its unit"),
        ({"pulse__center": "1 fs**9**9**9"}, "write a time as a number and its unit"),
        ({"pulse__polarization": ["1 V/m"]}, "pure number"),
        ({"pulse__width": 1.0}, 'pulse.fwhm = "1.2 fs": this stands in place of width'),
        ({"pulse__fluence": 1.0}, "in place of amplitude"),
        ({"model__beta": 1.0}, "in place of beta"),
        ({"model__temperature": "0 K"}, 'model.temperature = "0 K": give a finite number above 0'),
        ({"model__temperature": "1 nK"}, 'model.temperature = "1 nK": the lowest is'),
        ({"model__energy_unit": None}, "give model.energy_unit beside it"),
        (
            {"model__energy_unit": None, "model__length_unit": None},
            "units are not known; give a bare number, or set model.energy",
        ),
        (
            {"model__length_unit": None},
            'amplitude = "15 MV/cm": the model\'s unit of length is not',
        ),
        ({"model__energy_unit": 0.4}, "model.energy_unit = 0.4: give an energy with its unit"),
        ({"model__energy_unit": "3 nm"}, 'model.energy_unit = "3 nm": "nm" (nanometer) is not'),
        ({"model__length_unit": "7 au"}, 'model.length_unit = "7 au": this is 1.05e+22 angstrom'),
    ],
)
def test_a_wrong_unit_is_refused_by_name(changes, message):
    with pytest.raises(InputError, match=re.escape(message)):
        deck(**changes)


def test_overrides_and_sweeps_take_units(tmp_path):
    (path := tmp_path / "deck.toml").write_text(tomli_w.dumps(tables()))
    assert load_deck(path, ["solver.t_max=8 fs"]).solver.t_max == pytest.approx(8 * FS)
    sweep = load_sweep(path, ['sweep.model.temperature=["100 K", "200 K"]'])
    betas = [found.model.beta for found in sweep.decks().values()]
    assert betas == pytest.approx([JOULES / (si.k * 100), JOULES / (si.k * 200)])


def test_a_wannier90_model_is_in_electron_volts_and_angstroms(tmp_path):
    path = write_model(tmp_path)
    found = load_deck(path, ["model.U=250 meV", "solver.t_max=1 fs"])
    assert (found.model.U, found.solver.t_max) == pytest.approx((0.25, 1e-15 * si.e / si.hbar))
    assert (found.material, deck_from_dict(found.resolved()).units.angstroms) == ("layer", 1.0)
    with pytest.raises(InputError, match="energy_unit = .*a Wannier90 model is in eV and Å"):
        load_deck(path, ["model.energy_unit=0.4 eV"])


def test_check_describes_the_pulse_in_the_units_of_the_laboratory(tmp_path):
    found = tables(pulse__fwhm="12 fs", pulse__center="40 fs", solver__t_max="80 fs")
    (path := tmp_path / "deck.toml").write_text(tomli_w.dumps(found))
    printed = CliRunner().invoke(check, [str(path)]).stdout
    assert "photon energy 1.55 eV (800 nm), fwhm 12 fs, peak field 15 MV/cm" in printed
    # A Gaussian of many cycles has the mean intensity ε₀cE²/2 for 1.0645 of its fwhm.
    expected = si.epsilon_0 * si.c * 15e8**2 / 2 * 12e-15 * np.sqrt(np.pi / np.log(16)) / 10
    assert float(re.search(r"fluence (\S+) mJ/cm", printed)[1]) == pytest.approx(expected, 1e-3)


@pytest.mark.slow
def test_a_stored_deck_does_not_load_pint():
    code = (
        f"import sys, qttnegf; units = qttnegf.deck_from_dict({deck().resolved()!r}).units; "
        "assert units.angstroms == 3.8 and 'pint' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
