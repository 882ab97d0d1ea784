"""Decks as people write them give the clean deck, and each mistake gives its one message."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qttnegf.deck import deck_from_dict, load_deck, load_sweep
from qttnegf.deck.advice import pulse_warnings
from qttnegf.deck.load import assign
from qttnegf.deck.sweep import dotted
from qttnegf.errors import InputError

CONFIGS = Path(__file__).parents[2] / "configs"
CLEAN = """\
[model]  # température, 5 µs
kind = "hubbard"
approximation = "second-born"
size = [4, 6]
beta = 2.0
U = { shape = "ramp", initial = 0.0, final = 1.0, duration = 2.0 }

[pulse]
shape = "gaussian"
amplitude = 2.0
frequency = 4.0
center = 3.0
width = 1.0
polarization = [1.0, 0.0]

[solver]
method = "causal"
t_max = 6.0
"""


@pytest.fixture
def write(tmp_path):
    def write(content=CLEAN):
        path = tmp_path / "deck.toml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.mark.parametrize("path", sorted(CONFIGS.rglob("*.toml")), ids=lambda path: path.stem)
def test_every_example_is_valid(path):
    assert path.read_text().startswith("# "), "`qttnegf init` lists the first line"
    for deck in load_sweep(path).decks().values():
        assert deck.problem().size == tuple(deck.model.size or [1])
        assert deck_from_dict(deck.resolved()) == deck


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(".0", ""),
        CLEAN.replace("[4, 6]", "[4.0, 6.0]"),
        re.sub(r'"[a-z-]+"', lambda word: word[0].upper(), CLEAN),
        CLEAN.replace("[pulse]", "[[pulse]]"),
    ],
    ids=range(11),
)
def test_other_spellings_give_the_same_deck(write, content):
    assert load_deck(write(content)).resolved() == load_deck(write()).resolved()


def test_deck_gives_its_physics(write):
    problem = load_deck(
        write(), ["model.U.final=3", "pulse.amplitude = 5", "model.mu=-1"]
    ).problem()
    assert problem.coupling([1.0, 9.0]) == pytest.approx([1.5, 3.0])
    assert problem.field.electric(3.5) == pytest.approx([5 * np.exp(-0.25) * np.sin(2), 0])
    assert (problem.mu, problem.beta, problem.approximation) == (-1, 2, "second-born")


@pytest.mark.parametrize(
    "setting, message",
    [
        ("model.betta=3", "model.betta = 3: unknown key; did you mean beta?"),
        ("model.u=3", "did you mean U?"),
        ("model.t_max=3", "move it under [solver]"),
        ("model.beta=hot", 'model.beta = "hot": give a number'),
        ("model.beta=true", "model.beta = true: give a number"),
        ("model.beta=nan", "model.beta = nan: give a finite number"),
        ("model.U=nan", "model.U = nan: give a finite number"),
        ("model.beta=-1", "model.beta = -1: give a value above 0"),
        ("model.g=0.5", "model.g = 0.5: this is a key of the holstein model; remove it"),
        ("model.approximation=migdal", 'or "second-born" or "gw"'),
        ("model.U.shape=step", 'shape = "quench", "ramp", "pulse" or "table"'),
        ("model.size=[4.5]", "model.size.0 = 4.5: give a whole number"),
        ("model.size=[100000,100000]", "the limit is 1,048,576 sites"),
        ("pulse.polarization=[1]", "pulse.polarization = [1]: size = [4, 6] needs 2"),
        ("pulse.width=0", "pulse.width = 0: give a value above 0"),
        ("pulse.3.width=1", "has no 3"),
        ("solver.t_max=1e9", "the limit is 100000"),
        ("solver.method=dense", 'use "causal" or "global"'),
        ("model.beta.x=1", "model.beta = 2.0 has no x"),
        ("model.beta", "write KEY=VALUE"),
    ],
)
def test_mistake_names_key_value_and_remedy(write, setting, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load_deck(write(), [setting])


@pytest.mark.parametrize(
    "old, new, message",
    [
        ("beta = 2.0", "beta = 2,5", "line 5: 'beta = 2,5'.*decimal point"),
        ('"hubbard"', "hubbard", "line 2.*put text in quotes"),
        ("beta = 2.0\n", "", "model.beta is missing"),
        ("[solver]", "[pulse]\n[solver]", r"line 16.*\[\[pulse\]\]"),
        ("t_max = 6.0", "t_max = [6.0", "line 18"),
        ("6.0", '6.0\n[sweep]\n"model.beta" = 1', "give a list"),
        ("6.0", '6.0\n[sweep]\n"model.beta" = [1, -1]', "point 1.*model.beta = -1"),
        ("6.0", '6.0\n[sweep]\n"model.bta" = [1]', "did you mean beta"),
    ],
)
def test_broken_file_names_the_place(write, old, new, message):
    with pytest.raises(InputError, match=message):
        load_sweep(write(CLEAN.replace(old, new))).decks()


KEYS = [*dotted(tomllib.loads(CLEAN)), "model", "model.U", "pulse", "pulse.file", "solver.global"]
WORDS = st.sampled_from(["table", "box", "quench", "shape", "file", "holstein", "", "<x>", "a.b"])
VALUES = st.recursive(
    WORDS | st.floats() | st.integers() | st.booleans() | st.dates() | st.just(10**400),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(WORDS, inner, max_size=2),
    max_leaves=3,
)


@pytest.mark.slow
@settings(max_examples=300)
@given(st.dictionaries(st.sampled_from(KEYS), VALUES, max_size=2))
def test_any_values_give_a_deck_or_one_line(changes):
    tables = tomllib.loads(CLEAN)
    try:
        for key, value in changes.items():
            assign(tables, key, value)
        deck = deck_from_dict(tables)
    except InputError as error:
        assert re.fullmatch(r"(model|pulse|solver).*: .+", str(error))
    else:
        assert deck_from_dict(deck.resolved()) == deck


def test_sweep_refuses_what_it_would_silently_drop(write):
    path = write(CLEAN + '[sweep]\n"model.beta" = [1, 2]\n')
    with pytest.raises(InputError, match="varies this key"):
        load_sweep(path, ["model.beta=3"])
    with pytest.raises(InputError, match="the sweep has 0 to 1"):
        load_sweep(path).decks(2)
    with pytest.raises(InputError, match="no \\[sweep\\]"):
        load_sweep(write()).decks(0)


@pytest.mark.parametrize("center, words", [(3, []), (1, ["cut off"]), (20, ["never acts"])])
def test_warning_of_a_misplaced_pulse(write, center, words):
    warnings = pulse_warnings(load_deck(write(), [f"pulse.center={center}"]))
    assert all(word in warning for word, warning in zip(words, warnings, strict=True))


def test_tables_from_python_may_hold_tuples_and_arrays(write):
    deck = load_deck(write())
    tables = deck.resolved()
    tables["model"] |= {"size": (4, np.int64(6)), "beta": np.float32(2)}
    tables["pulse"][0]["polarization"] = np.array([1, 0])
    assert deck_from_dict(tables) == deck
