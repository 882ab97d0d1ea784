"""What a deck with approximation = "nca" is refused, and what it is warned of."""

import pytest

import qttnegf
from qttnegf.deck.advice import deck_warnings

SQUARE = {"size": [4, 4], "local": True}
BETHE = {"lattice": "bethe"}
NEEL = {"order": {"kind": "antiferromagnetic"}}


def deck_of(model, tables):
    model = {"kind": "hubbard", "approximation": "nca", "beta": 2.0, "U": 8.0} | model
    model = {key: value for key, value in model.items() if value is not None}
    return qttnegf.deck_from_dict({"model": model, "solver": {"t_max": 1.0}} | tables)


@pytest.mark.parametrize(
    ("model", "tables", "reason"),
    [
        ({"size": [4]}, {}, "set local = true"),
        (SQUARE | {"lattice": "honeycomb"}, {}, "has 2 orbitals"),
        (SQUARE | {"spins": 1, "U": None, "V": 1.0}, {}, "spinless fermions"),
        (SQUARE | {"V": 1.0}, {}, "only the on-site U"),
        (SQUARE | {"double_counting": True}, {}, "no mean field to take off"),
        (SQUARE, {"phonon": {"frequency": 1.0, "g": 0.2}}, r"use \[bath\]"),
        (BETHE, {"order": {"kind": "superconducting"}}, 'only the "antiferromagnetic"'),
        (BETHE, {"solver": {"t_max": 1.0, "method": "global"}}, 'use method = "causal"'),
    ],
)
def test_the_refusal_gives_the_reason(model, tables, reason):
    with pytest.raises(qttnegf.InputError, match=reason):
        deck_of(model, tables)


@pytest.mark.parametrize(
    ("model", "tables", "expected"),
    [
        (BETHE | {"U": 5.0, "beta": 50.0, "mu": 0.5}, {}, []),
        (BETHE | {"U": 5.0, "density": 0.4}, {}, []),
        (SQUARE | {"U": 5.0}, {}, ["is poor"]),
        (BETHE | {"U": {"shape": "quench", "initial": 6.0, "final": 1.0}}, {}, ["is poor"]),
        (BETHE | {"beta": 50.0, "density": 0.4}, {}, ["Fermi liquid"]),
        (BETHE | {"beta": 50.0, "mu": 3.0}, {}, ["Fermi liquid"]),
        (BETHE | {"beta": 50.0, "U": 2.0}, {}, ["is poor", "Fermi liquid"]),
        (BETHE | {"beta": 50.0, "U": 2.0}, NEEL, ["is poor"]),
    ],
)
def test_a_weak_u_and_a_cold_metal_get_a_warning(model, tables, expected):
    found = list(deck_warnings(deck_of(model, tables)))
    assert len(found) == len(expected)
    assert all(words in warning for words, warning in zip(expected, found, strict=True))
