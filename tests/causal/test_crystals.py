"""Several orbitals, V and a given density, against other descriptions of the same physics."""

import numpy as np
import pytest
from protocols import (
    HOLSTEIN,
    bond,
    everything,
    gaussian,
    health,
    hubbard,
    integral,
    pulse,
    quench,
    ramp,
)
from scipy.integrate import simpson, solve_ivp

TWO_SITES = {
    "vectors": [[2.0]],
    "orbitals": [{"position": [0.0]}, {"position": [0.5]}],
    "hoppings": [bond(0, 1, [0], amplitude=-1.0), bond(1, 0, [1], amplitude=-1.0)],
}
UNEVEN = {
    "vectors": [[1.0, 0.3]],
    "orbitals": [
        {"position": [0.0], "energy": ramp(0.4, -0.3)},
        {"position": [0.3], "coupling": 0.5},
    ],
    "hoppings": [
        bond(0, 1, [0], amplitude=-1.1),
        bond(1, 0, [1], amplitude=[-0.6, 0.3]),
        bond(0, 0, [1], amplitude=0.2),
    ],
}


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        hubbard("gw", U=quench(0.5, 1.5)),
        hubbard("rpa", U=1.0, V=quench(0.3, 0.1), density=0.4),
        hubbard("flex", U=1.0, mu=-0.4),
        hubbard("second-born", U=1.5, V=0.4, local=True, mu=0.3),
        HOLSTEIN | {"g": quench(0.2, 0.5), "mu": 0.5},
    ],
    ids=lambda model: model["approximation"],
)
def test_a_doubled_cell_gives_the_tables_of_the_simple_one(solve, model):
    simple = solve(model | {"size": [8]}, [pulse(1.0)], t_max=3.0)
    doubled = solve(model | {"size": [4]}, [pulse(1.0)], t_max=3.0, crystal=TWO_SITES)
    times = np.linspace(0, 3, 13)
    expected, found = simple.observables(times), doubled.observables(times)
    assert np.ptp(expected["e_int"]) > 1e-3
    for name, column in expected.items():
        np.testing.assert_allclose(found[name], column, atol=1e-5, err_msg=name)
    for name in ("green", "boson"):
        local = (getattr(run, name)(times, times) for run in (doubled, simple))
        np.testing.assert_allclose(*local, atol=1e-5)
    # The two bands at K hold the momenta K/2 and K/2 + π, with the phase of one bond between them.
    low, high = (np.array(simple.green(times, times, k=[k])) for k in (1, 5))
    between = doubled.green(times, times, k=[1], orbitals=(0, 1))
    np.testing.assert_allclose(between, np.exp(-0.25j * np.pi) * (low - high) / 2, atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "pulses", "fewer"),
    [
        (hubbard("gw", lattice="honeycomb", size=[3, 3], U=quench(0.5, 1.5)), [], 3),
        (hubbard("rpa", lattice="honeycomb", size=[3, 3], U=1.0, V=0.2), [pulse(0, 1.0)], 1.5),
        (hubbard("t-matrix", lattice="kagome", size=[2, 2], U=quench(0, 1.5), mu=-1.0), [], 2),
        (hubbard("flex", lattice="triangular", size=[4, 4], U=1.0), [pulse(1.0, 0)], 1.5),
        (hubbard("hartree-fock", lattice="kagome", size=[3, 3], U=1.0, V=quench(0.2, 0.6)), [], 3),
        (HOLSTEIN | {"lattice": "honeycomb", "size": [3, 3], "g": 0.3, "mu": 0.4}, [], 3),
    ],
    ids=["gw", "rpa", "t-matrix", "flex", "hartree-fock", "migdal"],
)
def test_the_symmetry_of_a_crystal_changes_nothing(solve, model, pulses, fewer):
    used, unused = (solve(model, pulses, t_max=2.2, symmetry=on) for on in (True, False))
    solved = [len(run._results.problem.electrons.points) for run in (used, unused)]
    assert solved[1] >= fewer * solved[0]
    orbitals = [None] if model["lattice"] == "triangular" else [None, (0, 1), (1, 1)]
    found, expected = (everything(run, [(1, 0), (1, 1)], orbitals) for run in (used, unused))
    assert np.abs(found - expected).max() < 1e-5


@pytest.mark.slow
def test_a_symmetric_geometry_does_not_hide_unlike_orbitals(solve):
    """The sites could be swapped, but for their couplings."""
    orbitals = [{"position": [0.0]}, {"position": [0.5], "coupling": 0.3}]
    model = hubbard("second-born", size=[4], U=1.5, mu=0.5)
    crystal = TWO_SITES | {"orbitals": orbitals}
    used, unused = (solve(model, crystal=crystal, t_max=1.0, symmetry=on) for on in (True, False))
    table = used.observables([1.0])
    assert abs(table["n_0"] - table["n_1"]) > 1e-3
    assert np.abs(everything(used, [[1]]) - everything(unused, [[1]])).max() < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize("approximation", ["hartree-fock", "rpa"])
def test_the_field_does_the_work_with_v(solve, approximation):
    model = hubbard(approximation, lattice="honeycomb", size=[3, 3], U=1.0, V=0.3, density=0.42)
    drive, t = pulse(1.0, 0.6, amplitude=5.0), np.linspace(0, 3.7, 741)
    found = solve(model, [drive]).observables(t)
    current = np.column_stack([found["j_x"], found["j_y"]])
    work = integral((gaussian(drive, t) * current).sum(axis=1), t)
    assert work[-1] > 0.05
    assert np.abs(found["e_total"] - found["e_total"][0] - work).max() < 1e-5
    assert np.abs(found["density"] - 0.42).max() < 1e-5
    np.testing.assert_allclose(found["field_y"], gaussian(drive, t)[:, 1], atol=1e-12)
    np.testing.assert_allclose(found["potential_x"], -integral(found["field_x"], t), atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [hubbard("rpa", U=ramp(1.0, 1.5), V=ramp(0.3, 0.1, 2.0)), HOLSTEIN | {"g": ramp(0.2, 0.5)}],
    ids=["rpa", "migdal"],
)
def test_health_counts_the_work_of_every_ramp(solve, model):
    found = health(solve(model | {"size": [4], "mu": 0.2}, [pulse(1.0, 0.5)], crystal=UNEVEN))
    assert np.abs(found.conservation["work"]).max() > 0.05
    assert found.verdict.startswith("healthy")


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        hubbard("rpa", lattice="honeycomb", size=[3, 3], U=1.0, V=0.3, mu=0.5),
        hubbard("hartree-fock", lattice="kagome", size=[3, 3], U=1.5, V=0.4, density=0.3),
        hubbard("flex", lattice="triangular", size=[3, 3], U=1.0, density=0.35),
        hubbard("rpa", size=[8], spins=1, V=0.8, mu=0.3),
    ],
    ids=["honeycomb", "kagome", "triangular", "spinless"],
)
def test_a_thermal_state_stays_still(solve, model):
    result, times = solve(model), np.linspace(0, 3.7, 30)
    table = result.observables(times)
    assert abs(table["e_int"][0]) > 0.01
    assert max(np.ptp(values) for name, values in table.items() if name != "t") < 1e-5
    for values in result.green(times, times, k=[1] * len(model["size"])):
        assert np.abs(values[10:, 10:] - values[:-10, :-10]).max() < 1e-5


@pytest.mark.slow
def test_a_density_finds_the_mu_that_gives_it(solve):
    model, times = hubbard("gw", size=[8], U=quench(1.0, 2.0)), [0.0, 1.0, 3.0]
    given = solve(model | {"mu": -0.7})
    found = solve(model | {"density": float(given.observables([0.0])["density"][0])})
    np.testing.assert_allclose(found.green(times, times), given.green(times, times), atol=1e-5)


def test_free_bands_in_a_field_follow_schroedinger(solve):
    """With a ramped level, a complex hopping, and orbitals that do not lie at the origin."""
    drive, k = pulse(1.0, 0.5), 2 * np.pi / 5
    result = solve(hubbard("gw", size=[5], U=0.0, mu=0.2), [drive], crystal=UNEVEN)

    def hamiltonian(t, a):
        level = 0.4 - 0.7 * np.sin(np.pi * min(t, 1.5) / 3) ** 2 + 0.4 * np.cos(k - a)
        across = -1.1 * np.exp(-0.3j * a) + (-0.6 - 0.3j) * np.exp(-1j * k + 0.7j * a)
        return np.array([[level - 0.2, across], [np.conj(across), -0.2]])

    def motion(t, y):
        field = gaussian(drive, np.array([t]))[0] @ [1.0, 0.3]
        return [*(-1j * hamiltonian(t, y[4].real) @ y[:4].reshape(2, 2)).ravel(), -field]

    solved = solve_ivp(motion, (0, 3.7), [1 + 0j, 0, 0, 1, 0], rtol=1e-10, atol=1e-12)
    energies, states = np.linalg.eigh(hamiltonian(0, 0))
    rho = states / (1 + np.exp(4 * energies)) @ states.conj().T
    expected = 1j * solved.y[:4, -1].reshape(2, 2) @ rho
    for pair in np.ndindex(2, 2):
        lesser = result.green([3.7], [0.0], k=[1], orbitals=pair)[1]
        assert lesser.item() == pytest.approx(expected[pair], abs=1e-5)


@pytest.mark.slow
def test_the_screened_interaction_has_the_vertex_of_its_channel(solve):
    result = solve(hubbard("rpa", size=[6], U=ramp(0.6, 1.0, 3.0), V=0.2), t_max=4.0)
    s, omega = np.linspace(0, 2.4, 481), np.array([0.5, 3.0])

    def expected(channel, k):
        def vertex(t):
            u = 0.6 + 0.4 * np.sin(np.pi * np.minimum(t, 3) / 6) ** 2
            return u + 0.8 * np.cos(np.pi * k / 3) if channel == "charge" else -u

        chi = result.boson(2 + s / 2, 2 - s / 2, k=[k], channel=channel)[0].diagonal()
        dressed = vertex(2 + s / 2) * chi * vertex(2 - s / 2) * np.exp(-(s**2) / 0.32)
        return vertex(2.0) + simpson(np.exp(1j * np.outer(omega, s)) * dressed, x=s)

    for channel in ("charge", "spin"):
        by_momentum = [expected(channel, k) for k in range(6)]
        for k, wanted in (([1], by_momentum[1]), (None, np.mean(by_momentum, axis=0))):
            found = result.boson_spectrum(2.0, omega, window=0.4, k=k, channel=channel)[0]
            np.testing.assert_allclose(found, wanted, atol=1e-6)
