"""Each mistake in a user's theory gets one message when the deck is read."""

import numpy as np
import pytest

import qttnegf
from qttnegf.deck.advice import deck_warnings

COOPER = """\
from qttnegf.diagrams import Theory
from qttnegf.terms import Boson, Diagram, Vertex

class Cooper(Diagram):
    polarization_kind = "pair"
    def polarization(self, green):
        return -1j * (green.forward * green.forward)
    def self_energy(self, green, interaction, contour):
        return 1j * (interaction * green.reversed)

class Mine(Theory):
    name, kind = "mine", "hubbard"
    def diagrams(self, problem):
        u = Vertex.hubbard(problem)
        return [Cooper(problem, Boson("bubble", u, channel="pair"))]
"""


def deck(approximation="mine"):
    model = {"kind": "hubbard", "approximation": approximation, "size": [4], "beta": 2.0, "mu": 0.4}
    model["U"] = {"shape": "quench", "initial": 0.0, "final": 1.0}
    return qttnegf.deck_from_dict({"model": model, "solver": {"t_max": 1.0}})


@pytest.fixture
def plug_in(tmp_path, monkeypatch):
    def write(old="", new="", folder="theories"):
        assert old in COOPER
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "mine.py").write_text(COOPER.replace(old, new))
        monkeypatch.setenv("QTTNEGF_DIAGRAMS", str(tmp_path / folder))

    return write


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Mine(Theory):", "Mine(Theory)", "line 11: SyntaxError"),
        ("import Boson", "import Bosom", "line 2: ImportError"),
        ('name, kind = "mine", "hubbard"', 'name = "mine"', 'Mine needs kind = "hubbard" or'),
        ('name, kind = "mine", "hubbard"', 'kind = "hubbard"', "Mine needs name"),
        ('"hubbard"', '"Hubard"', "not 'Hubard'"),
        ("def diagrams", "def diagram", r"lacks diagrams\(\)"),
        ("def polarization", "def polarisation", "Cooper has bosons, and so needs a method polar"),
        ("def self_energy", "def sigma", "line 15: TypeError.*self_energy"),
        (
            '"pair"))]',
            '"pair"), Boson("bubble", u, 1, "pair"))]',
            '2 bosons have the channel "pair"',
        ),
        ("green.reversed", "green.backward", "line 9: AttributeError.*backward"),
        ("green.reversed)", "green.reversed)[0]", r"self_energy\(\) must keep the axes"),
        ("return -1j", "-1j", r"polarization\(\) must return .* not None"),
        ('"pair"))]', '"pair"))][0]', "must return a list"),
        ('"bubble"', '"ladder"', "line 15: .*not 'ladder'"),
        ('"bubble"', '"phonon"', 'needs kind = "holstein"'),
        ('"bubble", u', '"bubble", 1.0', "line 15: .* is a Vertex"),
        ('"bubble", u', '"bubble", 1j * u', "line 15: .* real number"),
        ('channel="pair"', 'channel="magnon"', "line 15: .* has 'magnon'"),
        ('"bubble", u, channel="pair"', '"screened", u, channel=None', "None for a bubble"),
        ("Cooper(problem, ", "Cooper(", r"line 15: write Cooper\(problem"),
        ("Vertex.hubbard", "Vertex.between_sites", "needs model.V"),
        ('polarization_kind = "pair"', "", "as many forward as reversed lines"),
        ("green.reversed", "green.forward", "one forward line more"),
    ],
)
def test_a_mistake_is_named_with_its_file(plug_in, old, new, message):
    plug_in(old, new)
    with pytest.raises(qttnegf.InputError, match=message) as caught:
        deck()
    assert "mine.py" in str(caught.value) and "\n" not in str(caught.value)


def test_vertices_add_and_scale_from_either_side(plug_in, tmp_path):
    plug_in('"bubble", u', '"bubble", u * 3 + -u, 0.25')
    mine, born = (
        qttnegf.run(deck(name), tmp_path / name, quiet=True).observables([0.5, 1.0])
        for name in ("mine", "second-born")
    )
    for column in ("e_kin", "e_int"):
        np.testing.assert_allclose(mine[column], born[column], atol=1e-4)


def test_a_name_that_is_taken_gives_a_warning(plug_in):
    plug_in('"mine"', '"gw"')
    [warning] = deck_warnings(deck("gw"))
    assert "mine.py replaces the built-in one" in warning
    assert not list(deck_warnings(deck("rpa")))


def test_analysis_asks_for_the_file_that_was_solved_with(plug_in, tmp_path, monkeypatch, recwarn):
    plug_in()
    qttnegf.run(deck(), tmp_path / "run", quiet=True)
    assert not recwarn.list
    plug_in('"bubble", u', '"bubble", 2 * u', folder="edited")
    with pytest.warns(UserWarning, match="not what the run was solved with"):
        qttnegf.open_run(tmp_path / "run")
    monkeypatch.setenv("QTTNEGF_DIAGRAMS", str(tmp_path / "edited" / "mine.py"))
    with pytest.raises(qttnegf.InputError, match="is not a folder"):
        qttnegf.open_run(tmp_path / "run")
    monkeypatch.delenv("QTTNEGF_DIAGRAMS")
    with pytest.raises(qttnegf.InputError, match="set QTTNEGF_DIAGRAMS"):
        qttnegf.open_run(tmp_path / "run")
