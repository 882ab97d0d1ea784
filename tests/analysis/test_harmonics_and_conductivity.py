"""The spectra of the current, against Bessel functions, the Drude form and the f-sum rule."""

import numpy as np
import pytest
from click.testing import CliRunner
from closed_forms import free, tables
from scipy.special import jv

import qttnegf
from qttnegf.analysis.results import AnalysisWarning
from qttnegf.cli.analyze import analyze

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

PUMP = {"shape": "gaussian", "amplitude": 2.0, "frequency": 3.0, "center": 1.5, "width": 0.4}
PUMP |= {"polarization": [1.0]}
PROBE = {"shape": "box", "amplitude": 0.002, "frequency": 0.0, "center": 5.0, "width": 0.3}
PROBE |= {"polarization": [1.0]}
LASER = PUMP | {"amplitude": 40.0, "frequency": 16.0, "center": 3.2, "width": 0.8}
OMEGA = np.linspace(0, 4, 9)


def closed(*pulses, t_max=30.0, **changes):
    return qttnegf.Run(free(t_max=t_max, pulse=pulses, **changes))


def solved(folder, *pulses, **changes):
    return qttnegf.run(qttnegf.deck_from_dict(tables(pulse=pulses, **changes)), folder, quiet=True)


def sigma(table):
    return table["sigma_re"] + 1j * table["sigma_im"]


def test_a_free_band_gives_bessel_strengths_for_each_polarization():
    # With A = −a sin Ωt, j = −(e_kin/2) sin(a sin Ωt) along each axis of a square lattice.
    drive = {"shape": "box", "amplitude": 6.0, "frequency": 2.0, "center": 0.0, "width": 200.0}
    run = closed(drive | {"polarization": [1.0, 0.5]}, t_max=6 * np.pi, size=[6, 6])
    order = np.arange(1, 10)
    table, e_kin = run.harmonics(2.0 * order), run.observables([0.0])["e_kin"]
    assert table["order"] == pytest.approx(order)
    for axis, a in (("x", 3.0), ("y", 1.5)):
        expected = (order % 2) * (2.0 * order * e_kin / 2 * jv(order, a) * 3 * np.pi) ** 2
        assert table[f"intensity_{axis}"] == pytest.approx(expected, rel=1e-8, abs=1e-18)
    assert table["intensity"] == pytest.approx(table["intensity_x"] + table["intensity_y"])


def test_an_interacting_chain_radiates_at_odd_orders_only(tmp_path):
    # The pulse is smooth and has many cycles, so that the odd lines end before the even orders.
    run = solved(tmp_path, LASER, t_max=6.4, size=[4], U=1.5, solver={"tolerance": 1e-4})
    intensity = run.harmonics(16.0 * np.arange(1, 6))["intensity"]
    assert intensity[1::2].max() < 1e-5 * intensity[::2].min()


def test_harmonics_need_a_pulse_that_the_window_sees():
    with pytest.raises(qttnegf.InputError, match="no pulse"):
        closed().harmonics([1.0])
    with pytest.raises(qttnegf.InputError, match="too many"):
        closed(PUMP).harmonics([1e9])
    with pytest.warns(AnalysisWarning, match="near an end"):
        closed(PUMP).harmonics([1.0])
    assert np.isnan(closed(PROBE | {"center": 15.0}).harmonics([1.0])["order"]).all()


@pytest.mark.parametrize(
    ("probe", "size"),
    [
        (PROBE, [6]),
        (PROBE | {"polarization": [0.6, -1.2]}, [4, 4]),
        (PUMP | {"amplitude": 0.002, "center": 5.0}, [6]),
    ],
)
def test_a_free_band_has_the_drude_weight_of_its_kinetic_energy(probe, size):
    model = {"size": size, "solver": {"tolerance": 1e-8}}
    reference = closed(**model)
    weight = -reference.observables([0.0])["e_kin"] / len(size)
    table = closed(probe, **model).conductivity(reference, OMEGA, damping=0.7)
    assert sigma(table) == pytest.approx(weight / (0.7 - 1j * OMEGA), rel=1e-6)


def test_after_a_pump_the_drude_weight_is_that_of_the_shifted_band():
    pump = PROBE | {"amplitude": 4.0, "center": 2.0}
    run, reference = closed(pump, PROBE | {"center": 9.0}), closed(pump, PROBE | {"amplitude": 0.0})
    # To second order in the probe, the slope of j(A) is the mean of those at its two ends.
    before, after = (-each.observables([20.0])["e_kin"] for each in (reference, run))
    assert before < -0.8 * reference.observables([0.0])["e_kin"]
    table = run.conductivity(reference, OMEGA, damping=0.7)
    assert sigma(table) == pytest.approx((before + after) / 2 / (0.7 - 1j * OMEGA), rel=1e-3)


@pytest.fixture(scope="module")
def interacting(tmp_path_factory):
    folder, model = tmp_path_factory.mktemp("probes"), {"size": [4], "U": 1.5, "t_max": 3.0}
    kick = {"shape": "table", "times": [0.0, 0.02], "values": [0.5, 0.5], "polarization": [1.0]}
    model["solver"] = {"tolerance": 1e-7}
    return folder, solved(folder / "probed", kick, **model), solved(folder / "reference", **model)


def test_the_f_sum_rule_holds_with_interactions(interacting):
    # ∫ Re σ dω over all ω is −π e_kin at any damping. Beyond the last frequency Re σ falls as 1/ω².
    _, run, reference = interacting
    omega, e_kin = np.linspace(0, 100, 1001), reference.observables([0.0])["e_kin"][0]
    real = run.conductivity(reference, omega, damping=3.0)["sigma_re"]
    total = 2 * (np.trapezoid(real, omega) + real[-1] * omega[-1])
    assert total == pytest.approx(-np.pi * e_kin, rel=1e-3)
    assert real[0] < 0.99 * -e_kin / 3.0, "scattering moves weight out of the Drude peak"


@pytest.mark.parametrize(
    ("pulses", "changes", "message"),
    [
        ((PUMP,), {"beta": 3.0, "mu": 0.1}, "differ in model.beta, model.mu,"),
        ((PUMP | {"amplitude": 2.1},), {}, "more than the probe"),
        ((PUMP, PROBE | {"center": 6.0}), {}, "more than the probe"),
        ((), {}, "more than the probe"),
        ((PROBE, PUMP), {}, "no probe"),
    ],
)
def test_a_reference_may_differ_only_in_the_probe(pulses, changes, message):
    with pytest.raises(qttnegf.InputError, match=message):
        closed(PUMP, PROBE).conductivity(closed(*pulses, **changes), OMEGA, damping=0.7)


@pytest.mark.parametrize(
    ("probe", "omega", "damping", "message"),
    [
        ({"amplitude": 1e-6}, OMEGA, 0.7, "lost in the tolerance .* 9 of 9"),
        ({}, [1.0, 60.0], 0.7, "lost in the tolerance .* 1 of 2"),
        ({}, OMEGA, 0.1, "cut off by t_max"),
        ({"amplitude": 3.0}, OMEGA, 0.7, "may not be linear"),
    ],
)
def test_a_doubtful_conductivity_comes_with_a_warning(probe, omega, damping, message):
    with pytest.warns(AnalysisWarning, match=message):
        closed(PROBE | probe).conductivity(closed(), omega, damping=damping)


@pytest.mark.slow
def test_the_commands_print_and_draw_what_python_gives(interacting, monkeypatch):
    folder, run, reference = interacting
    monkeypatch.chdir(folder)
    with pytest.warns(AnalysisWarning, match="near an end"):
        harmonics = run.harmonics(OMEGA)
    conductivity = run.conductivity(reference, OMEGA, damping=3.0)
    for line, table in (
        ("harmonics probed", harmonics),
        ("conductivity probed --reference reference --damping 3", conductivity),
    ):
        words = f"{line} --omega 0:4:0.5 --plot {line[0]}.svg".split()
        printed = CliRunner().invoke(analyze, words, catch_exceptions=False).stdout.splitlines()
        assert printed[0].split(",") == list(table)
        np.testing.assert_allclose(np.loadtxt(printed[1:], delimiter=",").T, list(table.values()))
        assert "<svg" in (folder / f"{line[0]}.svg").read_text()
