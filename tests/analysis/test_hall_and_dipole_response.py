"""The Hall part of the conductivity, and the response that dipoles give, against closed forms."""

import numpy as np
import pytest

import qttnegf

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

FREE = {"kind": "hubbard", "approximation": "hartree-fock", "spins": 1, "V": 0.0, "beta": 20.0}
KICK = {"shape": "gaussian", "amplitude": 0.005, "frequency": 0.0, "center": 1.0, "width": 0.2}
KICK |= {"phase": np.pi / 2}
OMEGA, DAMPING = np.array([0.0, 1.0, 2.5]), 0.7
VECTORS, POSITIONS = np.array([[1, 0], [0.5, 0.75**0.5]]), np.array([[1, 1], [2, 2]]) / 3
SECOND = [[1, 0], [-1, 1], [0, -1]]
HALDANE = [(0, 1, cell, -1 + 0j) for cell in ([0, 0], [-1, 0], [0, -1])]
HALDANE += [(a, a, cell, 0.2j * (1 - 2 * a)) for a in (0, 1) for cell in SECOND]


@pytest.fixture
def solved(tmp_path_factory):
    def solve(model, crystal, pulse=()):
        solver = {"t_max": 16.0, "tolerance": 1e-7}
        tables = {"model": FREE | model, "crystal": crystal, "pulse": pulse, "solver": solver}
        folder = tmp_path_factory.mktemp("run")
        return qttnegf.run(qttnegf.deck_from_dict(tables), folder, quiet=True)

    return solve


def kubo_hall(length, z):
    """σ_xy(z) of Haldane's model, per site."""
    momenta = 2 * np.pi * np.indices((length, length)).reshape(2, -1).T / length
    parts = np.zeros((3, len(momenta), 2, 2), complex)
    for a, b, cell, value in HALDANE:
        factors = [1, *(1j * (cell + POSITIONS[b] - POSITIONS[a]) @ VECTORS)]
        parts[:, :, a, b] += np.outer(factors, value * np.exp(1j * momenta @ cell))
    h, *velocities = parts + parts.conj().mT
    energies, states = np.linalg.eigh(h)
    v_x, v_y = ((states.conj().mT @ v @ states)[:, 0, 1] for v in velocities)
    gaps = energies[:, 1] - energies[:, 0]
    return np.mean((v_x * v_y.conj()).imag / (gaps**2 - z[:, None] ** 2), axis=1)


@pytest.mark.slow
def test_haldanes_model_has_kubos_hall_conductivity(solved):
    per_area = kubo_hall(60, np.zeros(1)) * 2 / np.linalg.det(VECTORS)
    assert abs(per_area) == pytest.approx(1 / (2 * np.pi))
    crystal = {
        "vectors": VECTORS,
        "orbitals": [{"position": position} for position in POSITIONS],
        "hoppings": [
            {"from": a, "to": b, "cell": cell, "amplitude": [x.real, x.imag]}
            for a, b, cell, x in HALDANE
        ],
    }
    expected, reference = kubo_hall(6, OMEGA + 1j * DAMPING), solved({"size": [6, 6]}, crystal)
    probed = solved({"size": [6, 6]}, crystal, KICK | {"polarization": [0.6, -0.8]})
    table = probed.conductivity(reference, OMEGA, damping=DAMPING)
    np.testing.assert_allclose(table["hall_re"] + 1j * table["hall_im"], expected, atol=5e-5)


def test_an_atom_responds_through_its_dipole_alone(solved):
    """σ_ab = −iz α_ab, with α_ab = d_a d_b*/(Δ − z) + d_a* d_b/(Δ + z), shared by two sites."""
    d, z = np.array([0.3j, 0.5, 0.2]), OMEGA + 1j * DAMPING
    crystal = {
        "vectors": [[10.0, 0.0, 0.0]],
        "orbitals": [{"position": [0.0], "energy": energy} for energy in (-1.0, 1.0)],
        "dipoles": [{"from": 0, "to": 1, "cell": [0], "vector": [[x.real, x.imag] for x in d]}],
    }
    probed = solved({"size": [1]}, crystal, KICK | {"polarization": [0, 1, 0]})
    table = probed.conductivity(solved({"size": [1]}, crystal), OMEGA, damping=DAMPING)
    x, y, across = -0.5j * z * d[1] * (d[:, None] / (2 - z) + d[:, None].conj() / (2 + z))
    for name, expected in {"sigma": y, "hall": x, "hall_x": -across, "hall_y": 0 * z}.items():
        found = table[f"{name}_re"] + 1j * table[f"{name}_im"]
        np.testing.assert_allclose(found, expected, atol=2e-5, err_msg=name)
