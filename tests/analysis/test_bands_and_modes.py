"""Band occupations, the excited electrons and the modes of an observable, against closed forms."""

import numpy as np
import pytest
from closed_forms import tables
from scipy.integrate import solve_ivp
from scipy.special import expit

import qttnegf

PULSE = {"shape": "gaussian", "amplitude": 0.8, "frequency": 2.5, "center": 3.0, "width": 0.8}
PULSE |= {"phase": 0.7, "polarization": [1.0]}
IONIC = {
    "vectors": [[1.0]],
    "orbitals": [{"position": [0.0], "energy": -0.7}, {"position": [0.4], "energy": 0.7}],
    "hoppings": [
        {"from": 0, "to": 1, "cell": [0], "amplitude": -1.0},
        {"from": 0, "to": 1, "cell": [-1], "amplitude": -0.6},
    ],
}


def solved(folder, crystal=IONIC, **keys):
    deck = tables(approximation="hartree-fock", **keys) | {"crystal": crystal}
    return qttnegf.run(qttnegf.deck_from_dict(deck), folder / "run", quiet=True)


@pytest.mark.filterwarnings("ignore:the vector potential")
@pytest.mark.parametrize("charge", [1, -1])
def test_pumped_bands_are_those_of_two_level_systems_at_the_shifted_momentum(charge, tmp_path):
    run, end = solved(tmp_path, t_max=3.3, size=[3], pulse=PULSE, mu=0.1, charge=charge), 3.3

    def hamiltonian(p):
        bond = -np.exp(0.4j * p) - 0.6 * np.exp(-0.6j * p)
        return np.array([[-0.7, bond], [np.conj(bond), 0.7]])

    def motion(t, y):
        field = 0.8 * np.exp(-(((t - 3) / 0.8) ** 2)) * np.sin(2.5 * (t - 3) + 0.7)
        return [*(-1j * hamiltonian(y[4].real) @ y[:4].reshape(2, 2)).ravel(), charge * field]

    energies, occupations = run.band_occupations([end])
    for index in range(3):
        k = 2 * np.pi * index / 3
        levels, states = np.linalg.eigh(hamiltonian(k))
        y = solve_ivp(motion, (0, end), [*states.ravel(), k], rtol=1e-8, atol=1e-9).y[:, -1]
        shifted, basis = np.linalg.eigh(hamiltonian(y[4].real))
        filled = np.abs(basis.conj().T @ y[:4].reshape(2, 2)) ** 2 @ expit(-2 * (levels - 0.1))
        assert energies[0, index] == pytest.approx(shifted, abs=1e-5)
        assert occupations[0, index] == pytest.approx(filled, abs=1e-5)
    excited = run.observables([0.0, end])["n_excited"]
    assert excited[1] == pytest.approx(2 * occupations[0, :, 1].mean()) != excited[0]


def test_the_bands_include_the_initial_mean_field(tmp_path):
    ramp = {"shape": "quench", "initial": 0.5, "final": 0.0}
    run = solved(tmp_path, t_max=1.0, size=[4], U=1.0, V=ramp, density=0.45)
    energies, occupations = run.band_occupations([0.0])
    assert occupations == pytest.approx(expit(-2 * (energies - run.mu)), abs=1e-5)
    lesser = run.green([0.6], [0.6], k=[1], orbitals=(0, 1))[1].item()
    assert run.density_matrix([0.6])[0, 1, 0, 1] == pytest.approx(-1j * lesser, abs=1e-5)


def test_modes_are_the_beats_of_a_quenched_dimer(tmp_path):
    level = {"shape": "quench", "initial": 0.0, "final": 1.5}
    dimer = IONIC | {"orbitals": [{"position": [0.0], "energy": level}, {"position": [0.4]}]}
    run = solved(tmp_path, dimer, t_max=40.0, size=[2])
    bonds = np.array([1.6, 0.4])
    omega = np.hypot(1.5, 2 * bonds)
    spectrum, peaks = run.modes("n_0")
    order = np.argsort(-peaks["omega"])
    assert peaks["omega"][order] == pytest.approx(omega, abs=1e-3)
    amplitudes = np.tanh(bonds) * 1.5 * bonds / omega**2 / 2
    assert peaks["amplitude"][order] == pytest.approx(amplitudes, rel=2e-3)
    assert spectrum["amplitude"].max() == pytest.approx(amplitudes.max(), rel=0.01)
    with pytest.warns(UserWarning, match="no oscillation"):
        assert not len(run.modes("density")[1]["omega"])
    with pytest.raises(qttnegf.InputError, match="n_excited"):
        run.modes("order")
