"""Every public name has a docstring, and the examples in them give what they show."""

import doctest
import inspect
import pydoc

import pytest

import qttnegf
from qttnegf.diagrams import Approximation

PUBLIC = {name: getattr(qttnegf, name) for name in qttnegf.__all__}
PUBLIC["Approximation"] = Approximation
# The manual does not offer the first two, and the class's own example defines the others.
WITHOUT_EXAMPLES = {"crystal_model", "problem", "polarization", "self_energy"}


def examples_of(name, thing, names):
    """Run the examples in one docstring among the variables `names`, and count them."""
    text = inspect.getdoc(thing)
    assert text, f"{name} has no docstring"
    test = doctest.DocTestParser().get_doctest(text, names, name, None, None)
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS)
    assert not runner.run(test, out=report.append, clear_globs=False).failed, "".join(report)
    return len(test.examples), test.globs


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


def test_help_opens_with_a_short_signature():
    signature = pydoc.plaintext.document(qttnegf.Run.green).partition("The electrons")[0]
    assert "ArrayLike" in signature and len(signature) < 200
