"""Ordered phases, against the gap equation and against each other."""

import numpy as np
import pytest
from protocols import HOLSTEIN, bond, everything, health, hubbard, pulse, quench, ramp
from scipy.optimize import brentq
from scipy.special import expit

import qttnegf

PAIRING, NEEL, WAVE = ({"kind": k} for k in ("superconducting", "antiferromagnetic", "charge"))
BAND = -2 * np.cos(2 * np.pi * np.arange(64) / 64)
BCS = hubbard("hartree-fock", size=[64], U=-2.0)


def gap_equation(gap, beta, u=2.0):
    energies = np.hypot(BAND, gap)
    return u * np.mean(np.tanh(beta * energies / 2) / (2 * energies)) - 1


CRITICAL_BETA = brentq(lambda beta: gap_equation(1e-12, beta), 1, 50, xtol=1e-13)


@pytest.mark.filterwarnings("ignore:the thermal state has no")
@pytest.mark.parametrize("coldness", [0.5, 0.999, 1.001, 1.2, 20.0])
def test_the_gap_and_the_transition_are_those_of_bcs(solve, coldness):
    beta = coldness * CRITICAL_BETA
    gap = brentq(gap_equation, 1e-9, 2, args=(beta,)) if coldness > 1 else 0.0
    order = solve(BCS | {"beta": beta}, order=PAIRING, t_max=1.0).observables([0.0, 1.0])["order"]
    np.testing.assert_allclose(2.0 * order, gap, atol=1e-5)


def test_at_the_transition_a_run_is_right_or_says_that_it_cannot_be(solve):
    beta = (1 + 1e-11) * CRITICAL_BETA
    try:
        result = solve(BCS | {"beta": beta}, order=PAIRING, t_max=0.1, tolerance=1e-8)
    except qttnegf.NotConverged as failure:
        assert "too close to the transition" in str(failure)
    else:
        gap = brentq(gap_equation, 1e-12, 2, args=(beta,), xtol=1e-15)
        assert result.observables([0.0])["order"] == pytest.approx(gap / 2, abs=1e-8)


@pytest.mark.parametrize(("mu", "branch"), [(0.81, 0.59), (0.826, 0.55), (0.84, 0.19)])
def test_of_two_stable_states_the_more_ordered_one_is_taken(solve, mu, branch):
    """The moment of this doped magnet jumps at μ = 0.827. Its gap equation is iterated from 1."""

    def fillings(order, density):
        energies = np.hypot(BAND[::4], 1.5 * order)
        return energies, *(expit(20 * (mu - 3 * (density - 0.5) + s * energies)) for s in (1, -1))

    order = 1.0
    for _ in range(600):
        density = brentq(lambda n, m=order: np.mean(fillings(m, n)[1:]) - n, 0, 1)
        energies, lower, upper = fillings(order, density)
        order = np.mean(1.5 * order / energies * (lower - upper))
    assert order == pytest.approx(branch, abs=0.01)
    result = solve(
        hubbard("hartree-fock", size=[16], U=3.0, mu=mu, beta=20.0), order=NEEL, t_max=1.0
    )
    assert result.observables([1.0])["order"] == pytest.approx(order, abs=1e-5)


def test_a_small_quench_oscillates_at_twice_the_gap(solve):
    model, t = (
        BCS | {"size": [512], "beta": 100.0, "U": quench(-3.0, -2.98)},
        np.arange(20, 80, 0.1),
    )
    order = solve(model, order=PAIRING, t_max=80.0).observables(t)["order"]
    omega = np.linspace(0.5, 4, 3501)
    power = np.abs(np.exp(1j * np.outer(omega, t)) @ (np.hanning(len(t)) * (order - order.mean())))
    assert omega[power.argmax()] == pytest.approx(2 * 2.98 * order.mean(), rel=0.005)


def test_the_spectrum_shows_the_gap_and_the_anomalous_g_the_order(solve):
    result = solve(BCS | {"U": -4.0, "beta": 50.0}, order=PAIRING, t_max=40.0)
    order = result.observables([20.0])["order"][0]
    omega = np.linspace(0, 3, 601)
    at_fermi_level = result.spectrum(20.0, omega, probe=4.0, k=[16])[0]
    assert omega[at_fermi_level.argmax()] == pytest.approx(4 * order, abs=0.005)
    assert result.spectrum(20.0, [0.0], probe=4.0)[0] < 1e-5
    assert result.green([20.0], [20.0], anomalous=True)[1].item() == pytest.approx(1j * order)


@pytest.mark.slow
@pytest.mark.parametrize(
    "lattice", [{"size": [8]}, {"lattice": "honeycomb", "size": [2, 2]}, {"lattice": "bethe"}]
)
def test_the_antiferromagnet_maps_onto_the_superconductor_and_the_charge_wave(solve, lattice):
    times, model = np.linspace(0, 2, 9), hubbard("second-born", hopping=0.5, beta=6.0) | lattice
    runs = [
        solve(model | {"U": quench(3.0 * sign, 2.4 * sign)}, order=order, t_max=2.0)
        for order, sign in ((NEEL, 1), (PAIRING, -1), (WAVE, -1))
    ]
    magnet, pairs, wave = (run.observables(times) for run in runs)
    assert magnet["order"].min() > 0.3 and np.ptp(magnet["order"]) > 0.01
    for run, other, factor in ((runs[1], pairs, 2), (runs[2], wave, 1)):
        np.testing.assert_allclose(factor * other["order"], magnet["order"], atol=1e-5)
        np.testing.assert_allclose(other["e_total"], magnet["e_total"], atol=1e-5)
        total = other["double_occupation"] + magnet["double_occupation"]
        np.testing.assert_allclose(total, 0.5, atol=1e-5)
        np.testing.assert_allclose(run.green(times, times), runs[0].green(times, times), atol=1e-5)


TWO_BANDS = {
    "vectors": [[1.0]],
    "orbitals": [{"position": [0.0], "energy": -0.2}, {"position": [0.0], "energy": 0.2}],
    "hoppings": [bond(0, 0, [1], amplitude=0.6), bond(1, 1, [1], amplitude=-0.6)],
    "pairs": [bond(0, 1, [0], strength=1.0)],
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "tables"),
    [
        (hubbard("second-born", U=1.5), {"order": NEEL}),
        (hubbard("second-born", U=-1.5), {"order": PAIRING}),
        (hubbard("rpa", U=1.0, V=0.2), {"order": NEEL}),
        (hubbard("rpa", U=0.5, V=0.4), {"order": WAVE}),
        (HOLSTEIN | {"g": 0.3}, {"order": WAVE}),
        (
            hubbard("second-born", U=1.0, V=0.5),
            {"order": {"kind": "excitonic"}, "crystal": TWO_BANDS},
        ),
    ],
)
def test_above_the_transition_the_order_changes_nothing(solve, tmp_path, model, tables):
    model, times = model | {"size": [8], "beta": 1.0, "mu": 0.2}, np.linspace(0, 2.5, 9)
    without = {name: table for name, table in tables.items() if name != "order"}
    with pytest.warns(UserWarning, match="the thermal state has no .* order"):
        allowed = solve(model, [pulse(1.0)], t_max=2.5, **tables)
    plain = solve(model, [pulse(1.0)], t_max=2.5, **without)
    assert "Warning: the thermal state has no" in (tmp_path / "0" / "run.log").read_text()
    found = allowed.observables(times)
    for name, column in (plain.observables(times) | {"order": 0 * times}).items():
        np.testing.assert_allclose(found[name], column, atol=1e-5, err_msg=name)
    np.testing.assert_allclose(allowed.occupations(times), plain.occupations(times), atol=1e-5)
    green = (run.green(times, times, k=[1]) for run in (allowed, plain))
    np.testing.assert_allclose(*green, atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "order"),
    [
        (hubbard("rpa", U=quench(2.5, 2.0)), NEEL),
        (hubbard("second-born", U=quench(-2.5, -2.0)), PAIRING),
        (HOLSTEIN | {"g": quench(1.0, 0.9)}, WAVE),
    ],
)
def test_the_symmetry_of_the_bethe_lattice_changes_nothing(solve, model, order):
    model = model | {"lattice": "bethe", "hopping": 0.5, "beta": 8.0}
    used, unused = (solve(model, order=order, t_max=2.0, symmetry=on) for on in (True, False))
    assert used._results.problem.electrons.real and used.observables([0.0])["order"] > 0.1
    assert np.abs(everything(used, []) - everything(unused, [])).max() < 1e-5


BATH = {"kind": "electron", "coupling": 0.2, "bandwidth": 6.0}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "order", "more"),
    [
        (hubbard("second-born", U=-3.0, density=0.4), PAIRING, {}),
        (hubbard("second-born", U=-3.0, mu=0.2, local=True), PAIRING, {"bath": BATH}),
        (hubbard("rpa", U=3.0), NEEL, {"bath": BATH | {"kind": "electron", "coupling": 0.1}}),
        (hubbard("hartree-fock", U=0.5, V=1.0, density=0.5), WAVE, {}),
        (
            HOLSTEIN | {"g": 0.6},
            WAVE,
            {"bath": {"kind": "phonon", "coupling": 0.1, "frequency": 1}},
        ),
    ],
)
def test_the_energy_balances_with_a_ramped_field(solve, model, order, more):
    model, order = model | {"size": [8], "hopping": 0.5}, order | {"field": ramp(0.1, 0.3)}
    used, unused = (
        solve(model, [pulse(1.0)], order=order, t_max=2.5, tolerance=1e-4, symmetry=on, **more)
        for on in (True, False)
    )
    found = health(used)
    assert np.abs(found.conservation["work"]).max() > 0.02
    assert found.verdict.startswith("healthy")
    assert np.abs(everything(used, [[1], [6]]) - everything(unused, [[1], [6]])).max() < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "order"),
    [
        (hubbard("hartree-fock", U=ramp(0.0, 3.0, 3.0)), NEEL),
        (hubbard("hartree-fock", U=quench(0.0, -3.0), mu=0.3), PAIRING),
    ],
    ids=["magnet", "superconductor"],
)
def test_an_order_that_grows_from_a_seed_keeps_the_tolerance(solve, model, order):
    model, order = model | {"size": [10], "beta": 30.0}, order | {"field": quench(1e-3, 0.0)}
    times = np.linspace(0, 12, 41)
    loose, tight = (
        solve(model, order=order, t_max=12.0, tolerance=tolerance).observables(times)["order"]
        for tolerance in (1e-3, 1e-6)
    )
    assert np.abs(tight).max() > 100 * tight[0] > 0
    assert np.abs(loose - tight).max() < 1e-3
