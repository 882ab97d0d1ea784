"""The global solver under couplings and hoppings that depend on time."""

import pytest
from global_runs import GW, deck, quench, true_error

import qttnegf

SHAKE = {"shape": "pulse", "amplitude": 0.5, "frequency": 4.0, "center": 0.4, "width": 0.3}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*cut off at t = 0")
@pytest.mark.parametrize(
    "keys",
    [
        {"U": SHAKE | {"base": 0.0, "amplitude": 1.5}, "hopping": SHAKE | {"base": 1.0}, "mu": 0.4},
        {"U": quench(1.0), "hopping": quench(0.6, initial=1.0)},
    ],
)
def test_it_agrees_with_the_causal_solver(keys, tmp_path):
    run = qttnegf.run(deck(GW | {"size": [2]} | keys), tmp_path / "global", quiet=True)
    assert true_error(run, tmp_path / "causal") < 1e-3
