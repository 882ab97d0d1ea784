"""The thermal state with orbitals, orders and baths, against Fermi functions and BCS theory."""

import numpy as np
import pytest
from closed_forms import free
from matplotlib.figure import Figure
from scipy.optimize import brentq, fsolve
from scipy.special import expit

import qttnegf
from qttnegf.figures import response

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

FREE = {"kind": "hubbard", "approximation": "hartree-fock", "U": 0.0, "beta": 2.0}
BORN = FREE | {"approximation": "second-born", "U": 1.0}
BAND = -2 * np.cos(2 * np.pi * np.arange(8) / 8)


def quench(initial, final):
    return {"shape": "quench", "initial": initial, "final": final}


@pytest.fixture
def thermal(tmp_path):
    """The columns `run` and `thermal` of a deck, by quantity."""

    def columns(model, t_max=0.5, tolerance=1e-5, **more):
        tables = {"model": model, "solver": {"t_max": t_max, "tolerance": tolerance}} | more
        table = qttnegf.run(qttnegf.deck_from_dict(tables), tmp_path, quiet=True).thermal()
        return (dict(zip(table["quantity"], table[n], strict=True)) for n in ("run", "thermal"))

    return columns


def test_a_quenched_level_gives_the_fermi_function_of_the_new_bands(thermal):
    crystal = {
        "vectors": [[1.0]],
        "orbitals": [{"position": [0.0], "energy": quench(0.0, 1.5)}, {"position": [0.5]}],
        "hoppings": [{"from": 0, "to": 1, "cell": [c], "amplitude": -1.0} for c in (0, -1)],
    }
    own, found = thermal(FREE | {"size": [4], "density": 0.3}, crystal=crystal)
    after = 0.75 + np.outer([-1, 1], np.hypot(0.75, BAND[:4])).ravel()
    mu = brentq(lambda mu: expit(-2 * (BAND - mu)).mean() - 0.3, -3, 3)
    energy = 2 * np.mean(BAND * expit(-2 * (BAND - mu))) + 1.5 * 0.3

    def mismatch(unknown):
        filling = expit(-unknown[0] * (after - unknown[1]))
        return filling.mean() - 0.3, 2 * np.mean(after * filling) - energy

    assert own["mu"] == pytest.approx(mu, abs=1e-5)
    assert [found["beta"], found["mu"]] == pytest.approx(fsolve(mismatch, [1, 0]), abs=1e-4)
    assert found["n_0"] < 0.25 < 0.35 < found["n_1"]


def test_a_doped_metal_quenched_to_attraction_has_the_ordered_state_of_bcs(thermal):
    model = FREE | {"size": [8], "beta": 5.0, "density": 0.4, "U": quench(0.0, -3.0)}
    with pytest.warns(UserWarning, match="by symmetry none can arise"):
        own, found = thermal(model, order={"kind": "superconducting"})

    def mismatch(unknown):
        beta, mu, order = unknown
        level = BAND - 3.0 * (0.4 - 0.5) - mu
        excitation = np.hypot(level, 3.0 * order)
        response = np.tanh(beta * excitation / 2) / (2 * excitation)
        filling = 0.5 - level * response
        energy = 2 * np.mean(BAND * filling) - 3.0 * ((0.4 - 0.5) ** 2 + order**2)
        return 3.0 * response.mean() - 1, filling.mean() - 0.4, energy - own["e_total"]

    expected = fsolve(mismatch, [3.0, -0.2, 0.2])
    assert own["order"] < 1e-5 and expected[2] > 0.1
    assert [found[name] for name in ("beta", "mu", "order")] == pytest.approx(expected, abs=1e-4)


def test_a_pairing_field_keeps_mu_in_place_of_the_density(thermal):
    order = {"kind": "superconducting", "field": quench(0.0, 0.5)}
    own, found = thermal(FREE | {"size": [8], "mu": 0.7}, order=order)
    level = BAND - 0.7
    excitation, start = np.hypot(level, 0.5), np.mean(level * np.tanh(level))
    beta = brentq(lambda b: np.mean(excitation * np.tanh(b * excitation / 2)) - start, 0.1, 9)
    assert [found["beta"], found["mu"]] == pytest.approx([beta, 0.7], abs=1e-4)
    assert abs(found["density"] - own["density"]) > 1e-3


def test_a_run_that_has_relaxed_has_the_temperature_of_its_bath(thermal):
    bath = {"kind": "electron", "coupling": 1.5, "bandwidth": 12.0}
    model = FREE | {"size": [4], "beta": 1.3, "mu": 0.4, "U": quench(3.0, 0.0)}
    own, found = thermal(model, t_max=8.0, tolerance=1e-4, bath=bath)
    assert "heat" not in own and found == pytest.approx(own, abs=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "more"),
    [
        (BORN | {"lattice": "bethe", "mu": 0.3}, {}),
        (BORN | {"size": [4], "U": 3.0, "beta": 6.0}, {"order": {"kind": "antiferromagnetic"}}),
        (
            {"kind": "hubbard", "approximation": "rpa", "spins": 1, "V": 0.5, "beta": 1.5}
            | {"size": [4], "density": 0.4},
            {"bath": {"kind": "phonon", "coupling": 0.3, "frequency": 1.0}},
        ),
    ],
)
def test_a_run_in_equilibrium_is_its_own_thermal_state(thermal, model, more):
    own, found = thermal(model, tolerance=1e-4, **more)
    assert found == pytest.approx(own, abs=1e-4) and own.get("order", 1.0) > 0.1


def test_an_empty_band_has_no_temperature(thermal):
    with pytest.warns(UserWarning, match="all empty or all full"):
        _, found = thermal(FREE | {"size": [2], "mu": -30.0})
    assert np.isnan(found["beta"])


def test_the_figure_shows_an_order_that_only_the_thermal_state_has():
    results, times = free(t_max=1.0), np.linspace(0, 1, 3)
    history = {"t": times, "order": 0 * times, "j_x": 1e-16 * times}
    table = {"quantity": np.array(["beta", "order", "j_x"]), "thermal": np.array([2.0, 0.3, 0.0])}
    [[panel]] = response.thermal(results, table, history)
    panel(axes := Figure().add_subplot())
    assert axes.get_ylabel() == "order" and axes.get_ylim()[1] > 0.3
