"""Values that depend on time: their formulas, their bounds, and what they leave of the symmetry."""

import numpy as np
import pytest
from problems import HUBBARD, problem_of

from qttnegf.deck import deck_from_dict
from qttnegf.deck.advice import deck_warnings
from qttnegf.errors import InputError

SHAKE = {"shape": "pulse", "base": 1.5, "amplitude": 0.6, "frequency": 2.0, "center": 3.0}
SHAKE |= {"width": 0.8, "phase": 1.0}
TABLE = {"shape": "table", "times": [0.5, 1.0, 2.0, 3.0], "values": [1.0, 1.5, 1.2, -0.4]}
RAMP = {"shape": "ramp", "initial": 0.0, "final": -2.0, "duration": 1.7}
SHAPES = [SHAKE, TABLE, TABLE | {"interpolation": "linear", "initial": 3.0}, RAMP]
TIMES = np.linspace(0.003, 9, 700)


def coupling(shape):
    return problem_of(HUBBARD | {"size": [2], "U": shape}).coupling


def test_a_pulse_follows_its_formula_and_is_thermal_at_its_base():
    found, s = coupling(SHAKE | {"center": 0.2}), TIMES - 0.2
    assert found(TIMES) == pytest.approx(1.5 + 0.6 * np.exp(-(s**2) / 0.64) * np.sin(2 * s + 1))
    assert found.initial == found.final == 1.5 != found(0.0)


def test_a_table_holds_its_ends_and_is_thermal_at_zero():
    found = coupling(TABLE)
    assert found([0, *TABLE["times"], 9]) == pytest.approx([1.0, *TABLE["values"], -0.4])
    assert (found.initial, found.kinks) == (1.0, [0.5, 3.0])
    assert coupling(TABLE | {"times": [-1.0, 0.0, 1.0, 2.0]}).initial == pytest.approx(1.5)


@pytest.mark.parametrize("shape", SHAPES)
def test_rate_bounds_and_breaks_describe_the_values(shape):
    found = -2 * coupling(shape)
    values, (low, high) = found(TIMES), found.bounds
    assert values == pytest.approx(-2 * coupling(shape)(TIMES))
    slopes = (found(TIMES + 1e-6) - found(TIMES - 1e-6)) / 2e-6
    assert found.rate(TIMES) == pytest.approx(slopes, abs=1e-6)
    assert low <= min(values.min(), found.initial) <= max(values.max(), found.initial) <= high
    assert len(found.breaks(1.2, 1.3)) >= 2 and not len(found.breaks(8, 9))
    assert values[-1] == pytest.approx(found.final)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("lattice", ["triangular", "honeycomb"])
def test_band_edges_hold_at_all_times(lattice, shape):
    model = {"size": [6, 6], "lattice": lattice, "hopping": shape, "next_hopping": RAMP}
    problem = problem_of(HUBBARD | model)
    momenta = 2 * np.pi * np.indices((6, 6)).reshape(2, -1).T / 6
    levels = np.linalg.eigvalsh(problem.hamiltonian.hopping(momenta, TIMES[::10]))
    low, high = problem.band_edges
    assert low - 1e-12 <= levels.min() and levels.max() <= high + 1e-12


@pytest.mark.parametrize(
    "along_y, points",
    [(SHAKE, 6), (SHAKE | {"phase": 0.0}, 9), (SHAKE | {"amplitude": -0.6}, 9), (1.5, 9)],
)
def test_a_rotation_is_a_symmetry_only_if_both_bonds_are_shaken_alike(along_y, points):
    hoppings = [
        {"from": 0, "to": 0, "cell": cell, "amplitude": -1.0, "scale": scale}
        for cell, scale in (([1, 0], SHAKE), ([0, 1], along_y))
    ]
    crystal = {"vectors": np.eye(2), "orbitals": [{"position": [0, 0]}], "hoppings": hoppings}
    assert len(problem_of(HUBBARD | {"size": [4, 4]}, crystal=crystal).zone) == points


def test_a_second_hopping_that_is_off_at_both_ends_still_breaks_particle_hole_symmetry():
    model = HUBBARD | {"size": [4], "hopping": SHAKE}
    assert problem_of(model).particle_hole_symmetric
    assert not problem_of(model | {"next_hopping": SHAKE | {"base": 0.0}}).particle_hole_symmetric


def deck(shape, folder="."):
    tables = {"model": HUBBARD | {"size": [2], "U": shape}, "solver": {"t_max": 10.0}}
    return deck_from_dict(tables, folder)


def test_a_table_comes_from_a_file_and_stays_in_the_deck(tmp_path):
    (tmp_path / "u.csv").write_text("t,U\n0.5,1.0\n1.0,1.5\n2.0,1.2\n3.0,-0.4\n")
    found = deck({"shape": "table", "file": "u.csv"}, tmp_path)
    assert found == deck(TABLE) == deck_from_dict(found.resolved())
    with pytest.raises(InputError, match='model.U.file = "v.csv": cannot read'):
        deck({"shape": "table", "file": "v.csv"}, tmp_path)


def test_a_shape_that_may_not_be_meant_is_reported():
    assert not list(deck_warnings(deck(SHAKE)))
    [warning] = deck_warnings(deck(SHAKE | {"center": 0.5}))
    assert "the pulse of model.U is cut off at t = 0" in warning
    with pytest.raises(InputError, match="model.U: the spline swings"):
        deck({"shape": "table", "times": [0, 2, 2.01, 10], "values": [8, 8, 8.5, 8.5]})
