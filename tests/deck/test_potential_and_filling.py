"""The offset that pulses leave in A, fillings by electrons, and the thermal state alone."""

import re

import numpy as np
import pytest
from problems import HUBBARD, problem_of

from qttnegf.deck import deck_from_dict
from qttnegf.deck.advice import deck_warnings
from qttnegf.deck.light import light_summary
from qttnegf.errors import InputError

PULSE = {"amplitude": 0.7, "frequency": 1.3, "center": 10.0, "phase": 0.4, "polarization": [2.0]}
BOX, GAUSSIAN = {"shape": "box", "width": 6.0}, {"shape": "gaussian", "width": 1.2}


def lit(pulse):
    tables = {"model": HUBBARD | {"size": [4]}, "pulse": pulse, "solver": {"t_max": 20.0}}
    return deck_from_dict(tables)


@pytest.mark.parametrize("shape", [GAUSSIAN, BOX, BOX | {"edge": 0.25}])
def test_an_envelope_on_the_potential_gives_that_potential(shape):
    field = lit(PULSE | shape | {"envelope": "potential"}).problem().field
    s, edge = np.linspace(-10, 10, 201), shape.get("edge", 0.1)
    expected = np.exp(-((s / 1.2) ** 2)) * np.cos(1.3 * s + 0.4)
    if shape["shape"] == "box":
        expected = -np.sin(1.3 * s + 0.4) / (1 + np.exp((s - 3) / edge))
        expected /= 1 + np.exp(-(s + 3) / edge)
    assert field.potential(s + 10)[:, 0] == pytest.approx(2 * 0.7 / 1.3 * expected, abs=1e-11)
    assert np.abs(field.electric(s + 10)).max() <= 2 * field.pulses[0].peak


def test_an_envelope_on_the_potential_needs_a_frequency():
    with pytest.raises(InputError, match="pulse.frequency = 0: .*needs a frequency"):
        lit(PULSE | BOX | {"envelope": "potential", "frequency": 0})


def test_check_gives_the_mean_and_the_final_potential():
    def printed(pulse):
        return [float(x) for x in re.findall(r"\[(.*?)\]", light_summary(lit(pulse))["A"])]

    # A constant field from t = 7 to 13 builds up A = −8.4, which then stays.
    assert printed(PULSE | BOX | {"frequency": 0, "phase": 0}) == pytest.approx([-4.2, -8.4])
    flat = {"shape": "table", "times": [-3, 5], "values": [1, 1], "polarization": [1]}
    assert printed(flat) == pytest.approx([-4.375, -5], abs=0.006)
    assert printed(PULSE | BOX | {"envelope": "potential"})[1] == 0 != printed(PULSE | BOX)[1]


def three_bands(gap=3.0, **filling):
    orbitals = [{"position": [n / 3], "energy": gap * n} for n in range(3)]
    hoppings = [{"from": n, "to": n, "cell": [1], "amplitude": -0.5} for n in range(3)]
    crystal = {"vectors": [[1.0]], "orbitals": orbitals, "hoppings": hoppings}
    model = HUBBARD | {"size": [8], "beta": 40.0} | filling
    return deck_from_dict({"model": model, "crystal": crystal, "solver": {"t_max": 1.0}})


def test_electrons_count_both_spins_in_a_cell():
    assert three_bands(electrons=2) == three_bands(density=1 / 3)
    spinless = {"kind": "hubbard", "approximation": "gw", "beta": 1.0, "V": 0.0, "spins": 1}
    model = spinless | {"approximation": "rpa", "lattice": "kagome", "size": [2, 2], "electrons": 2}
    assert problem_of(model).density == 2 / 3
    assert problem_of(HUBBARD | {"lattice": "bethe", "electrons": 0.8}).density == 0.4


@pytest.mark.parametrize(
    "filling, message",
    [
        ({"electrons": 6}, "model.electrons = 6: .* holds 6"),
        ({"electrons": 0}, "model.electrons = 0: .* above 0"),
        ({"electrons": 2, "mu": 0.0}, "in place of model.mu"),
        ({"electrons": 2, "density": 0.3}, "in place of model.density"),
    ],
)
def test_an_impossible_filling_is_refused(filling, message):
    with pytest.raises(InputError, match=message):
        three_bands(**filling)


@pytest.mark.parametrize("density, electrons", [(0.333333, 2), (0.33, 2), (0.6666, 4), (0.667, 4)])
def test_a_rounded_full_band_is_reported(density, electrons):
    [warning] = deck_warnings(three_bands(density=density))
    assert "just misses" in warning and f"electrons = {electrons}" in warning


@pytest.mark.parametrize("keys", [{"electrons": 2}, {"density": 0.3}, {"density": 0.32}])
def test_a_full_band_a_doping_or_a_metal_is_not(keys):
    assert not list(deck_warnings(three_bands(**keys)))
    assert not list(deck_warnings(three_bands(gap=1.0, density=0.333333)))


def test_only_the_causal_solver_takes_the_thermal_state_alone():
    tables = {"model": HUBBARD | {"size": [4]}, "solver": {"t_max": 0}}
    assert deck_from_dict(tables).solver.t_max == 0
    with pytest.raises(InputError, match="the global solver does not take t_max = 0"):
        deck_from_dict(tables | {"solver": {"t_max": 0, "method": "global"}})
