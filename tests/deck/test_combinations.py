"""Combinations that have no meaning are refused, with the reason."""

import pytest

import qttnegf

MODEL = {"kind": "hubbard", "approximation": "second-born", "size": [4, 4], "beta": 2.0, "U": 1.0}
NEEL = {"order": {"kind": "antiferromagnetic"}}
GLOBAL = {"solver": {"t_max": 1.0, "method": "global"}}
SPINLESS = {"spins": 1, "U": None, "V": 1.0, "approximation": "rpa"}


@pytest.mark.parametrize(
    ("model", "tables", "reason"),
    [
        ({"approximation": "gw", "V": 0.2}, {}, 'model.V.*use approximation = "rpa"'),
        ({"approximation": "flex", "V": 0.2}, {}, "only the on-site U"),
        ({"V": 0.2}, {}, "only inside a cell"),
        (SPINLESS | {"local": True}, {}, "no local diagrams"),
        ({"approximation": "t-matrix"}, NEEL, 'takes no order; use .*"second-born"'),
        ({"size": [4, 3]}, NEEL, "model.size.*odd length"),
        ({"lattice": "triangular"}, NEEL, "two sublattices"),
        ({"lattice": "kagome"}, {"order": {"kind": "charge"}}, "two sublattices"),
        ({}, {"order": {"kind": "excitonic"}}, "two orbitals in a cell, and has 1"),
        (SPINLESS, NEEL, "no magnetic moment"),
        (SPINLESS, {"order": {"kind": "superconducting"}}, "cannot form a pair"),
        ({"lattice": "honeycomb"}, GLOBAL, 'several orbitals; use method = "causal"'),
        ({"approximation": "flex"}, GLOBAL, '"flex"; use method = "causal"'),
        ({"approximation": "t-matrix"}, GLOBAL, '"t-matrix"; use method = "causal"'),
        ({"local": True}, GLOBAL, "a local self-energy"),
        ({}, GLOBAL | NEEL, "an order"),
    ],
)
def test_the_refusal_gives_the_reason(model, tables, reason):
    model = {key: value for key, value in (MODEL | model).items() if value is not None}
    with pytest.raises(qttnegf.InputError, match=reason):
        qttnegf.deck_from_dict({"model": model, "solver": {"t_max": 1.0}} | tables)


def test_sublattices_within_a_cell_take_any_length():
    model = MODEL | {"lattice": "honeycomb", "size": [3, 3]}
    assert qttnegf.deck_from_dict({"model": model, "solver": {"t_max": 1.0}} | NEEL).order
