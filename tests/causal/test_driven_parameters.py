"""Hoppings, energies and interactions that follow a pulse or a table."""

import numpy as np
import pytest
from protocols import HOLSTEIN, bond, gaussian, health, hubbard, pulse, quench, ramp
from scipy.integrate import quad, solve_ivp
from scipy.special import j1


def shake(base, amplitude, **keys):
    numbers = {"frequency": 3.0, "center": 1.4, "width": 0.6, "phase": 0.4} | keys
    return {"shape": "pulse", "base": base, "amplitude": amplitude} | numbers


def value(shape, t):
    s = t - shape["center"]
    wave = np.sin(shape["frequency"] * s + shape["phase"])
    return shape["base"] + shape["amplitude"] * np.exp(-((s / shape["width"]) ** 2)) * wave


TABLE = {"shape": "table", "times": [0.3, 1.1, 2.0], "values": [1.0, 0.2, 1.4], "initial": 0.8}
TABLE |= {"interpolation": "linear"}


@pytest.mark.filterwarnings("ignore:.*cut off at t = 0")
def test_free_electrons_on_shaken_bonds_follow_the_von_neumann_equation(solve):
    inner, level, light = shake(1.0, 0.5, center=0.5), shake(0.0, 0.7, frequency=1.0), pulse(1.0)
    crystal = {
        "vectors": [[1.0]],
        "orbitals": [{"position": [0.0], "energy": level}, {"position": [0.4]}],
        "hoppings": [
            bond(0, 1, [0], amplitude=-1.2, scale=inner),
            bond(1, 0, [1], amplitude=[-0.7, 0.2], scale=TABLE),
        ],
    }
    run = solve(hubbard("hartree-fock", size=[3], U=0.0), [light], crystal=crystal)
    k = 2 * np.pi * np.arange(3) / 3

    def matrices(first, second, energy, potential):
        """h(k), and the current −∂h/∂A."""
        parts = (
            -1.2 * first * np.exp(-0.4j * potential),
            (-0.7 - 0.2j) * second * np.exp(-1j * k + 0.6j * potential),
        )
        upper = np.multiply.outer([sum(parts), 0.4j * parts[0] - 0.6j * parts[1]], np.eye(2, k=1))
        h, j = upper + upper.conj().mT
        return h + np.diag([energy, 0.0]), j

    def at(t, potential):
        outer = np.interp(t, TABLE["times"], TABLE["values"])
        return matrices(value(inner, t), outer, value(level, t), potential.real)

    def motion(t, y):
        h, rho = at(t, y[0])[0], y[1:].reshape(3, 2, 2)
        return np.append(-gaussian(light, np.array([t])), -1j * (h @ rho - rho @ h))

    energies, states = np.linalg.eigh(matrices(1.0, 0.8, 0.0, 0.0)[0])
    thermal = states / (1 + np.exp(4 * energies))[:, None] @ states.conj().mT
    times = np.linspace(0, 3.7, 9)
    exact = solve_ivp(
        motion, (0, 3.7), np.append(0, thermal), "DOP853", times, rtol=1e-9, atol=1e-9
    )
    expected = [
        np.einsum("xkab,kba->x", at(t, y[0]), y[1:].reshape(3, 2, 2)).real / 3
        for t, y in zip(times, exact.y.T, strict=True)
    ]
    table = run.observables(times)
    assert np.column_stack([table["e_kin"], table["j_x"]]) == pytest.approx(
        np.array(expected), abs=1e-5
    )
    assert health(run).verdict.startswith("healthy")


CHAIN = {"size": [4], "mu": -0.3}
SEED = {"field": shake(0.1, 0.3)}
BALANCED = {
    "two hoppings in light": (
        hubbard("gw", **CHAIN, U=1.0, hopping=shake(1.0, 0.4), next_hopping=ramp(0.0, 0.3)),
        {"pulses": [pulse(1.0)]},
    ),
    "U from zero, and V": (hubbard("rpa", **CHAIN, U=shake(0.0, 2.0), V=shake(0.2, 0.3)), {}),
    "g": (HOLSTEIN | CHAIN | {"g": shake(0.4, 0.3), "hopping": TABLE}, {}),
    "antiferromagnet from the atomic limit": (
        hubbard("hartree-fock", size=[4], U=2.0, hopping=ramp(0.0, 1.0)),
        {"order": SEED | {"kind": "antiferromagnetic"}},
    ),
    "superconductor": (
        hubbard("hartree-fock", **CHAIN, U=-2.0, hopping=shake(1.0, 0.4)),
        {"order": SEED | {"kind": "superconducting"}, "pulses": [pulse(1.0)]},
    ),
    "bethe": (hubbard("second-born", lattice="bethe", U=quench(0, 1), hopping=shake(1.0, 0.8)), {}),
    "a kick between the nodes": (
        hubbard("gw", **CHAIN, U=shake(1.0, 50.0, width=0.004, frequency=0.0, phase=1.5)),
        {},
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("model, more", BALANCED.values(), ids=BALANCED)
def test_the_energy_changes_by_the_work_of_every_drive(solve, model, more):
    found = health(solve(model, **more, tolerance=1e-4, t_max=3.0))
    assert np.abs(found.conservation["work"]).max() > 1e-2
    assert np.abs(found.conservation["energy_balance"]).max() < 1e-4
    assert found.verdict.startswith("healthy")


def test_a_shaken_bethe_lattice_only_changes_the_clock_of_free_electrons(solve):
    hopping, times = shake(0.7, 0.5), np.linspace(0.5, 3.7, 9)
    run = solve(hubbard("second-born", lattice="bethe", U=0.0, hopping=hopping))
    clock = np.array([quad(lambda t: value(hopping, t), 0, end)[0] for end in times])
    retarded, _ = run.green(times, [0.0])
    assert retarded[:, 0] == pytest.approx(-1j * j1(2 * clock) / clock, abs=1e-5)
    energies = run.observables(times)["e_kin"] / value(hopping, times)
    assert energies == pytest.approx(energies[0], abs=3e-5)
