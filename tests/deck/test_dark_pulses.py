"""A pulse that can excite nothing gets a warning, and no other does."""

import pytest

from qttnegf.deck import deck_from_dict
from qttnegf.deck.advice import deck_warnings

BANDS = [{"from": a, "to": a, "cell": [1], "amplitude": 1.0 - 2 * a} for a in (0, 1)]
BETWEEN = {"from": 0, "to": 1, "cell": [0]}
DARK, IDLE = "cannot drive any transition", "does not act"


@pytest.mark.parametrize(
    "model, crystal, polarization, said",
    [
        ({}, {}, [1, 0], DARK),
        ({"density": 0.5}, {}, [1, 1], DARK),
        ({}, {"dipoles": [BETWEEN | {"vector": [0, 0.5]}]}, [1, 0], DARK),
        ({}, {"dipoles": [BETWEEN | {"vector": [0, 0.5]}]}, [0, 1], None),
        ({}, {"hoppings": [*BANDS, BETWEEN | {"amplitude": 0.1}]}, [1, 0], None),
        ({"mu": 1.0}, {}, [1, 0], None),
        ({"density": 0.4}, {}, [1, 0], None),
        ({"density": 0.4}, {}, [0, 1], IDLE),
    ],
)
def test_two_bands(model, crystal, polarization, said):
    orbitals = [{"position": [0.0], "energy": energy} for energy in (-2.2, 2.2)]
    pulse = {"shape": "gaussian", "amplitude": 0.2, "frequency": 2.0, "center": 9.0, "width": 2.0}
    free = {"kind": "hubbard", "approximation": "hartree-fock", "U": 0.0, "size": [8], "beta": 9.0}
    tables = {
        "model": free | model,
        "crystal": {"vectors": [[1.0, 0.0]], "orbitals": orbitals, "hoppings": BANDS} | crystal,
        "pulse": pulse | {"polarization": polarization},
        "solver": {"t_max": 20.0},
    }
    found = list(deck_warnings(deck_from_dict(tables)))
    assert [said in warning for warning in found] == ([True] if said else [])
