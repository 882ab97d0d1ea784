"""Wannier90's files give the model in them, and each kind of damage its message."""

import io
import shutil
from pathlib import Path

import numpy as np
import pytest
from wannier_files import POSITIONS, VECTORS, hamiltonian, write_model

import qttnegf
from qttnegf.deck import deck_from_dict, load_deck
from qttnegf.deck.advice import deck_warnings
from qttnegf.errors import InputError
from qttnegf.runner.resume import allowed_changes

MOMENTA = np.random.default_rng(0).random((5, 3))
PULSE = 'pulse={shape="table", times=[0, 1], values=[1, 1], polarization=[1, 0, 0]}'


@pytest.fixture
def deck(tmp_path):
    return write_model(tmp_path)


def file(deck, ending):
    return deck.parent / "data" / f"layer{ending}"


def edit(deck, ending, number, line):
    """Replace the line of this number. With `None`, the file ends before it."""
    lines = file(deck, ending).read_text().splitlines()
    lines[number - 1 :] = [] if line is None else [line, *lines[number:]]
    file(deck, ending).write_text("\n".join(lines) + "\n")


def matrices(deck):
    crystal = load_deck(deck).crystal_model()
    on_site = np.diag([energy.initial for energy in crystal.energies])
    return crystal.hoppings.at(2 * np.pi * MOMENTA) + on_site


def write_shifts(deck):
    """Half of the hopping of orbital 1 to the cell ±(1, 0, 0) goes to ∓(2, 0, 0)."""
    text = "## written for a test\n"
    for line in reversed(file(deck, "_hr.dat").read_text().splitlines()[4:]):
        x, y, z, m, n = map(int, line.split()[:5])
        shifts = f"2\n0 0 0\n{-3 * x} 0 0" if x and m == n == 1 else "1\n0 0 0"
        text += f"{x} {y} {z} {m} {n}\n{shifts}\n"
    file(deck, "_wsvec.dat").write_text(text)


def test_files_give_the_model(deck):
    assert matrices(deck) == pytest.approx(np.array([hamiltonian(k) for k in MOMENTA]), abs=1e-12)
    crystal = load_deck(deck).crystal_model()
    assert crystal.vectors == pytest.approx(VECTORS, abs=1e-8)
    assert crystal.positions == pytest.approx(POSITIONS, abs=1e-8)
    # The three nearest neighbours of each site are the default pairs of V.
    assert np.abs(crystal.pairs.values).sum(axis=(0, 2)).tolist() == [3, 3]


def test_wsvec_shares_an_element_between_cells(deck):
    write_shifts(deck)
    expected = np.array([hamiltonian(k) for k in MOMENTA])
    far = np.array([hamiltonian(-2 * k)[0, 0] for k in MOMENTA])
    expected[:, 0, 0] = (expected[:, 0, 0] + far) / 2
    assert matrices(deck) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_win_in_free_spelling(deck, encoding):
    rows = (", ".join(f"{x / 0.52917721:.9e}".replace("e", "D") for x in row) for row in VECTORS)
    text = (
        "! maille élémentaire\nNUM_WANN : 2 # two\n#begin unit_cell_cart\nSpinors = .FALSE.\n"
        "  Begin Unit_Cell_Cart\n\tBohr ! unit\n\n" + "\n".join(rows) + "\nEND UNIT_CELL_CART"
    )
    file(deck, ".win").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert load_deck(deck).crystal_model().vectors == pytest.approx(VECTORS, abs=1e-7)


@pytest.mark.parametrize(
    "begin, unit, row, end",
    [
        ("begin_unit_cell_cart", "[bohr]", "4.0 2*0.0", "end_unit_cell_cart"),
        ("BeginUnit_Cell_Cart", "units = Bohr", "4.0,0.0,0.0,", "endunit_cell_cart"),
        ("begin : unit_cell_cart", "(Angstrom)", "40.-1 0q0 +0. a1", "end unit_cell_cart"),
        ("begin unit_cell_cart", "", "4.d0 , 0 ,0/ 7", "end  unit_cell_cart"),
    ],
)
def test_win_in_the_spellings_that_wannier90_takes(deck, begin, unit, row, end):
    text = f"num_wann : +02, orbitals\n{begin}\n{unit}\n{row}\n0 5 0\n2*0 12 ! c\n{end}"
    file(deck, ".win").write_text(text)
    expected = np.diag([4, 5, 12]) * (0.52917721 if "ohr" in unit else 1)
    assert load_deck(deck).crystal_model().vectors == pytest.approx(expected)


@pytest.mark.parametrize(
    "ending, number, line, message",
    [
        ("_hr.dat", 2, "17", "line 2: '17': 17 orbitals are too many; the limit is 16"),
        ("_hr.dat", 1, None, "is empty"),
        ("_hr.dat", 20, None, "ends at line 19, and lacks 5 of its 20 matrix elements"),
        ("_hr.dat", 24, "1 0 0 2 2 0.0", "line 24.*truncated"),
        ("_hr.dat", 25, "2 0 0 1 1 0.0 0.0", "line 25.*beyond the 20"),
        ("_hr.dat", 4, "2 1 0 1 2", "line 4.*degeneracies"),
        ("_hr.dat", 5, "-1 0 0 1 1 0.2 0.1", "line 5.*not Hermitian.*conjugate of line 21"),
        ("_hr.dat", 6, "-1 0 0 1 1 0.0 0.0", "line 6.*given twice"),
        ("_hr.dat", 6, "-1 0 0 3 1 0.0 0.0", "line 6.*the orbitals are 1 to 2"),
        ("_hr.dat", 6, "-1 0 0 2 1 NaN 0.0", "line 6.*damaged"),
        ("_hr.dat", 6, "-1 0 0 2 1 ************ 0.0", "line 6.*damaged"),
        (".win", 1, "num_wann = 3", "line 1.*the _hr.dat has num_wann = 2"),
        (".win", 1, "spinors = T", "line 1.*set model.spins = 1"),
        (".win", 1, "spinors = 'true'", "line 1.*set model.spins = 1"),
        (".win", 1, "spinors = 1", "line 1.*true or false"),
        (".win", 4, "-1,,0", "line 4.*three components"),
        (".win", 2, "", "no block unit_cell_cart"),
        (".win", 4, "4 0 0", "line 2.*linearly dependent"),
        (".win", 3, "nm\n0.2 0 0", "line 3.*ang or bohr"),
        (".win", 4, "-1,0 1,7 0,0", "line 4.*three components"),
        (".win", 6, None, "line 2.*end unit_cell_cart"),
        ("_centres.xyz", 4, None, "1 centres, marked X, but the _hr.dat 2"),
        ("_wsvec.dat", 30, None, "truncated"),
        ("_wsvec.dat", 2, "7 0 0 2 2", "line 2.*not in the _hr.dat"),
    ],
)
def test_damage_names_the_file_and_the_line(deck, ending, number, line, message):
    write_shifts(deck)
    edit(deck, ending, number, line)
    with pytest.raises(InputError, match=f"layer{ending}.*{message}"):
        load_deck(deck)


@pytest.mark.parametrize(
    "setting, message",
    [
        ("crystal.wannier90=other", "there is no file .*other_hr.dat"),
        ("crystal.wannier90=3", "give the seed name in quotes"),
        ("crystal.vectors=[[1.0]]", "crystal.vectors: the Wannier90 files give this"),
        ("crystal.orbitals=[{coupling=1}]", "which has 2"),
        ("model.size=[3, 3]", "needs 3 of these lengths"),
    ],
)
def test_mistake_beside_the_seed_name(deck, setting, message):
    with pytest.raises(InputError, match=message):
        load_deck(deck, [setting])


def test_orbitals_may_be_given_couplings(deck):
    found = load_deck(deck, ["crystal.orbitals=[{coupling=0.5}, {}]"])
    assert found.crystal_model().couplings.tolist() == [0.5, 1.0]


def test_a_field_needs_the_true_centres(deck):
    assert not list(deck_warnings(load_deck(deck, [PULSE])))
    file(deck, "_centres.xyz").unlink()
    (warning,) = deck_warnings(load_deck(deck, [PULSE]))
    assert "_centres.xyz" in warning


def test_centres_at_the_origin_are_not_asked_for(deck):
    file(deck, "_centres.xyz").write_text("2\n centres\nX 0 0 0\nX 0 0 0\n")
    assert not list(deck_warnings(load_deck(deck, [PULSE])))


def test_the_path_of_the_win_stays_with_the_deck(deck):
    block = "begin kpoint_path\nG 3*0 M 0.5 0 0\n'K 1' 0.25, 0.5, 0  g 0 0 0\nend_kpoint_path"
    edit(deck, ".win", 1, block)
    legs = deck_from_dict(load_deck(deck).resolved()).crystal.kpoint_path
    assert [[(corner.label, corner.k) for corner in leg] for leg in legs] == [
        [("G", [0, 0, 0]), ("M", [0.5, 0, 0])],
        [("K 1", [0.25, 0.5, 0]), ("g", [0, 0, 0])],
    ]
    edit(deck, ".win", 2, "G 0 0 0 M 0.5")
    (warning,) = deck_warnings(load_deck(deck))
    assert "line 2" in warning
    assert "the path is left out" in warning


def test_a_deck_stored_without_the_record_of_its_files_is_the_same_physics(deck):
    edit(deck, ".win", 1, "begin kpoint_path\nG 0 0 0 M 0.5 0 0\nend kpoint_path")
    found = load_deck(deck)
    tables = found.resolved()
    del tables["model"]["charge"]
    for key in ("files", "kpoint_path", "dipoles"):
        del tables["crystal"][key]
    assert allowed_changes(deck, deck_from_dict(tables), found) == []


def test_resolved_deck_needs_no_files(deck):
    found = load_deck(deck)
    shutil.rmtree(deck.parent / "data")
    assert deck_from_dict(found.resolved()) == found


@pytest.mark.slow
def test_bands_at_the_points_of_a_file(shell):
    write_model(shell.folder)
    rows = "".join(f" {x!r} {y!r} {z!r} 1.0\n" for x, y, z in MOMENTA.tolist())
    Path(shell.folder, "band.kpt").write_text(f" 5\n{rows}")
    output = shell("bands", "deck.toml", "--kpoints", "band.kpt").stdout
    assert output.startswith("point,band,energy\n0,0,")
    table = np.loadtxt(io.StringIO(output), delimiter=",", skiprows=1)
    expected = np.linalg.eigvalsh([hamiltonian(k) for k in MOMENTA])
    assert table[:, 2] == pytest.approx(expected.ravel(), abs=1e-10)
    Path(shell.folder, "band.kpt").write_text(f" 6\n{rows}")
    assert "lacks 1 of its 6" in shell("bands", "deck.toml", "--kpoints=band.kpt", status=2).stderr


def test_check_says_how_the_model_was_read(shell):
    write_model(shell.folder)
    said = shell("check", "deck.toml", "--set=model.approximation=rpa", "--set=model.V=1").stdout
    assert "2 orbital(s) and 4 hopping(s) of length 1.15 to 2\n" in said
    assert "3 pair(s) of length 1.15\n" in said
    assert "+1: the carriers are positive" in said
    assert "double_counting = false" in said
    lowest, highest = np.linalg.eigvalsh(hamiltonian([0, 0]))
    assert f"from about {lowest:.3g} to {highest:.3g}, with mu = 0\n" in said


@pytest.mark.slow
def test_run_outlives_its_files_and_refuses_changed_ones(shell):
    deck = write_model(shell.folder)
    shell("run", "deck.toml")
    (shell.folder / "data").rename(shell.folder / "moved")
    assert "NAME.run/deck.toml" in shell("run", "deck.toml", status=2).stderr
    shell("run", "deck.toml", "--set=crystal.wannier90=moved/layer", "--set=solver.t_max=0.7")

    (shell.folder / "moved").rename(shell.folder / "data")
    edit(deck, "_hr.dat", 13, "0 0 0 1 1 0.300001 0.0")
    refusal = shell("run", "deck.toml", "--set=solver.t_max=1", status=2).stderr
    assert "differs in crystal.orbitals" in refusal

    shutil.rmtree(shell.folder / "data")
    shell("run", "deck.run/deck.toml", "-o", "deck.run", "--set=solver.t_max=1")
    run = qttnegf.open_run(shell.output)
    assert run.t_end == 1
    grid = np.indices((3, 3)).reshape(2, -1).T / 3
    energies = np.linalg.eigvalsh([hamiltonian(k) for k in grid])
    band_energy = 2 * np.mean(energies / (1 + np.exp(2 * energies)))
    assert run.observables([0.0])["e_kin"] == pytest.approx([band_energy], abs=1e-4)
