"""Ladders, local self-energies, the Bethe lattice and baths."""

import dataclasses

import numpy as np
import pytest
from protocols import HOLSTEIN, gaussian, health, hubbard, integral, pulse, quench
from scipy.integrate import quad
from scipy.special import expit, j1

import qttnegf
from qttnegf.terms.baths import ElectronBath

ELECTRONS = {"kind": "electron", "coupling": 0.6, "bandwidth": 7.0}
PHONONS = {"kind": "phonon", "coupling": 0.4, "frequency": 0.9}


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        hubbard("t-matrix", size=[4, 3]),
        hubbard("flex", size=[8]),
        hubbard("flex", size=[4, 3], local=True),
        hubbard("t-matrix", lattice="honeycomb", size=[2, 2], local=True),
        hubbard("gw", lattice="bethe"),
    ],
    ids=["t-matrix", "flex", "local flex", "local honeycomb", "bethe"],
)
def test_a_closed_system_keeps_its_energy_and_particles(solve, model):
    result = solve(model | {"mu": -0.4, "U": quench(0.5, 1.5)})
    table = result.observables(np.linspace(0, 3.7, 30))
    assert np.ptp(table["e_int"]) > 0.01
    assert max(np.ptp(table["e_total"]), np.ptp(table["density"])) < 1e-5
    assert health(result).verdict.startswith("healthy")


def test_at_half_filling_pairs_at_u_are_charges_at_minus_u(solve):
    """The particle-hole transformation of one spin turns one ladder into the other."""
    times = np.linspace(0, 3.7, 9)
    pairs = solve(hubbard("t-matrix", size=[8], U=quench(0.5, 1.5)))
    charges = solve(hubbard("gw", size=[8], U=quench(0.5, 1.5)))
    np.testing.assert_allclose(pairs.green(times, times), charges.green(times, times), atol=1e-5)
    ladder, chain = pairs.boson(times, times, k=[1]), charges.boson(times, times, k=[5])
    np.testing.assert_allclose(ladder, -np.array(chain), atol=1e-5)


@pytest.mark.parametrize(
    ("approximation", "u", "message"),
    [
        ("t-matrix", -60.0, 'pair channel .* at q = 0, .* kind = "superconducting"'),
        ("rpa", 60.0, 'spin channel .* at q = 2, .* kind = "antiferromagnetic"'),
    ],
)
def test_an_instability_names_its_channel_its_q_and_an_order(solve, approximation, u, message):
    with pytest.raises(qttnegf.NotConverged, match=message):
        solve(hubbard(approximation, size=[4], U=u, beta=50.0), tolerance=1e-3)


def test_a_dilute_ladder_is_solved_on_wide_panels(solve):
    """Its kernel does not vanish at t = t′, so the diagonal tile cannot be iterated there."""
    model, times = hubbard("t-matrix", size=[8], U=quench(0.0, 3.0), density=0.15), np.arange(9) / 3
    wide, narrow = solve(model, tolerance=1e-4), solve(model, causal={"max_width": 0.3})
    assert np.diff(wide._results.solution.edges)[0] > 0.9
    np.testing.assert_allclose(
        *(run.boson(times, times, k=[1]) for run in (wide, narrow)), atol=1e-4
    )


def test_a_local_self_energy_has_one_boson(solve):
    result = solve(hubbard("gw", size=[6, 6], U=1.0, local=True), t_max=1.0)
    sizes = result._results.solution.compression()
    assert len(sizes["boson.spectral"].points) == 1 < len(sizes["green.spectral"].points)


def test_a_free_bethe_lattice_has_the_semi_elliptic_g(solve):
    model = hubbard("hartree-fock", lattice="bethe", U=0.0, hopping=0.8, mu=0.3)
    result, t = solve(model, t_max=12.0), np.linspace(0.1, 12, 40)
    expected = -1j * np.exp(0.3j * t) * j1(1.6 * t) / (0.8 * t)
    np.testing.assert_allclose(result.green(t, [0.0])[0][:, 0], expected, atol=1e-5)

    def filled(e):
        return np.sqrt(1.6**2 - e**2) / (1.28 * np.pi) * expit(-4 * (e - 0.3))

    table = result.observables([7.0])
    assert table["density"] == pytest.approx(quad(filled, -1.6, 1.6)[0], abs=1e-5)
    assert table["e_kin"] == pytest.approx(
        quad(lambda e: 2 * e * filled(e), -1.6, 1.6)[0], abs=1e-5
    )


@pytest.mark.parametrize(
    ("model", "baths"),
    [
        (hubbard("second-born", U=1.5), [ELECTRONS]),
        (hubbard("hartree-fock", U=1.0), [PHONONS]),
        (HOLSTEIN | {"g": 0.3}, [PHONONS, ELECTRONS, ELECTRONS | {"bandwidth": 2.0}]),
    ],
    ids=["electrons", "phonons", "three"],
)
def test_the_heat_balances_the_energy(solve, model, baths):
    drive, t = pulse(1.0, amplitude=5.0), np.linspace(0, 3.7, 741)
    result = solve(model | {"size": [8], "mu": -0.5}, [drive], bath=baths)
    found = result.observables(t)
    work = integral(gaussian(drive, t)[:, 0] * found["j_x"], t)
    assert found["heat"][-1] > 0.01
    assert np.abs(found["e_total"] - found["e_total"][0] + found["heat"] - work).max() < 1e-5
    assert (np.ptp(found["density"]) > 1e-3) == (ELECTRONS in baths)
    assert health(result).verdict.startswith("healthy")


def test_health_notices_a_bath_that_miscounts(solve, monkeypatch):
    result = solve(hubbard("gw", size=[8], U=1.0, mu=-0.5), [pulse(1.0)], bath=ELECTRONS)
    right = ElectronBath.flows

    def wrong(bath, correlations):
        flows = right(bath, correlations)
        return dataclasses.replace(flows, power=0.9 * flows.power, particles=0.9 * flows.particles)

    monkeypatch.setattr(ElectronBath, "flows", wrong)
    assert "in density_drift, energy_balance;" in health(result).verdict


def test_a_pumped_chain_returns_to_the_temperature_of_its_bath(solve):
    model = hubbard("second-born", size=[8], U=1.0, mu=-0.3, beta=2.0)
    bath, omega = ELECTRONS | {"coupling": 0.8}, np.linspace(-1.5, 1.5, 7)
    result = solve(model, [pulse(1.0, amplitude=6.0)], bath=bath, t_max=36.0, tolerance=1e-4)
    start, hot, end = result.occupations([0.0, 3.0, 36.0])
    assert np.abs(hot - start).max() > 0.05
    assert np.abs(end - start).max() < 1e-4
    spectral, occupied = result.spectrum(26.0, omega, probe=2.0)
    # The probe broadens the Fermi function by 1/(2√2), which moves it by up to 0.03.
    np.testing.assert_allclose(occupied / spectral, expit(-2 * omega), atol=0.04)
