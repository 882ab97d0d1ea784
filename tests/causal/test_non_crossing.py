"""The non-crossing approximation, against the atom, a diagonalized cluster and exact laws."""

import functools

import numpy as np
import pytest
from protocols import bond, health, hubbard, pulse, quench

import qttnegf

BETHE, LOCAL = hubbard("nca", lattice="bethe"), hubbard("nca", local=True)
NEEL = {"kind": "antiferromagnetic"}
SHAKEN = {"shape": "pulse", "base": 1.0, "amplitude": 0.5, "frequency": 5.0, "center": 1.5}


def checks(run):
    return {check.name: check for check in health(run).checks}


@pytest.mark.filterwarnings("ignore:.*its own neighbour")
def test_the_isolated_atom_is_exact(solve):
    """A ring of one site has the level −2 · hopping, and no hybridization."""
    beta, level, t = 3.0, -2 * 0.3 + 1.4, np.linspace(0, 2, 7)
    run = solve(LOCAL | {"size": [1], "hopping": 0.3, "mu": -1.4, "beta": beta, "U": quench(2, 5)})
    empty, single, double = np.exp(-beta * np.array([0.5 - level, -0.5, 0.5 + level]))
    loops, lag = empty + 2 * single + double, t[:, None] - t
    lower, upper = (np.exp(-1j * (level + shift) * lag) / loops for shift in (-2.5, 2.5))
    retarded, lesser = run.green(t, t)
    np.testing.assert_allclose(lesser, 1j * (single * lower + double * upper), atol=1e-7)
    spectral = (empty + single) * lower + (single + double) * upper
    np.testing.assert_allclose(retarded, -1j * spectral * (lag >= 0), atol=1e-7)
    np.testing.assert_allclose(run.observables(t)["double_occupation"], double / loops, atol=1e-8)


def exact_double_occupation(coupling, beta, mu, interactions, times):
    """Of a site beside one level at μ, after a quench."""
    lower, parity = np.array([[0, 1], [0, 0]]), np.diag([1, -1])
    up, down, *bath = (
        functools.reduce(np.kron, [parity] * n + [lower] + [np.eye(2)] * (3 - n)) for n in range(4)
    )
    n_up, n_down, half = up.T @ up, down.T @ down, np.eye(16) / 2
    hopping = coupling * (up.T @ bath[0] + down.T @ bath[1])
    (before, start), (after, states) = (
        np.linalg.eigh(
            u * (n_up - half) @ (n_down - half) - mu * (n_up + n_down) + hopping + hopping.T
        )
        for u in interactions
    )
    rho = states.T @ (start * np.exp(-beta * before)) @ start.T @ states
    phases = np.exp(-1j * np.subtract.outer(after, after) * times[:, None, None])
    return (rho * phases * (states.T @ n_up @ n_down @ states)).sum(axis=(1, 2)).real / rho.trace()


def test_beside_a_weak_bath_the_error_falls_as_the_fourth_power(solve):
    """So narrow a band acts as one level."""
    model = BETHE | {"hopping": 0.0, "beta": 2.0, "mu": 0.4, "U": quench(3.0, 2.0)}
    times, errors = np.linspace(0, 2, 9), []
    for coupling in (0.1, 0.05):
        bath = {"kind": "electron", "coupling": coupling, "bandwidth": 1e-4}
        run = solve(model, bath=bath, t_max=2.0, tolerance=1e-8)
        exact = exact_double_occupation(coupling, 2.0, 0.4, (3.0, 2.0), times)
        errors.append(np.abs(run.observables(times)["double_occupation"] - exact).max())
    assert errors[0] < 1e-4
    assert errors[0] / errors[1] == pytest.approx(16, rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "tables"),
    [({"U": 6.0, "density": 0.4}, {}), ({"U": 2.0}, {}), ({"U": 5.0}, {"order": NEEL})],
)
@pytest.mark.filterwarnings("ignore:.*nca")
def test_a_cold_thermal_state_stays_still(solve, model, tables):
    run = solve(BETHE | {"beta": 50.0} | model, t_max=5.0, **tables)
    observed = run.observables(np.linspace(0, 5, 21))
    assert max(np.ptp(values) for name, values in observed.items() if name != "t") < 1e-5
    assert observed["density"][0] == pytest.approx(model.get("density", 0.5), abs=1e-6)
    assert not tables or observed["order"][0] > 0.9
    early, late = (np.array(run.green([t], t - np.linspace(0, 2, 9))) for t in (2.0, 5.0))
    np.testing.assert_allclose(early, late, atol=1e-5)


@pytest.mark.slow
def test_deep_in_the_gap_mu_balances_doublons_and_holes(solve):
    """Symmetry gives the answer, the orbital's energy, but the solver is not to use it."""
    crystal = {
        "vectors": [[1.0]],
        "orbitals": [{"position": [0.0], "energy": 0.7}],
        "hoppings": [bond(0, 0, [1], amplitude=-0.3)],
    }
    model = LOCAL | {"size": [2], "U": 8.0, "beta": 10.0, "density": 0.5}
    with pytest.warns(UserWarning, match="deep in a gap"):
        run = solve(model, crystal=crystal, t_max=0.1, symmetry=False)
    assert run.mu == pytest.approx(0.7, abs=1e-4)


@pytest.mark.slow
def test_a_long_run_keeps_its_energy_and_its_normalization_and_extends(tmp_path):
    """The window moves on, although the propagator of a spin has not decayed."""
    model = BETHE | {"U": quench(3.0, 6.0), "beta": 1.0}
    for t_max in (40.0, 80.0):
        deck = {"model": model, "solver": {"t_max": t_max, "tolerance": 1e-4}}
        run = qttnegf.run(qttnegf.deck_from_dict(deck), tmp_path / "run", quiet=True)
    observed = run.observables(np.linspace(0, 80, 41))
    assert np.ptp(observed["e_kin"]) > 0.02
    assert np.ptp(observed["e_total"]) < 1e-4
    assert abs(run.green([79.0], [79.0])[0].item() + 1j) < 1e-4
    assert run._results.solution._shared["window"] > 0


@pytest.mark.slow
def test_the_energy_balances_in_a_field_beside_both_baths(solve):
    model = LOCAL | {"lattice": "triangular", "size": [3, 3], "hopping": 0.4, "U": 5.0, "mu": -1.2}
    baths = [
        {"kind": "electron", "coupling": 0.3, "bandwidth": 6.0},
        {"kind": "phonon", "coupling": 0.4, "frequency": 1.0},
    ]
    run = solve(model, [pulse(1.0, 0.4, amplitude=4.0, frequency=5.0)], bath=baths, tolerance=1e-4)
    observed, found = run.observables([0.0, 3.7]), checks(run)
    assert np.diff(observed["e_total"]) > 0.05 and observed["heat"][1] > 0.005
    assert found["energy_balance"].value < 1e-4 and found["density_drift"].value < 1e-4
    assert found["first_moment"].holds and "no test" in found["first_moment"].note


@pytest.mark.slow
def test_an_antiferromagnet_on_a_lattice_needs_no_symmetry(solve):
    """With symmetry, G_k is held as a real matrix."""
    model = LOCAL | {"size": [4], "hopping": SHAKEN | {"width": 0.4}, "U": 8.0, "beta": 8.0}
    keys = {"order": NEEL, "t_max": 2.0, "tolerance": 1e-3}
    runs = [solve(model, symmetry=symmetry, **keys) for symmetry in (True, False)]
    times = np.linspace(0, 2, 6)
    order = [run.observables(times)["order"] for run in runs]
    assert order[0][0] > 0.7 and np.ptp(order[0]) > 0.05
    np.testing.assert_allclose(*order, atol=1e-4)
    staggered = [run.green(times, times, k=[1], anomalous=True) for run in runs]
    np.testing.assert_allclose(*staggered, atol=1e-4)
    assert all(check.holds for check in checks(runs[0]).values())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*nca")
def test_doublons_decay_exponentially_more_slowly_as_u_grows(solve):
    rates = []
    for final in (4.0, 5.0, 6.0):
        run = solve(BETHE | {"beta": 1.0, "U": quench(1.0, final)}, t_max=30.0, tolerance=1e-3)
        steps = np.diff(run.observables([10, 20, 30])["double_occupation"])
        rates.append(np.log(steps[0] / steps[1]) / 10)
    first, second = -np.diff(np.log(rates))
    assert first > 1 and second == pytest.approx(first, rel=0.15)


def test_the_self_energy_is_refused_with_the_reason(solve):
    run = solve(BETHE | {"U": 6.0}, t_max=0.5, tolerance=1e-3)
    with pytest.raises(qttnegf.InputError, match="forms no self-energy"):
        run.self_energy([0.5], [0.0])
