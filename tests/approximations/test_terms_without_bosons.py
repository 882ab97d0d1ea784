"""A user's diagram that has no boson."""

import numpy as np
import pytest

import qttnegf

SOURCE = """
from qttnegf.diagrams import Theory
from qttnegf.terms import Boson, Diagram, ParticleHole, Vertex

class Plain(Diagram):
    def self_energy(self, green, interaction, contour):
        return {formula}

class WithPlain(Theory):
    name, kind = "with-plain", "hubbard"

    def diagrams(self, problem):
        return [Plain(problem), {other}]
"""
BUBBLE = 'ParticleHole(problem, Boson("bubble", Vertex.hubbard(problem)))'
TIMES = np.linspace(0, 2, 9)


@pytest.fixture
def solve(tmp_path, monkeypatch):
    def solve(formula, other="", **keys):
        (tmp_path / "plain.py").write_text(SOURCE.format(formula=formula, other=other))
        monkeypatch.setenv("QTTNEGF_DIAGRAMS", str(tmp_path))
        model = {"kind": "hubbard", "approximation": "with-plain", "beta": 2.0} | keys
        deck = qttnegf.deck_from_dict({"model": model, "solver": {"t_max": 2.0}})
        return qttnegf.run(deck, tmp_path / "run", quiet=True)

    return solve


def reference(tmp_path, **keys):
    model = {"kind": "hubbard", "approximation": "second-born", "beta": 2.0} | keys
    deck = qttnegf.deck_from_dict({"model": model, "solver": {"t_max": 2.0}})
    return qttnegf.run(deck, tmp_path / "reference", quiet=True).observables(TIMES)


def test_on_one_site_a_term_linear_in_g_is_the_bethe_lattice(solve, tmp_path):
    found = solve("0.25 * green.forward", BUBBLE, size=[1], hopping=0.0, U=0.5).observables(TIMES)
    bethe = reference(tmp_path, lattice="bethe", hopping=0.5, U=0.5)
    for column in ("double_occupation", "e_total"):
        np.testing.assert_allclose(found[column], bethe[column], atol=1e-4)


def test_it_does_not_count_as_double_occupation(solve):
    found = solve("0.25 * green.forward", BUBBLE, size=[4], U=0.001).observables(TIMES)
    np.testing.assert_allclose(found["double_occupation"], 0.25, atol=2e-4)


@pytest.mark.parametrize("vertices", ["0.64", 'contour.left("U") * contour.right("U")'])
def test_alone_it_can_be_second_born(solve, tmp_path, vertices):
    formula = f"green.forward * green.forward * green.reversed * {vertices}"
    found, born = (
        solve(formula, size=[8], U=0.8).observables(TIMES),
        reference(tmp_path, size=[8], U=0.8),
    )
    for column in ("e_kin", "e_int"):
        np.testing.assert_allclose(found[column], born[column], atol=1e-4)


def test_a_sum_of_different_orders_is_refused(solve):
    with pytest.raises(qttnegf.InputError, match="make each a Diagram of its own"):
        solve("green.forward * (1 + green.forward * green.reversed)", size=[4], U=1.0)
