"""Branches of phonons: equivalent models, conservation laws, closed forms and refusals."""

import itertools
import shutil
from pathlib import Path

import numpy as np
import pytest
from protocols import bond, hubbard, integral, pulse, quench, ramp

import qttnegf
from qttnegf.analysis.flows import work
from qttnegf.analysis.phonon_peaks import phonon_frequencies
from qttnegf.errors import InputError, NotConverged
from qttnegf.figures.report import standard_report

MIGDAL = {"kind": "holstein", "approximation": "migdal", "beta": 3.0}
OPTICAL = {"frequency": 0.9, "velocity": 0.4, "g": quench(0.2, 0.35)}
ACOUSTIC = {"kind": "acoustic", "velocity": 0.5, "g": quench(0.25, 0.4)}
KICK = {"shape": "pulse", "base": 0.1, "amplitude": 0.5, "frequency": 1.0, "center": 1.2}
KICK |= {"width": 0.4}
TIMES = np.linspace(0, 2.5, 11)
DOUBLED = {
    "vectors": [[2.0]],
    "orbitals": [{"position": [0.0]}, {"position": [0.5]}],
    "hoppings": [bond(0, 1, [0], amplitude=-1.0), bond(1, 0, [1], amplitude=-1.0)],
}


def deck_of(model, phonon, solver=None, **tables):
    solver = {"t_max": 2.5, "tolerance": 1e-4} | (solver or {})
    return qttnegf.deck_from_dict({"model": model, "phonon": phonon, "solver": solver} | tables)


@pytest.fixture
def run(tmp_path):
    folders = (tmp_path / str(number) for number in itertools.count())
    return lambda *given, **more: qttnegf.run(deck_of(*given, **more), next(folders), quiet=True)


def assert_alike(first, second, columns, atol=1e-4):
    tables = first.observables(TIMES), second.observables(TIMES)
    for column in columns:
        np.testing.assert_allclose(*(t[column] for t in tables), rtol=0, atol=atol, err_msg=column)
    np.testing.assert_allclose(first.green(TIMES, TIMES), second.green(TIMES, TIMES), atol=atol)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["causal", "global"])
def test_the_short_form_equals_its_phonon_table(run, method):
    model, g = MIGDAL | {"size": [2], "mu": 0.3}, quench(0.0, 0.3)
    solver = {"method": method, "tolerance": 1e-2}
    short = run(model | {"g": g, "phonon_frequency": 1.3}, [], solver)
    long = run(model, {"g": g, "frequency": 1.3}, solver)
    assert_alike(short, long, short.observables([0.0]), atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "branch"),
    [({"size": [5]}, OPTICAL), ({"lattice": "bethe"}, OPTICAL | {"velocity": 0.0})],
)
def test_two_equal_branches_are_one_with_root_two_g(run, model, branch):
    model = MIGDAL | {"mu": -0.4} | model
    two = run(model, [branch, branch])
    one = run(model, branch | {"g": quench(0.2 * 2**0.5, 0.35 * 2**0.5)})
    assert_alike(one, two, ["density", "e_kin", "e_int"])
    # The other combination of the two stays free, in its thermal state.
    squares = 0.9**2 + 2 * branch["velocity"] ** 2 * (1 - np.cos(2 * np.pi * np.arange(5) / 5))
    free = np.mean(np.sqrt(squares) / np.expm1(3.0 * np.sqrt(squares)))
    first, second = one.observables(TIMES), two.observables(TIMES)
    np.testing.assert_allclose(second["e_phonon"], first["e_phonon"] + free, atol=1e-4)
    np.testing.assert_allclose(second["e_phonon_0"], second["e_phonon"] / 2, atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("pulses", [[], [pulse(1.0, center=1.2)]])
def test_a_doubled_cell_gives_the_tables_of_the_simple_one(run, pulses):
    model, branches = hubbard("second-born", U=1.0, mu=-0.5), [OPTICAL | {"force": KICK}, ACOUSTIC]
    simple = run(model | {"size": [6]}, branches, pulse=pulses)
    double = run(model | {"size": [3]}, branches, pulse=pulses, crystal=DOUBLED)
    columns = ["density", "e_kin", "e_int", "double_occupation", "j_x", "x_squared_0"]
    assert_alike(simple, double, [*columns, "x_squared_1", "e_phonon_0", "e_phonon_1"])
    # The modes q and q + π fold onto 2q, where the softer comes first.
    first, second = simple.phonon_modes(TIMES), double.phonon_modes(TIMES)
    for name, values in first.items():
        folded = np.concatenate([values[:, [0, 1, 5]], values[:, [3, 4, 2]]], axis=3)
        np.testing.assert_allclose(second[name], folded, atol=3e-4, err_msg=name)
    np.testing.assert_allclose(
        simple.self_energy(TIMES, TIMES), double.self_energy(TIMES, TIMES), atol=1e-4
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "interaction"),
    [("charge", -1.0), ("antiferromagnetic", 2.0), ("superconducting", -2.0)],
)
def test_an_order_is_the_same_in_a_doubled_cell(run, kind, interaction):
    model, order = hubbard("hartree-fock", U=interaction), {"kind": kind, "field": quench(0.3, 0.1)}
    simple = run(model | {"size": [4]}, ACOUSTIC, {"tolerance": 1e-3}, order=order)
    double = run(model | {"size": [2]}, ACOUSTIC, {"tolerance": 1e-3}, order=order, crystal=DOUBLED)
    assert_alike(simple, double, ["order", "e_kin", "e_int", "e_phonon", "x_squared"])
    assert np.ptp(simple.observables(TIMES)["e_total"]) < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("approximation", ["hartree-fock", "gw", "flex"])
def test_energy_is_conserved_with_u_and_g_together(run, approximation):
    model = hubbard(approximation, size=[8], U=quench(0.5, 1.2), density=0.4, beta=2.0)
    table = run(model, [OPTICAL, ACOUSTIC]).observables(TIMES)
    assert np.ptp(table["e_total"]) < 1e-4 < 1e-2 < np.ptp(table["e_phonon"])


@pytest.mark.slow
def test_energy_balances_with_a_force_a_ramp_and_unequal_sites(run):
    crystal = DOUBLED | {"orbitals": [{"position": [0.0], "coupling": 0.5}, {"position": [0.5]}]}
    branches = [OPTICAL | {"force": KICK}, ACOUSTIC | {"g": ramp(0.2, 0.4)}]
    result = run(MIGDAL | {"size": [3]}, branches, crystal=crystal)
    energy = result.observables(TIMES)["e_total"]
    assert np.ptp(energy) > 1e-2
    np.testing.assert_allclose(energy - energy[0], work(result._results, TIMES), atol=1e-4)


def test_free_branches_keep_their_dispersion_and_follow_a_force(run):
    branches = [OPTICAL | {"g": 0.0, "force": KICK}, ACOUSTIC | {"g": 0.0}]
    result = run(MIGDAL | {"size": [5]}, branches)
    stiffness = 4 * np.sin(np.pi * np.arange(5) / 5) ** 2
    bare = np.sqrt(np.transpose([0.81 + 0.16 * stiffness, 0.25 * stiffness]))
    found = {name: x[0, :, :, 0] for name, x in result.phonon_modes([2.0]).items()}
    np.testing.assert_allclose(found["bare"], bare, atol=1e-12)
    bare[0, 1] = np.nan
    np.testing.assert_allclose(found["frequency"], bare, atol=1e-5)
    np.testing.assert_allclose(found["n"], 1 / np.expm1(3.0 * bare), atol=1e-5)
    np.testing.assert_allclose(found["temperature"], 0 * bare + 1 / 3, atol=1e-4)
    t = np.linspace(0, 2.5, 501)
    force = 0.5 * np.exp(-(((t - 1.2) / 0.4) ** 2)) * np.sin(t - 1.2)
    amplitude = -0.1 / 0.9 - 1j * np.exp(-0.9j * t) * integral(np.exp(0.9j * t) * force, t)
    table = result.observables(t)
    np.testing.assert_allclose(table["displacement_0"], 2 * amplitude.real, atol=1e-6)
    energy = np.nansum(bare / np.expm1(3.0 * bare)) / 5 + 0.9 * np.abs(amplitude) ** 2
    energy += (0.1 + force) * 2 * amplitude.real
    np.testing.assert_allclose(table["e_phonon"], energy, atol=1e-5)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the vector potential has moved")
def test_phonons_take_up_the_momentum_that_the_electrons_lose(run):
    """A kick displaces a few slow electrons, which scatter without umklapp."""
    kick = pulse(1.0, amplitude=2.0, frequency=0.0, phase=np.pi / 2, center=0.6, width=0.2)
    model, branch = MIGDAL | {"size": [16], "density": 0.1}, OPTICAL | {"g": 0.15}
    result = run(model, branch, {"t_max": 5.0}, pulse=[kick])
    k = 2 * np.pi * np.fft.fftfreq(16) * (np.arange(16) != 8)
    lost = -2 * np.diff(result.occupations([0.0, 5.0]) @ k)
    gained = np.diff(result.phonon_modes([0.0, 5.0])["n"][:, :, 0, 0] @ k)
    assert abs(lost) > 0.02
    assert gained == pytest.approx(lost, rel=0.2)


@pytest.mark.slow
def test_a_hot_run_ends_with_one_temperature(run):
    """Doubling the hopping doubles the electrons' temperature, and leaves the phonons at 0.5."""
    model = MIGDAL | {"lattice": "bethe", "beta": 2.0, "hopping": quench(0.5, 1.0)}
    branches = [{"frequency": frequency, "g": quench(0.0, 0.4)} for frequency in (0.8, 1.4)]
    result = run(model, branches, {"t_max": 80.0, "tolerance": 1e-3})
    omega = np.array([-0.5, 0.5, 1.0])
    spectral, occupied = result.spectrum(48.0, omega, probe=8.0)
    electrons = omega / np.log(spectral / occupied - 1)
    phonons = [phonon_frequencies(result._results, 48.0, 16.0, None, b) for b in (0, 1)]
    table = result.thermal()
    common = 1 / dict(zip(table["quantity"], table["thermal"], strict=True))["beta"]
    assert 0.6 < common < 0.7
    found = np.concatenate([electrons, *(table["temperature"] for table in phonons)])
    np.testing.assert_allclose(found, common, rtol=0.01)
    moments = result.phonon_modes([0.0, 48.0])["temperature"].reshape(2, 2)
    np.testing.assert_allclose(moments[0], 0.5, rtol=1e-3)
    np.testing.assert_allclose(moments[1], common, rtol=0.05)


@pytest.mark.slow
def test_soft_modes_cost_neither_precision_nor_the_tolerance(run):
    model, branch = MIGDAL | {"size": [64], "beta": 1.0}, ACOUSTIC | {"velocity": 0.2}
    loose, tight = (run(model, branch, {"tolerance": x}) for x in (1e-3, 1e-5))
    assert abs(loose.boson([1.0], [1.0], k=[1])[1].item()) > 90
    assert loose._results.solution._shared["single_precision"]
    assert_alike(loose, tight, ["e_kin", "e_int", "e_phonon", "x_squared"], atol=1e-3)


@pytest.mark.slow
def test_the_analysis_tells_the_phonons_from_the_susceptibility(run):
    branches = [OPTICAL | {"g": 0.0, "frequency": 2.0, "force": KICK}, ACOUSTIC | {"g": 0.0}]
    result = run(hubbard("gw", size=[4], U=1.0), branches, {"t_max": 8.0, "tolerance": 1e-3})
    t = np.linspace(0, 8, 9)
    bare = [np.sqrt(4 + 0.16 * 2), np.sqrt(0.25 * 2)]
    free = -2 * np.sin(np.outer(bare, t))
    for branch, expected in [(0, free[0]), (1, free[1]), (None, free.mean(axis=0))]:
        found = result.boson(t, [0.0], k=[1], channel="phonon", branch=branch)[0]
        np.testing.assert_allclose(found[:, 0], expected, atol=1e-3)
    assert abs(result.boson([1.0], [1.0])[1].item()) == pytest.approx(0.25, abs=0.05)
    peak = phonon_frequencies(result._results, 4.0, 1.2, [1], branch=0)["frequency"]
    assert peak == pytest.approx(bare[0], abs=5e-3)
    with pytest.raises(InputError, match="pick one with --branch"):
        phonon_frequencies(result._results, 4.0, 1.2, [1])
    with pytest.raises(InputError, match="give one from 0 to 1"):
        result.boson([1.0], [1.0], branch=2)
    report = standard_report(result._results, points=0)
    assert "phonon_modes" in report.tables and "phonon" not in report.tables
    assert report.tables["boson_spectrum"]["omega"].min() < 0  # the range of W, not of D
    # The sizes of the trains come from their shapes alone.
    bonds, stored = report.tables["bonds"], result._results.solution._stored
    cores = stored.read("boson_phonon.spectral", [1])[1]
    row = (bonds["component"] == "boson_phonon.spectral") & (bonds["kx"] == 1)
    assert bonds["stored_bytes"][row] == sum(core.nbytes for core in cores)


def test_a_soft_mode_is_named_with_its_branch(run):
    branches = [{"frequency": 2.0, "g": 0.1}, ACOUSTIC | {"g": 30.0}]
    with pytest.raises(NotConverged, match=r"at q = 1, on branch 1 \(acoustic\)"):
        run(MIGDAL | {"size": [2], "beta": 1.0}, branches, {"t_max": 0.0})


@pytest.mark.slow
def test_an_extended_run_keeps_each_mode(run, tmp_path):
    given = MIGDAL | {"size": [5], "mu": 0.4}, [OPTICAL, ACOUSTIC]
    for t_max in (1.0, 2.5):
        extended = qttnegf.run(deck_of(*given, {"t_max": t_max}), tmp_path / "run", quiet=True)
    fresh = run(*given)
    assert_alike(fresh, extended, fresh.observables([0.0]))
    np.testing.assert_allclose(*(x.phonon_modes(TIMES)["n"] for x in (fresh, extended)), atol=1e-4)


@pytest.mark.slow
def test_a_released_run_has_modes_from_where_it_is_extended(tmp_path):
    stored = Path(__file__).parents[1] / "store" / "format_two" / "orbitals"
    folder = shutil.copytree(stored, tmp_path / "old")
    end = qttnegf.open_run(folder).t_end
    with pytest.raises(InputError, match="did not store each phonon's occupation"):
        qttnegf.open_run(folder).phonon_modes([end])
    deck = qttnegf.load_deck(folder / "deck.toml", [f"solver.t_max={end + 3}"])
    extended, fresh = (qttnegf.run(deck, x, quiet=True) for x in (folder, tmp_path / "new"))
    np.testing.assert_allclose(
        *(x.phonon_modes([end + 3])["n"] for x in (extended, fresh)), atol=1e-3
    )
    with pytest.raises(InputError, match="ask for later times"):
        extended.phonon_modes([0.5])


@pytest.mark.parametrize(
    ("model", "phonon", "reason"),
    [
        ({}, [], "model.g is missing: a holstein model needs it, or a .phonon."),
        ({"g": 0.1}, OPTICAL, "model.g = 0.1: this is the short form"),
        ({}, {"g": 0.1}, "phonon.frequency is missing"),
        ({}, [OPTICAL, ACOUSTIC | {"frequency": 1.0}], "phonon.1.frequency = 1.0: an acoustic"),
        ({}, ACOUSTIC | {"velocity": 0.0}, "needs one above 0"),
        ({}, ACOUSTIC | {"force": 0.1}, "move the whole crystal"),
        ({"energy_unit": "1 eV"}, ACOUSTIC | {"g": "50 meV"}, "g √Ω is the energy"),
        ({"local": True}, OPTICAL, "phonon.velocity = 0.4: with local = true"),
        ({"lattice": "bethe", "size": None}, ACOUSTIC, "has no momenta"),
    ],
)
def test_a_senseless_branch_is_refused_with_the_reason(model, phonon, reason):
    with pytest.raises(InputError, match=reason):
        deck_of(MIGDAL | {"size": [4]} | model, phonon)


@pytest.mark.parametrize(
    ("model", "phonon", "feature"),
    [
        (hubbard("gw", U=1.0), OPTICAL, "phonons beside U"),
        (MIGDAL, [OPTICAL, OPTICAL], "several branches"),
        (MIGDAL, ACOUSTIC, "a phonon's dispersion"),
        (MIGDAL, {"frequency": 1.0, "g": 0.1, "force": 0.1}, "a force"),
    ],
)
def test_the_global_solver_takes_one_flat_branch(model, phonon, feature):
    with pytest.raises(InputError, match=f"does not take {feature}"):
        deck_of(model | {"size": [4]}, phonon, {"method": "global"})


def test_a_branch_takes_values_with_units():
    given = {"frequency": "50 meV", "velocity": "20 meV", "g": quench("0 eV", "0.1 eV")}
    deck = deck_of(MIGDAL | {"size": [4], "energy_unit": "0.5 eV"}, given | {"force": "5 meV"})
    [branch] = deck.problem().branches
    found = branch.frequency, branch.velocity, branch.coupling.final, branch.force.final
    assert found == pytest.approx((0.1, 0.04, 0.2, 0.01))
