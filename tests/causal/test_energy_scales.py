"""No result depends on the unit of energy, or on where the initial mean field is counted."""

import numpy as np
import pytest
from protocols import HOLSTEIN, bond, health, hubbard, pulse, quench

import qttnegf

DIMERS = {
    "vectors": [[1.0]],
    "orbitals": [{"position": [0.0], "energy": -1.0}, {"position": [0.4], "energy": 1.0}],
    "hoppings": [bond(0, 1, [0], amplitude=-0.3), bond(1, 0, [1], amplitude=-0.2)],
}


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1e-4, 300.0])
@pytest.mark.parametrize("kind", ["hubbard", "holstein", "ordered"])
def test_the_unit_of_energy(solve, kind, unit):
    def run(u, tolerance):
        model = {
            "hubbard": hubbard("gw", U=quench(0.0, 4 * u)),
            "holstein": HOLSTEIN | {"g": quench(0.2 * u, 0.6 * u), "phonon_frequency": u},
            "ordered": hubbard("hartree-fock", U=quench(3 * u, 2 * u)),
        }[kind] | {"size": [8], "hopping": u, "beta": 5 / u}
        order = {"order": {"kind": "antiferromagnetic"}} if kind == "ordered" else {}
        return solve(model, t_max=8 / u, tolerance=tolerance, **order)

    times, plain, scaled = np.linspace(0, 8, 41), run(1.0, 1e-6), run(unit, 1e-3)
    found, expected = (
        scaled.green(times / unit, times / unit, k=[1]),
        plain.green(times, times, k=[1]),
    )
    assert np.abs(np.subtract(found, expected)).max() < 1e-3
    energies = scaled.observables(times / unit)["e_kin"], plain.observables(times)["e_kin"]
    assert np.abs(energies[0] - unit * energies[1]).max() < 1e-3 * min(unit, 1)


def test_double_counting_keeps_the_bands_of_the_deck(solve):
    model = hubbard("hartree-fock", size=[6], beta=10.0, U=2.0, V=0.4)
    times = np.linspace(0, 3.7, 9)
    counted = solve(model | {"double_counting": True}, crystal=DIMERS)
    free, shifted = (solve(x, crystal=DIMERS) for x in (model | {"U": 0.0, "V": 0.0}, model))
    found, expected, other = (
        np.array(run.green(times, times, k=[1], orbitals=(0, 0)))
        for run in (counted, free, shifted)
    )
    assert np.abs(found - expected).max() < 1e-5 < 0.1 < np.abs(other - expected).max()


@pytest.mark.slow
def test_the_energy_balances_with_double_counting_also_after_resuming(solve, tmp_path):
    model = hubbard("rpa", size=[4], U=quench(1.5, 1.0), V=0.3, double_counting=True)
    whole = solve(model, [pulse(1.0)], crystal=DIMERS, tolerance=1e-4)
    assert health(whole).verdict.startswith("healthy")
    solve(model, [pulse(1.0)], crystal=DIMERS, tolerance=1e-4, t_max=1.0)
    resumed, times = qttnegf.run(whole.deck, tmp_path / "1", quiet=True), np.linspace(0, 3.7, 9)
    tables = (list(run.observables(times).values()) for run in (whole, resumed))
    assert np.abs(np.subtract(*tables)).max() < 1e-4
