"""Centres, images and dipoles of Wannier90's files give the true chain, or a warning."""

import numpy as np
import pytest
from wannier_chain import CENTRES, VECTORS, assert_is_the_chain, load_chain, write_chain

from qttnegf import InputError, deck_from_dict
from qttnegf.deck.advice import deck_warnings
from qttnegf.deck.summary import model_summary

USUAL = [".win", "_hr.dat", "_centres.xyz", "_wsvec.dat"]
ALL = [*USUAL, "_tb.dat"]


def warnings_of(deck):
    return " ".join(deck_warnings(deck))


@pytest.mark.parametrize("grid", [4, 5])
@pytest.mark.parametrize(
    "endings",
    [
        ALL,
        [*USUAL, "_r.dat"],
        ["_tb.dat", "_wsvec.dat"],
        [".win", "_hr.dat", "_r.dat", "_wsvec.dat"],
    ],
)
def test_any_whole_set_of_files_gives_the_hoppings_and_dipoles(tmp_path, endings, grid):
    deck = load_chain(write_chain(tmp_path, endings, grid=grid), dipoles=True)
    assert_is_the_chain(deck)
    assert_is_the_chain(deck_from_dict(deck.resolved()))
    assert not warnings_of(deck)
    assert "5 dipole(s), up to 0.3 long" in model_summary(deck)["dipoles"]


def test_a_tb_file_alone_is_a_model_whose_dipoles_are_off(tmp_path):
    deck = load_chain(f"{write_chain(tmp_path, ['_tb.dat'], grid=5)}_tb.dat")
    assert_is_the_chain(deck, dipoles=False)
    assert "chain_tb.dat lies unused" in model_summary(deck)["dipoles"]
    assert not warnings_of(deck)


def test_dipoles_hold_what_the_centres_lack(tmp_path):
    centres = CENTRES + [[0.0, 0.1, 0.0], [0.0, 0.0, 0.0], [-0.2, 0.0, 0.0]]
    deck = load_chain(write_chain(tmp_path, ALL, centres=centres), dipoles=True)
    diagonal = [part.values[0].diagonal() for part in deck.crystal_model().dipoles]
    np.testing.assert_allclose(np.transpose(diagonal), CENTRES - centres, atol=1e-7)


@pytest.mark.parametrize(
    "win, cells",
    [
        ("", [[0, 0, 0], [0, 0, -1], [0, 0, 0]]),
        ("", [[0, 1, 0], [0, 0, -1], [0, 0, 0]]),
        ("translate_home_cell = true", [[0, 0, 0], [0, 0, 0], [-1, 1, 0]]),
        ("", [[2, 0, 0], [0, 0, 0], [0, 0, 0]]),
    ],
)
def test_centres_in_other_cells_are_moved_back(tmp_path, win, cells):
    seed = write_chain(tmp_path, ALL, win, centres=CENTRES + cells @ VECTORS)
    assert_is_the_chain(deck := load_chain(seed, dipoles=True))
    assert "were moved by lattice vectors" in warnings_of(deck)


@pytest.mark.parametrize("win", ["transport = T", "bands_plot = T\nbands_plot_mode = cut"])
@pytest.mark.parametrize("grid, middle", [(4, ""), (5, "translation_centre_frac = 0 0 0.5")])
def test_orbitals_that_moved_in_h_alone_take_their_centres_along(tmp_path, win, grid, middle):
    seed = write_chain(tmp_path, ALL, f"{win}\n{middle}", grid, moves=[0, 0, -1])
    assert_is_the_chain(deck := load_chain(seed, dipoles=True))
    assert "found anew" in warnings_of(deck)


def test_on_a_grid_of_two_the_move_follows_from_the_atoms(tmp_path):
    """There the hoppings have no direction, so only Wannier90's own rule finds the cells."""
    win = "begin atoms_cart\nC -2.4 0 10\nC 3.2 0 10\nend atoms_cart\n"
    true = load_chain(write_chain(tmp_path, ALL, win, 2)).crystal_model()
    moved = load_chain(write_chain(tmp_path, ALL, win + "transport T", 2, moves=[0, 0, -1]))

    def spread(crystal):
        lengths = crystal.distances(crystal.hoppings.cells)
        return np.sum(np.abs(crystal.hoppings.values[..., None] * lengths) ** 2)

    assert spread(moved.crystal_model()) == pytest.approx(spread(true))


def test_a_centre_that_is_only_doubtful_stays(tmp_path):
    centres = np.array([[0.3, 0.0, 8.4], [2.9, 0.4, 11.6], [3.1, -0.2, 10.0]]) - [1.5, 0, 0]
    centres[1, 0] += 1.3
    deck = load_chain(write_chain(tmp_path, USUAL, grid=5, centres=centres))
    assert "would be shorter with their centres in other cells" in warnings_of(deck)
    np.testing.assert_allclose(deck.crystal_model().positions @ VECTORS, centres, atol=1e-9)


def test_sorted_centres_are_left_out(tmp_path):
    win = "transport = true\ntransport_mode = lcr"
    deck = load_chain(write_chain(tmp_path, USUAL, win, centres=CENTRES[::-1]))
    assert "transport_mode = lcr sorts" in warnings_of(deck)
    assert not deck.crystal.files.has_centres


@pytest.mark.parametrize(
    "win, grid, said",
    [
        ("use_ws_distance = true", 4, "calls for; it would move the bands by about 0.0"),
        ("use_ws_distance = true", 5, "calls for; it may move"),
        ("", 4, "Wannier90 3 writes"),
        ("", 5, ""),
        ("use_ws_distance = false", 4, ""),
        ("hr_plot = true", 4, ""),
    ],
)
def test_a_missing_wsvec_is_named_where_it_is_called_for(tmp_path, win, grid, said):
    found = warnings_of(load_chain(write_chain(tmp_path, USUAL[:3], win, grid)))
    assert said in found
    assert ("chain_wsvec.dat is missing" in found) == bool(said) == bool(found)


def test_bonds_round_the_box_are_named(tmp_path):
    centres = CENTRES * [1, 0, 0]
    seed = write_chain(tmp_path, USUAL[:3], "use_ws_distance = false", 1, centres)
    assert "lead to a far image" in warnings_of(load_chain(seed))


@pytest.mark.parametrize(
    "centres, atoms, expected",
    [
        ([[0, 0, 0], [0, 0.005, 0], [0, -0.05, 0]], "", [(0, 1, 0), (0, 2, 0), (1, 2, 0)]),
        ([[0.1, 0, 0], [2, 0, 0], [2, 3, 0]], "V 0 0 0\nO 0.5 0 0", [(0, 1, -1), (0, 1, 0)]),
    ],
)
def test_default_pairs_do_not_follow_the_scatter_on_an_atom(tmp_path, centres, atoms, expected):
    win = f"begin atoms_frac\n{atoms}\nend atoms_frac"
    deck = load_chain(write_chain(tmp_path, USUAL, win, 5, centres), {"V": 0.5})
    pairs = deck_from_dict(deck.resolved()).crystal_model().pairs
    found = [(a, b, pairs.cells[cell, 0]) for cell, a, b in np.argwhere(np.triu(pairs.values))]
    assert sorted(found) == expected


@pytest.mark.parametrize(
    "ending, old, new, message",
    [
        ("_tb.dat", "-5.00000000E-01", "-6.00000000E-01", "differs from the element in the _hr"),
        ("_tb.dat", "4.0 0.0 0.0", "4.1 0.0 0.0", "line 2.*the .win has other vectors"),
        ("_tb.dat", "\n-2 0 0\n", "\n", "lacks 1 of its 100 lines"),
        ("_r.dat", "title\n3\n5", "title\n3\n7", "other numbers of orbitals and cells"),
        ("_r.dat", "8.40000000E+00", "*****", "three real and imaginary parts"),
    ],
)
def test_a_position_matrix_of_another_model_is_refused(tmp_path, ending, old, new, message):
    seed = write_chain(tmp_path, [".win", "_hr.dat", "_wsvec.dat", ending])
    path = tmp_path / f"chain{ending}"
    path.write_text(path.read_text().replace(old, new, 1))
    with pytest.raises(InputError, match=f"chain{ending}.*{message}"):
        load_chain(seed, dipoles=True)
    assert "it is left out" in warnings_of(load_chain(seed))


def test_dipoles_need_their_file(tmp_path):
    with pytest.raises(InputError, match="chain_tb.dat or chain_r.dat.*write_tb = true"):
        load_chain(write_chain(tmp_path, USUAL), dipoles=True)
