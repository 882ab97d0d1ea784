"""Every public name has a docstring, and the examples in them give what they show."""

import doctest
import inspect
import pydoc

import numpy as np
import pytest

import qttnegf
from qttnegf import diagrams, terms

EXTENDING = {name: getattr(part, name) for part in (diagrams, terms) for name in part.__all__}
PUBLIC = {name: getattr(qttnegf, name) for name in qttnegf.__all__} | EXTENDING
EXTENDING |= {name: getattr(terms.Vertex, name) for name in ("hubbard", "between_sites")}
# The manual does not offer the first five, and the class's own example defines the others.
WITHOUT_EXAMPLES = {
    "crystal_model",
    "problem",
    "largest",
    "at",
    "within_a_cell",
    "polarization",
    "self_energy",
    "diagrams",
}
# The theory in each example, its couplings, and the built-in theory that it must equal. At half
# filling a spin ladder is GW with the opposite U.
U, V = ({"shape": "quench", "initial": 0.0, "final": final} for final in (1.5, 0.5))
EQUALS = {
    "Theory": ("spin-ladder", {"U": U | {"final": -1.5}}, "gw"),
    "Approximation": ("ladder", {"U": U | {"final": -1.5}}, "gw"),
    "Diagram": ("pair-born", {"U": U}, "second-born"),
    "Boson": ("two-chains", {"U": U}, "rpa"),
    "Vertex": ("charge-and-spin", {"U": U, "V": V}, "rpa"),
    "hubbard": ("screened-u", {"U": U}, "gw"),
    "between_sites": ("screened-v", {"V": V, "spins": 1}, "rpa"),
    "ParticleHole": ("one-bubble", {"U": U}, "second-born"),
    "ParticleParticle": ("pair-ladder", {"U": U}, "t-matrix"),
}


def examples_of(name, thing, names):
    """Run the examples in one docstring among the variables `names`, and count them."""
    text = inspect.getdoc(thing)
    assert text, f"{name} has no docstring"
    test = doctest.DocTestParser().get_doctest(text, names, name, None, None)
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS)
    assert not runner.run(test, out=report.append, clear_globs=False).failed, "".join(report)
    return len(test.examples), test.globs


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("name", PUBLIC)
def test_the_examples_of_a_public_name_hold(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    thing = PUBLIC[name]
    count, names = examples_of(name, thing, {"qttnegf": qttnegf, "__name__": "example"})
    counts = {name: count}
    # The members of a class go on from the variables of the class's own example.
    for member, value in vars(thing).items() if inspect.isclass(thing) else ():
        if not member.startswith("_") and (
            inspect.isfunction(value) or isinstance(value, property)
        ):
            counts[member], _ = examples_of(f"{name}.{member}", value, names)
    assert {each for each, count in counts.items() if not count} <= WITHOUT_EXAMPLES


@pytest.mark.slow
@pytest.mark.parametrize("name", EXTENDING)
def test_the_theory_in_an_example_solves_as_it_says(name, tmp_path, monkeypatch):
    examples = doctest.DocTestParser().get_examples(inspect.getdoc(EXTENDING[name]))
    (tmp_path / "example.py").write_text("".join(example.source for example in examples))
    monkeypatch.setenv("QTTNEGF_DIAGRAMS", str(tmp_path))

    def kinetic_energy(approximation, keys):
        model = {"kind": "hubbard", "approximation": approximation, "size": [8], "beta": 2.0}
        deck = qttnegf.deck_from_dict({"model": model | keys, "solver": {"t_max": 1.0}})
        result = qttnegf.run(deck, tmp_path / approximation, quiet=True)
        return result.observables([0.0, 0.5, 1.0])["e_kin"]

    own, keys, built_in = EQUALS[name]
    expected = kinetic_energy(built_in, keys | ({"U": U} if "U" in keys else {}))
    assert np.ptp(expected) > 2e-3
    np.testing.assert_allclose(kinetic_energy(own, keys), expected, atol=1e-4)


def test_help_opens_with_a_short_signature():
    signature = pydoc.plaintext.document(qttnegf.Run.green).partition("The electrons")[0]
    assert "ArrayLike" in signature and len(signature) < 200
