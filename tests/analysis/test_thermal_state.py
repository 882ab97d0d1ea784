"""The thermal state of a run's energy, against Fermi functions and against runs in equilibrium."""

import numpy as np
import pytest
from click.testing import CliRunner
from closed_forms import HOLSTEIN, free, tables
from scipy.optimize import fsolve
from scipy.special import expit

import qttnegf
from qttnegf.analysis import equilibrium, thermal
from qttnegf.analysis.results import AnalysisWarning
from qttnegf.cli.analyze import analyze

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

LOOSE = {"tolerance": 1e-4}


def columns(table):
    return (dict(zip(table["quantity"], table[name], strict=True)) for name in ("run", "thermal"))


def kicked(potential, **changes):
    """A free chain whose momenta a kick has shifted by `potential`."""
    kick = {"shape": "table", "times": [0, 1], "values": [potential] * 2, "polarization": [1.0]}
    return qttnegf.Run(free(t_max=3.0, pulse=kick, solver=LOOSE, **changes))


def test_a_kicked_free_chain_heats_to_the_fermi_function_of_its_energy():
    own, found = columns(kicked(0.7, size=[32], mu=-0.6).thermal())
    band = -2 * np.cos(2 * np.pi * np.arange(32) / 32)
    start = expit(-2.0 * (band + 0.6))

    def mismatch(unknown):
        filling = expit(-unknown[0] * (band - unknown[1]))
        return np.mean(filling - start), np.mean(band * (filling - np.cos(0.7) * start))

    assert [found["beta"], found["mu"]] == pytest.approx(fsolve(mismatch, [1, -1]), abs=1e-4)
    assert (own["beta"], own["mu"]) == (2.0, -0.6)
    assert abs(own["j_x"]) > 0.1 and found["j_x"] == pytest.approx(0, abs=1e-9)


def test_a_leftover_flux_through_a_small_ring_is_reported():
    with pytest.warns(AnalysisWarning, match="vector potential of 0.7"):
        kicked(0.7, size=[4]).thermal()


def test_an_inverted_band_has_no_temperature():
    with pytest.warns(AnalysisWarning, match="no positive temperature .* inverted"):
        own, found = columns(kicked(2.5).thermal())
    assert own["e_kin"] > 0 and np.isnan(list(found.values())).all()


def test_a_quench_has_the_energy_of_a_run_that_starts_in_its_thermal_state(tmp_path):
    quench = {"shape": "quench", "initial": 0.0, "final": 1.5}
    deck = qttnegf.deck_from_dict(tables(t_max=1.0, size=[4], U=quench, solver=LOOSE))
    run = qttnegf.run(deck, tmp_path / "quench", quiet=True)
    words = ["thermal", str(tmp_path / "quench"), "--plot", str(tmp_path / "figure.svg")]
    printed = CliRunner().invoke(analyze, words, catch_exceptions=False).stdout.splitlines()
    assert printed[0] == "quantity,run,thermal" and (tmp_path / "figure.svg").exists()
    found = {name: float(value) for name, _, value in (line.split(",") for line in printed[1:])}
    assert list(found)[:3] == ["beta", "mu", "density"] and found["beta"] < 1.9
    deck = qttnegf.deck_from_dict(tables(t_max=1.0, size=[4], U=1.5, beta=found["beta"]))
    direct = qttnegf.run(deck, tmp_path / "direct", quiet=True).observables([1.0])
    assert direct["e_total"] == pytest.approx(run.observables([1.0])["e_total"], abs=1e-4)
    assert direct["double_occupation"] == pytest.approx(found["double_occupation"], abs=1e-4)


def test_a_doped_run_in_equilibrium_is_its_own_thermal_state(tmp_path):
    deck = tables(HOLSTEIN, t_max=1.0, size=[3], g=0.3, mu=0.4, beta=1.5, solver=LOOSE)
    own, found = columns(qttnegf.run(qttnegf.deck_from_dict(deck), tmp_path, quiet=True).thermal())
    assert found == pytest.approx(own, abs=1e-4)


def test_a_ground_state_does_not_fix_the_temperature():
    with pytest.warns(AnalysisWarning, match="uncertain"):
        qttnegf.Run(free(t_max=1.0, size=[2], beta=8.0, solver=LOOSE)).thermal()


@pytest.mark.parametrize(("t_max", "expected"), [(1.0, 1.5), (5.0, 3.0)])
def test_a_ramp_is_frozen_where_the_run_ends(t_max, expected):
    ramp = {"shape": "ramp", "initial": 1.0, "final": 3.0, "duration": 3.0}
    results = free(t_max=t_max, U=ramp)
    frozen = equilibrium.final_tables(results, equilibrium.state_at(results, t_max))
    assert frozen["model"]["U"] == pytest.approx(expected)


def test_the_search_steps_back_from_an_instability():
    def excess(target):
        def at(beta):
            if beta > 3.0:
                raise qttnegf.NotConverged("unstable")
            return 1 / beta - 1 / target

        return at

    assert thermal._inverse_temperature(excess(2.7), 1.0, 1e-4) == pytest.approx(2.7)
    assert thermal._inverse_temperature(excess(2.7), 16.0, 1e-4) == pytest.approx(2.7)
    with pytest.raises(thermal._NoFit, match="unstable"):
        thermal._inverse_temperature(excess(5.0), 1.0, 1e-4)
