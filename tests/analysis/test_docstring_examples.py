"""Every public name has a docstring, and the examples in them give what they show."""

import doctest
import inspect
import pydoc

import pytest

import qttnegf

# Any example is run. These names, and each of their members, must also have one.
NEED_EXAMPLES = {"Run"}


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
@pytest.mark.parametrize("name", qttnegf.__all__)
def test_the_examples_of_a_public_name_hold(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    thing = getattr(qttnegf, name)
    count, names = examples_of(name, thing, {"qttnegf": qttnegf})
    counts = {name: count}
    # The members of a class go on from the variables of the class's own example.
    for member, value in vars(thing).items() if inspect.isclass(thing) else ():
        if not member.startswith("_") and (
            inspect.isfunction(value) or isinstance(value, property)
        ):
            counts[member], _ = examples_of(f"{name}.{member}", value, names)
    assert name not in NEED_EXAMPLES or all(counts.values()), counts


def test_help_opens_with_a_short_signature():
    signature = pydoc.plaintext.document(qttnegf.Run.green).partition("The electrons")[0]
    assert "ArrayLike" in signature and len(signature) < 200
