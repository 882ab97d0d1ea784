"""Presets and [crystal] tables give their known bands and pairs, and each mistake its message."""

import re
import tomllib

import numpy as np
import pytest

from qttnegf.deck import deck_from_dict
from qttnegf.deck.load import assign, parse_setting
from qttnegf.errors import InputError
from qttnegf.system import Coupling

MODEL = """
solver.t_max = 1.0
[model]
kind = "hubbard"
approximation = "rpa"
beta = 2.0
"""
SQUARE = MODEL + "U = 1.0\nsize = [4, 4]\n"
SPINLESS = MODEL + "spins = 1\nsize = [4]\n"
BETHE = MODEL + 'U = 1.0\nlattice = "bethe"\n'
CHAIN = (
    MODEL
    + """U = 1.0
size = [6]
[crystal]
vectors = [[2.0, 0.0]]
orbitals = [
    { position = [0.0], energy = { shape = "quench", initial = 0.4, final = 0.0 } },
    { position = [0.4], coupling = 0.5 },
]
hoppings = [
    { from = 0, to = 1, cell = [0], amplitude = -1.2 },
    { from = 1, to = 0, cell = [1], amplitude = [-0.8, 0.1] },
]
"""
)
PULSE = 'pulse={shape="box", amplitude=1, frequency=1, center=3, width=1, polarization=[1]}'
BATH = 'bath={kind="electron", coupling=0.5, bandwidth=4}'
MOMENTA = np.random.default_rng(0).uniform(-np.pi, np.pi, (20, 3))


def deck(text, *settings):
    tables = tomllib.loads(text)
    for setting in settings:
        assign(tables, *parse_setting(setting))
    return deck_from_dict(tables)


def pair_lengths(crystal):
    """The length of each pair, counted from both of its ends."""
    lengths = np.linalg.norm(crystal.distances(crystal.pairs.cells), axis=-1)
    return lengths[crystal.pairs.values != 0]


@pytest.mark.parametrize("axes", [1, 2, 3])
def test_hypercubic_bands(axes):
    settings = [f"model.size={[4] * axes}", "model.hopping=0.7", "model.next_hopping=-0.2"]
    crystal, k = deck(SQUARE, *settings).crystal_model(), MOMENTA[:, :axes]
    cos = np.cos(k)
    second = np.cos(2 * k[:, 0]) if axes == 1 else cos.sum(1) ** 2 - (cos**2).sum(1)
    assert crystal.bands(k)[:, 0] == pytest.approx(-1.4 * cos.sum(1) + 0.4 * second)
    assert crystal.pairs.at(k)[:, 0, 0] == pytest.approx(2 * cos.sum(1))


def test_planar_bands():
    k = MOMENTA[:, :2]
    first = 2 * np.cos(k @ np.array([[1, 0, 1], [0, 1, -1]])).sum(1)
    second = 2 * np.cos(k @ np.array([[1, 2, 1], [1, -1, -2]])).sum(1)
    root = np.sqrt(3 + first)
    for name, next_hopping, expected in [
        ("triangular", 0.1, [-first - 0.1 * second]),
        ("honeycomb", 0.1, [-root - 0.1 * first, root - 0.1 * first]),
        ("kagome", 0.0, [-1 - root, -1 + root, 2 + 0 * root]),
    ]:
        found = deck(SQUARE, f"model.lattice={name}", f"model.next_hopping={next_hopping}")
        assert found.crystal_model().bands(k) == pytest.approx(np.transpose(expected))


def test_kagome_has_four_second_neighbours():
    crystal = deck(SQUARE, "model.lattice=kagome", "model.next_hopping=0.1").crystal_model()
    lengths = np.linalg.norm(crystal.distances(crystal.hoppings.cells), axis=-1)
    assert lengths[crystal.hoppings.values == -0.1] == pytest.approx([np.sqrt(3) / 2] * 12)
    assert pair_lengths(crystal) == pytest.approx([0.5] * 12)


def test_crystal_table_gives_its_matrices():
    crystal = deck(CHAIN).crystal_model()
    assert crystal.hoppings.at(np.array([0.3]))[1, 0] == pytest.approx(
        -1.2 + (-0.8 + 0.1j) * np.exp(0.3j)
    )
    assert crystal.energies == (Coupling(0.4, 0.0), Coupling(0.0, 0.0))
    assert (crystal.couplings.tolist(), crystal.components) == ([1.0, 0.5], 2)
    given = deck(CHAIN, "crystal.pairs=[{from=0, to=0, cell=[2], strength=0.3}]").crystal_model()
    assert given.pairs.at(np.array([0.3])) == pytest.approx(np.diag([0.6 * np.cos(0.6), 0]))


@pytest.mark.parametrize(
    "settings, lengths",
    [
        ([], [0.8] * 2),
        (["crystal.orbitals.1.position=[0.5]"], [1.0] * 4),
        (["crystal.orbitals.1.position=[7.5]"], [1.0] * 4),
        (["crystal.orbitals.1.position=[0.0]"], [0.0] * 2),
        (["crystal.orbitals.1.position=[0.9]"], [0.2] * 2),
        (["crystal.orbitals.1.position=[0.9]", "crystal.hoppings.1.amplitude=0"], [1.8] * 2),
        (["crystal.orbitals=[{position=[0]}]", "crystal.hoppings=[]"], []),
        (["crystal.pairs=[]"], []),
    ],
)
def test_default_pairs_are_the_nearest_within_one_system(settings, lengths):
    assert pair_lengths(deck(CHAIN, *settings).crystal_model()) == pytest.approx(lengths)


@pytest.mark.parametrize("second", [[0.5, 0.866], [9.5, 0.866]])
def test_default_pairs_of_a_rounded_or_skewed_cell(second):
    found = deck(
        SQUARE,
        f"crystal.vectors={[[1, 0], second]}",
        "crystal.orbitals=[{position=[0, 0]}]",
        "crystal.hoppings=[{from=0, to=0, cell=[1, -1], amplitude=1}]",
    )
    assert pair_lengths(found.crystal_model()) == pytest.approx([1.0] * 6, abs=1e-4)


def test_new_keys_give_their_physics():
    model = deck(SPINLESS, "model.V=0.5", "model.density=0.3").model
    assert (model.coupling(), model.nonlocal_coupling()) == (Coupling(0, 0), Coupling(0.5, 0.5))
    assert (model.mu, model.density, model.lattice, model.local) == (0, 0.3, "hypercubic", False)
    found = deck(BETHE, BATH, "bath.coupling=0.2", "order.kind=charge", "model.hopping=0.5")
    assert (found.bath[0].coupling, found.order.coupling()) == (0.2, Coupling(0, 0))
    assert (found.model.size, found.model.nonlocal_coupling()) == (None, None)
    assert found.crystal_model().bands(np.zeros(1)) == pytest.approx([-1.0])


@pytest.mark.parametrize(
    "text, settings",
    [
        (SQUARE, ["model.density=0.3", "model.lattice=Kagome", "model.V=1", "model.local=true"]),
        (BETHE, [BATH, "order.kind=charge", 'order.field={shape="quench", initial=1, final=0}']),
        (CHAIN, [PULSE, "pulse.polarization=[1, 0]", "pulse.phase=1", "crystal.pairs=[]"]),
        (SPINLESS, ["model.V=1", "model.spins=1.0"]),
    ],
)
def test_resolved_tables_give_the_same_deck(text, settings):
    found = deck(text, *settings)
    assert deck_from_dict(found.resolved()) == found


@pytest.mark.parametrize(
    "text, settings, message",
    [
        (SQUARE, ["model.mu=0", "model.density=0.3"], "model.density = 0.3: mu = 0 fixes"),
        (SQUARE, ["model.density=1"], "model.density = 1: give a value below 1"),
        (SQUARE, ["model.spins=1"], "model.U = 1.0: spinless"),
        (SPINLESS, [], "model.V is missing"),
        (SPINLESS, ["model.kind=holstein", "model.V=1"], "model.V = 1: this is a key of the hub"),
        (MODEL, ["model.U=1"], "model.size is missing"),
        (SQUARE, ["model.lattice=kagome", "model.size=[4]"], "the kagome lattice needs 2"),
        (SQUARE, ["model.lattice=kagome", "model.size=[1000, 1000]"], "3,000,000 sites"),
        (SQUARE, [BATH, "bath.frequency=1"], "bath.frequency = 1: unknown key; use one of kind"),
        (SQUARE, [BATH, "bath.kind=photon"], 'kind = "electron" or "phonon"'),
        (SQUARE, ["bath=[{}, {}]", "bath.coupling=1"], "2 baths; pick one: bath.0.coupling"),
        (SQUARE, ["order.field=1"], "order.kind is missing"),
        (BETHE, ["model.size=[4]"], "model.size = [4]: the Bethe lattice is infinite"),
        (BETHE, ["model.V=1"], "model.V = 1: the Bethe lattice"),
        (BETHE, ["model.next_hopping=1"], "model.next_hopping = 1: the Bethe lattice"),
        (BETHE, [PULSE], "the Bethe lattice has no direction"),
        (CHAIN, ["model.lattice=bethe"], 'model.lattice = "bethe": this key belongs to a preset'),
        (CHAIN, ["model.hopping=1"], "model.hopping = 1: this key belongs to a preset"),
        (CHAIN, ["model.size=[4, 4]"], "model.size = [4, 4]: the crystal needs 1"),
        (CHAIN, [PULSE], "pulse.polarization = [1]: the crystal needs 2"),
        (CHAIN, ["crystal.vectors=[[1, 2], [2, 4]]"], "linearly dependent"),
        (CHAIN, ["crystal.vectors=[[1], [2]]"], "linearly dependent"),
        (CHAIN, ["crystal.vectors=[[0]]"], "linearly dependent"),
        (CHAIN, ["crystal.vectors=[[1, 0], [2]]"], "the same number of components"),
        (CHAIN, ["crystal.orbitals.1.position=[0, 0]"], "orbitals.1.position = [0, 0]: give one"),
        (CHAIN, [f"crystal.orbitals=[{'{},' * 17}]"], "17 orbitals are too many; the limit is 16"),
        (CHAIN, ["crystal.hoppings.1.from=2"], "crystal.hoppings.1.from = 2: no such orbital"),
        (CHAIN, ["crystal.hoppings.1.to=-1"], "crystal.hoppings.1.to = -1: no such orbital"),
        (CHAIN, ["crystal.hoppings.1.cell=[]"], "hoppings.1.cell = []: give one number per"),
        (CHAIN, ["crystal.hoppings.1.cell=[0]"], "hoppings.0 is the same bond in reverse"),
        (CHAIN, ["crystal.hoppings.0.to=0"], "from a site to itself"),
        (CHAIN, ["crystal.hoppings.0.amplitude=[1]"], "a real and an imaginary part"),
        (CHAIN, [f"crystal.pairs=[{'{from=0, to=1, cell=[0]},' * 2}]"], "pairs.0 is the same"),
    ],
    ids=lambda value: value[:40] if isinstance(value, str) and "\n" not in value else "",
)
def test_mistake_names_its_entry(text, settings, message):
    with pytest.raises(InputError, match=re.escape(message)):
        deck(text, *settings)
