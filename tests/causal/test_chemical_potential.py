"""μ from a density, also where that hardly moves with it."""

import numpy as np
import pytest
from protocols import bond, everything, hubbard, quench
from scipy.optimize import brentq
from scipy.special import expit

INSULATOR = {
    "vectors": [[1.0]],
    "orbitals": [
        {"position": [0.0], "energy": 1.0},
        {"position": [0.5], "energy": -1.0, "coupling": 0.5},
    ],
    "hoppings": [
        bond(0, 1, [0], amplitude=-0.5),
        bond(0, 0, [1], amplitude=-0.3),
        bond(1, 1, [1], amplitude=0.1),
    ],
}
FULL_BAND = {"size": [4], "beta": 40.0, "U": 1.0, "density": 0.5}


def hartree_fock_mu(beta):
    """The Hartree shifts of a full lower band, and then as many electrons as holes."""
    cosines, occupations = np.cos(np.pi / 2 * np.arange(4)), np.array([0.0, 1.0])
    for _ in range(200):
        shifts = np.array([1.0, 0.5]) * (occupations - 0.5)
        matrices = [[[1 - 0.6 * c, -0.5], [-0.5, -1 + 0.2 * c]] + np.diag(shifts) for c in cosines]
        levels, states = np.linalg.eigh(matrices)
        occupations = (states[:, :, 0] ** 2).mean(axis=0)
    return (
        np.logaddexp.reduce(beta * levels[:, 0]) - np.logaddexp.reduce(-beta * levels[:, 1])
    ) / (2 * beta)


@pytest.mark.parametrize("beta", [40.0, 4000.0])
def test_sharp_levels_fix_it_exactly_at_any_temperature(solve, beta):
    model = hubbard("hartree-fock", **FULL_BAND | {"beta": beta})
    result = solve(model, crystal=INSULATOR, t_max=0.0, tolerance=1e-4)
    assert result.mu == pytest.approx(hartree_fock_mu(beta), abs=1e-7)


def test_a_few_carriers_count_against_the_thermal_ones(solve):
    levels, density = -2 * np.cos(np.pi / 4 * np.arange(8)), 0.375 - 1e-9
    result = solve(hubbard("hartree-fock", size=[8], beta=30.0, U=0.0, density=density), t_max=0.0)
    exact = brentq(lambda mu: expit(30 * (mu - levels)).mean() - density, -2, 2)
    assert result.mu == pytest.approx(exact, abs=1e-7)


@pytest.mark.parametrize(
    ("model", "tables"),
    [
        (hubbard("second-born", **FULL_BAND), {"crystal": INSULATOR}),
        (hubbard("second-born", size=[8], beta=30.0, U=quench(0.5, 1.0), density=0.375), {}),
    ],
    ids=["an insulator", "a closed shell"],
)
def test_deep_in_a_gap_a_rule_fixes_it_whatever_the_tolerance(solve, model, tables):
    with pytest.warns(UserWarning, match="so deep in a gap"):
        loose, tight = (solve(model, t_max=3.0, tolerance=x, **tables) for x in (1e-4, 3e-6))
    assert loose.mu == pytest.approx(tight.mu, abs=1e-6)
    assert np.abs(everything(loose, [[1]]) - everything(tight, [[1]])).max() < 1e-4


@pytest.mark.filterwarnings("error")
def test_where_the_density_can_still_tell_it_is_met_to_as_many_digits_as_mu_needs(solve):
    """The carriers are 1e-5 of the density, so that the usual digits would miss μ by far."""
    model = hubbard("second-born", size=[8], beta=14.0, U=0.5)
    mu = solve(model | {"density": 0.375}, t_max=0.0, tolerance=1e-3).mu
    below, above = (
        solve(model | {"mu": mu + step}, t_max=0.0, tolerance=1e-8).observables([0.0])["density"]
        for step in (-1e-5, 1e-5)
    )
    assert below < 0.375 < above
