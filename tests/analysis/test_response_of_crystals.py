"""Harmonics and conductivity with several orbitals, against selection rules and Kubo's formula."""

import numpy as np
import pytest
from scipy.special import expit

import qttnegf

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

FREE = {"kind": "hubbard", "approximation": "hartree-fock", "U": 0.0, "beta": 2.0}
# The frequency is far above the bands, so that no ringing between them reaches the next order.
LASER = {"shape": "gaussian", "amplitude": 90.0, "frequency": 30.0, "center": 2.0, "width": 0.5}
KICK = {"shape": "box", "amplitude": 0.006, "frequency": 0.0, "center": 0.5, "width": 0.1}
OMEGA = np.linspace(0, 5, 6)


@pytest.fixture
def solved(tmp_path_factory):
    def solve(model, t_max, tolerance, **more):
        tables = {"model": model, "solver": {"t_max": t_max, "tolerance": tolerance}} | more
        folder = tmp_path_factory.mktemp("run")
        return qttnegf.run(qttnegf.deck_from_dict(tables), folder, quiet=True)

    return solve


def two_site_chain(energy, dimerization, vector=(2.0,)):
    """Equal bonds put an inversion centre on each site, and equal sites put one on each bond."""
    return {
        "vectors": [vector],
        "orbitals": [{"position": [0.0], "energy": energy}, {"position": [0.5], "energy": -energy}],
        "hoppings": [
            {"from": 0, "to": 1, "cell": [0], "amplitude": -1 - dimerization},
            {"from": 1, "to": 0, "cell": [1], "amplitude": -1 + dimerization},
        ],
    }


@pytest.mark.parametrize(("energy", "dimerization"), [(1.0, 0.0), (0.0, 0.5), (1.0, 0.5)])
def test_even_harmonics_need_a_crystal_without_inversion(solved, energy, dimerization):
    model = FREE | {"U": 1.0, "V": 0.5, "size": [3], "density": 0.45}
    pulse = LASER | {"polarization": [1.0]}
    run = solved(model, 4.0, 1e-5, crystal=two_site_chain(energy, dimerization), pulse=pulse)
    intensity = run.harmonics(30.0 * np.arange(1, 6))["intensity"]
    even = intensity[1::2] / intensity[::2].min()
    assert (even > 1).all() if energy and dimerization else (even < 1e-5).all()


@pytest.mark.slow
def test_circular_light_on_a_honeycomb_gives_the_orders_next_to_multiples_of_six(solved):
    pulses = [
        LASER | {"amplitude": 180.0, "polarization": [1.0, 0.0]},
        LASER | {"amplitude": 180.0, "polarization": [0.0, 1.0], "phase": np.pi / 2},
    ]
    model = FREE | {"lattice": "honeycomb", "size": [4, 4], "V": 0.5}
    table = solved(model, 4.0, 1e-5, pulse=pulses).harmonics(30.0 * np.arange(1, 8))
    allowed = np.isin(table["order"], [1, 5, 7])
    assert table["intensity"][~allowed].max() < 1e-4 * table["intensity"][allowed].min()
    assert table["intensity_x"][allowed] == pytest.approx(table["intensity_y"][allowed], rel=1e-2)


def test_two_bands_have_the_conductivity_of_kubo(solved):
    # The chain runs along (0.6, 0.8), so a probe along x sees bonds of length 0.6.
    crystal, model = two_site_chain(0.7, 0.3, (1.2, 1.6)), FREE | {"size": [5], "mu": -1.2}
    probed = solved(model, 10.0, 1e-9, crystal=crystal, pulse=KICK | {"polarization": [2.0, 0.0]})
    reference = solved(model, 10.0, 1e-9, crystal=crystal)
    table = probed.conductivity(reference, OMEGA, damping=1.5)

    z, expected = OMEGA + 1.5j, 0
    for k in np.pi * np.arange(5) / 5:
        terms = np.array([-1.3 * np.exp(1j * k), -0.7 * np.exp(-1j * k)])
        # h and its first two derivatives along the probe.
        h, slope, curvature = (
            np.array([[0, x], [np.conj(x), 0]])
            for x in (terms @ np.array([0.6j, -0.6j]) ** n for n in range(3))
        )
        levels, states = np.linalg.eigh(h + np.diag([0.7, -0.7]))
        filling = expit(-2.0 * (levels + 1.2))
        drude = filling @ (states.conj().T @ curvature @ states).diagonal()
        strength = (filling[0] - filling[1]) * abs(states[:, 0].conj() @ slope @ states[:, 1]) ** 2
        gap = levels[1] - levels[0]
        expected += 1j / z * (drude + strength * 2 * gap / (z**2 - gap**2)) / 5
    assert table["sigma_re"] + 1j * table["sigma_im"] == pytest.approx(expected, rel=1e-3)


def test_a_clean_superconductor_has_all_its_weight_at_zero_frequency(solved):
    model, order = FREE | {"U": -3.0, "beta": 8.0, "size": [8]}, {"kind": "superconducting"}
    probed = solved(model, 6.0, 1e-7, order=order, pulse=KICK | {"polarization": [1.0]})
    reference = solved(model, 6.0, 1e-7, order=order)
    state, table = reference.observables([0.0]), probed.conductivity(reference, OMEGA, damping=2.0)
    assert state["order"] > 0.2
    expected = -state["e_kin"] / (2.0 - 1j * OMEGA)
    assert table["sigma_re"] + 1j * table["sigma_im"] == pytest.approx(expected, rel=1e-4)


def test_a_probe_is_judged_by_the_bonds_along_it(solved):
    model, crystal = FREE | {"size": [2]}, two_site_chain(0.7, 0.3, (20.0, 0.0))
    reference = solved(model, 2.0, 1e-6, crystal=crystal)

    def conductivity(polarization):
        pulse = KICK | {"amplitude": 0.6, "polarization": polarization}
        probed = solved(model, 2.0, 1e-6, crystal=crystal, pulse=pulse)
        return probed.conductivity(reference, OMEGA, damping=5.0)

    with pytest.warns(UserWarning, match="a phase of .* may not be linear"):
        conductivity([1.0, 0.0])
    with (
        pytest.raises(qttnegf.InputError, match="no hopping has a component along the probe"),
        pytest.warns(UserWarning, match="the pulse does not act"),
    ):
        conductivity([0.0, 1.0])


def test_a_reference_must_have_the_same_bath(solved):
    model, bath = FREE | {"size": [2]}, {"kind": "electron", "coupling": 0.3, "bandwidth": 8.0}
    probed = solved(model, 1.0, 1e-3, bath=bath, pulse=KICK | {"polarization": [1.0]})
    with pytest.raises(qttnegf.InputError, match="differ in bath,"):
        probed.conductivity(solved(model, 1.0, 1e-3), OMEGA, damping=5.0)


def test_the_bethe_lattice_has_no_current(solved):
    run = solved(FREE | {"lattice": "bethe"}, 0.5, 1e-3)
    with pytest.raises(qttnegf.InputError, match="Bethe .* no current and no harmonics"):
        run.harmonics(OMEGA)
    with pytest.raises(qttnegf.InputError, match="Bethe .* no current and no conductivity"):
        run.conductivity(run, OMEGA, damping=1.0)
