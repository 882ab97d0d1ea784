"""Each lattice has its own corners and path, whichever vectors describe it."""

import io
from types import SimpleNamespace

import numpy as np
import pytest
from wannier_files import write_model

from qttnegf.analysis.corners import corners_of
from qttnegf.analysis.paths import tour, zone_line, zone_path
from qttnegf.analysis.results import Results
from qttnegf.approximations import model_of
from qttnegf.deck import deck_from_dict, load_deck
from qttnegf.errors import InputError

ROOT = 3**0.5
HEXAGON = {"K": 2 / 3, "K'": 2 / 3, "M": 1 / ROOT}


def deck(crystal=None, **model):
    model = {"kind": "hubbard", "approximation": "gw", "beta": 1, "U": 0} | model
    return deck_from_dict({"model": model, "crystal": crystal, "solver": {"t_max": 1}})


def bravais(vectors):
    count = len(vectors)
    bonds = [{"from": 0, "to": 0, "cell": cell, "amplitude": -1} for cell in np.eye(count)]
    crystal = {"vectors": vectors, "orbitals": [{"position": [0] * count}], "hoppings": bonds}
    return deck(crystal, size=[4] * count)


def results(found):
    return Results(found, SimpleNamespace(frame=SimpleNamespace(model=model_of(found.problem()))))


@pytest.mark.parametrize(
    "vectors, lengths",
    [
        ([[1, 0], [0, 1]], {"X": 1 / 2, "M": 0.5**0.5}),
        ([[1, 0], [0.5, ROOT / 2]], HEXAGON),
        ([[1, 0], [-0.5, 0.866]], HEXAGON),
        ([[0, 0, 2], [1, 0, 0], [0.5, ROOT / 2, 0]], HEXAGON | {"A": 1 / 4, "H": 73**0.5 / 12}),
        ((1 - np.eye(3)) / 2, {"X": 1, "L": ROOT / 2, "W": 1.25**0.5, "K": 1.125**0.5}),
        (0.5 - np.eye(3), {"H": 1, "N": 0.5**0.5, "P": ROOT / 2}),
    ],
)
def test_distances_of_the_corners_from_gamma(vectors, lengths):
    """In units of 2π/a, also for a skewed choice of the vectors."""
    count = len(vectors)
    for mixing in (np.eye(count), np.tri(count), np.tri(count).T @ np.tri(count)):
        crystal = bravais(mixing @ vectors).crystal_model()
        points, reciprocal = corners_of(crystal).points, np.linalg.inv(crystal.vectors).T
        found = {name: np.linalg.norm(points[name] @ reciprocal) for name in lengths}
        assert found == pytest.approx(lengths, abs=1e-4)


def test_other_lattices_are_labelled_by_coordinates():
    line = zone_line(bravais([[1, 0], [0.3, 1.4]]), None)
    assert list(line.corners.values()) == ["Γ", "(½,0)", "(½,½)", "Γ"]


def test_layer_from_wannier90_is_hexagonal(tmp_path):
    found = load_deck(write_model(tmp_path))
    assert tour(results(found)) == "G-K-M-G"
    crystal = found.crystal_model()
    (at_k, *_) = zone_line(found, "K-G").momenta
    assert abs(crystal.hoppings.at(2 * np.pi * at_k)[0, 1]) < 1e-10


def test_grid_path_stays_on_the_line_and_marks_a_missed_corner():
    path = zone_path(results(deck(lattice="honeycomb", size=[12, 12])), "G-K-M-K′")
    assert path.corners == {0: "Γ", 4: "K", 6: "M", 8: "K'"}
    along = [[0, 0], [2, 1], [4, 2], [6, 3], [8, 4], [7, 2], [6, 0], [5, 10], [4, 8]]
    assert path.indices.tolist() == along
    coarse = results(deck(lattice="kagome", size=[4, 4]))
    assert list(zone_path(coarse, tour(coarse)).corners.values()) == ["Γ", "≈K", "M", "Γ"]
    with pytest.raises(InputError, match="has Γ, K, M, K'"):
        zone_path(coarse, "G-X")


def test_bands_of_graphene_along_its_path(shell):
    honeycomb = ["bands", "deck.toml", "--set=model.lattice=honeycomb", "--set=model.size=[4, 4]"]
    output = shell(*honeycomb, "--plot", "bands.svg").stdout
    upper = np.genfromtxt(io.StringIO(output), delimiter=",", names=True)[1::2]
    corners = np.pi * np.cumsum([0, 4 / 3, 2 / 3, 2 / ROOT])
    assert np.interp(corners, upper["distance"], upper["energy"]) == pytest.approx(
        [3, 0, 1, 3], abs=1e-9
    )
    assert "<!-- K -->" in (shell.folder / "bands.svg").read_text()
    assert "not both" in shell(*honeycomb, "--path=G-K", "--kpoints=a", status=2).stderr


def test_a_line_takes_fractions_signs_and_jumps_and_has_the_asked_points():
    line = zone_line(deck(size=[4, 4]), "-0.25,0-G-(1/4,-1e-1)|2,2-0.5,-0.5", 21)
    assert len(line.momenta) == 21 and np.diff(line.distances).max() < 0.1 * line.distances[-1]
    expected = [[-0.25, 0], [0, 0], [0.25, -0.1], [0.5, -0.5]]
    assert line.momenta[list(line.corners)] == pytest.approx(np.array(expected))
    assert list(line.corners.values())[2] == "(1/4,-1e-1)|2,2"
    assert line.distances[-1] == pytest.approx(2 * np.pi * (0.25 + np.hypot(0.25, 0.1) + 1))
    for text, points, message in [
        ("G-0.5", 9, "per axis"),
        ("G-1/0,0", 9, "per"),
        ("G-X-M", 2, "3"),
    ]:
        with pytest.raises(InputError, match=message):
            zone_line(deck(size=[4, 4]), text, points)


def test_the_path_of_a_win_file_is_the_default_and_lends_its_names(tmp_path):
    path = write_model(tmp_path)
    (win,) = tmp_path.rglob("*.win")
    legs = "G 0 0 0 Q 0.2 0.1 0\nQ 0.2 0.1 0 M 0 0.5 0\nS 0.4 0.4 0 G 0 0 0"
    win.write_text(f"{win.read_text()}\nbegin kpoint_path\n{legs}\nend kpoint_path\n")
    found = load_deck(path)
    assert list(zone_line(found, None, 30).corners.values()) == ["Γ", "Q", "M|S", "Γ"]
    assert zone_line(found, "q-M", 2).momenta.tolist() == [[0.2, 0.1, 0], [0, 0.5, 0]]
