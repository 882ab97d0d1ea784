"""What the analysis chooses from a run, and where it must doubt its own result."""

import numpy as np
import pytest
from closed_forms import HOLSTEIN, Free, Modes, tables
from matplotlib.figure import Figure

import qttnegf
from qttnegf.analysis import compare, defaults, spectra
from qttnegf.analysis.phonon_peaks import phonon_frequencies
from qttnegf.analysis.results import Results, open_results
from qttnegf.figures.dynamics import dynamics
from qttnegf.figures.report import standard_report

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
KICK = {"shape": "gaussian", "amplitude": 0.6, "frequency": 0.0, "center": 5.0, "width": 1.5}
KICK |= {"polarization": [1.0]}


def solved(folder, **keys):
    deck = qttnegf.deck_from_dict(tables(approximation="hartree-fock", **keys))
    qttnegf.run(deck, folder, quiet=True)
    return open_results(folder)


def titles(row):
    found = [Figure().subplots() for _ in row]
    return [panel(axes) or axes.get_title() for panel, axes in zip(row, found, strict=True)]


def test_compare_sees_a_mu_that_has_moved_within_a_gap(tmp_path):
    both = (solved(tmp_path / f"{mu}", t_max=4.0, size=[2], beta=50.0, mu=mu) for mu in (0, 0.1))
    table = compare.largest(compare.differences(*both, 0.1))
    found = dict(zip(table["observable"], table["largest_difference"], strict=True))
    assert found["occupations"] < 1e-9 and found["mu"] == pytest.approx(0.1)
    assert found["green_k"] == pytest.approx(2 * np.sin(0.1 * 4.0 / 2), abs=1e-5)
    assert found["green"] > 0.3


def test_a_lasting_vector_potential_gives_a_warning_and_a_swinging_one_none(tmp_path):
    solved(tmp_path / "kicked", t_max=20.0, pulse=KICK | {"phase": np.pi / 2})
    kicked = qttnegf.open_run(tmp_path / "kicked")
    shift = f"k \\+ \\({0.6 * 1.5 * np.sqrt(np.pi) / (2 * np.pi):.3g}\\)"
    with pytest.warns(UserWarning, match=shift):
        kicked.spectrum(15.0, [0.0], probe=1.0, k=[0])
    with pytest.warns(UserWarning, match=shift):
        kicked.occupations([0.0, 15.0])
    kicked.spectrum(15.0, [0.0], probe=1.0)

    solved(tmp_path / "light", t_max=10.0, pulse=KICK | {"frequency": 6.0, "amplitude": 3.0})
    light = qttnegf.open_run(tmp_path / "light")
    light.occupations(np.linspace(0, 10, 101))
    light.spectrum(5.0, [0.0], probe=1.0, k=[0])


def test_the_default_probe_shows_a_small_superconducting_gap(tmp_path):
    keys = {"size": [128], "beta": 200.0, "U": -1.5, "solver": {"tolerance": 1e-3}}
    deck = tables(t_max=200.0, approximation="hartree-fock", **keys)
    deck["order"] = {"kind": "superconducting"}
    run = qttnegf.run(qttnegf.deck_from_dict(deck), tmp_path / "run", quiet=True)
    gap = 1.5 * run.observables([0.0])["order"].item()
    probe = defaults.probe(open_results(tmp_path / "run"), local=True)
    inside, edge = run.spectrum(100.0, [0.0, gap], probe=probe)[0]
    assert gap < 0.15 and inside < 0.05 * edge


def test_the_momentum_figure_has_a_panel_before_and_after_an_early_pulse(tmp_path):
    pulse = KICK | {"frequency": 6.0, "center": 6.0}
    report = standard_report(solved(tmp_path / "run", t_max=24.0, pulse=pulse))
    times = np.unique(report.tables["spectrum_path"]["t"])
    assert times[0] < 3 < 6.0 in times and times[-1] > 13
    assert ["width" in title for title in titles(report.figures["momentum"][0])] == [1, 1, 0]


class Lopsided(Free):
    """A phonon line with a sharp edge at 0.5 and a tail above it."""

    def _phonon(self, weight):
        omega = np.linspace(0.5, 1.5, 101)
        shares = np.exp(-5 * omega) / np.exp(-5 * omega).sum()
        both = np.append(shares, -shares)
        return Modes(lambda times: np.outer(np.append(omega, -omega), times), both, 0 * both)


def test_a_phonon_peak_that_moves_with_the_window_is_doubted_and_the_default_grows():
    deck = qttnegf.deck_from_dict(tables(HOLSTEIN, t_max=400.0))
    results = Results(deck, Lopsided(deck.problem(), 400.0))
    with pytest.warns(UserWarning, match="not settled"):
        assert phonon_frequencies(results, 200.0, 10.0, None)["frequency"] > 0.59
    window = defaults.window(results)
    assert phonon_frequencies(results, 200.0, window, None)["frequency"] < 0.545
    assert defaults.window(Results(deck, Free(deck.problem(), 400.0))) == 10


@pytest.mark.parametrize(("swing", "drawn"), [(2.0, True), (0.7, False)])
def test_the_fit_at_twice_the_phonon_frequency_is_drawn_only_if_it_fits(swing, drawn):
    deck, t = qttnegf.deck_from_dict(tables(HOLSTEIN, t_max=50.0)), np.linspace(0, 50, 501)
    table = {"t": t, "e_int": np.cos(swing * t)}
    [energies] = dynamics(Results(deck, Free(deck.problem(), 50.0)), table, phonon_frequency=1.0)
    energies(axes := Figure().subplots())
    assert any("fit" in line.get_label() for line in axes.lines) == drawn


def test_the_centre_of_an_exported_train_can_be_moved(tmp_path):
    solved(tmp_path / "run", t_max=4.0)
    mps = qttnegf.open_run(tmp_path / "run").train("lesser", bits=6, cutoff=1e-8)
    times = (np.arange(64) + 0.5) / 16
    norm = np.linalg.norm(qttnegf.open_run(tmp_path / "run").green(times, times)[1])
    assert mps.position(2, normalize=False) == pytest.approx(norm, rel=1e-3)
    assert mps.check_canonical() < 1e-10


def test_several_times_and_a_difference_are_those_of_single_calls(tmp_path):
    results = solved(
        tmp_path / "run", t_max=12.0, pulse=KICK | {"frequency": 6.0, "amplitude": 9.0}
    )
    run, omega = qttnegf.Run(results), np.linspace(-3, 3, 7)
    single = np.array([run.spectrum(time, omega, probe=0.5) for time in (2.0, 5.0, 6.0)])
    scan = spectra.photoemission(results, [5.0, 6.0], 0.5, omega, minus=2.0).values["occupied"]
    assert np.abs(scan).max() > 0.01 and scan[:, 0] == pytest.approx(single[1:, 1] - single[0, 1])
    assert run.spectrum([2.0, 5.0, 6.0], omega, probe=0.5)[0] == pytest.approx(single[:, 0])


def test_a_run_of_the_thermal_state_alone_opens_and_has_no_spectra(tmp_path):
    results = solved(tmp_path / "run", t_max=0.0, size=[4])
    report = standard_report(results)
    assert report.tables["observables"]["e_kin"] == pytest.approx([-np.tanh(2.0)])
    assert (
        report.write(tmp_path, "png")[-1] == "occupations.png" and "healthy" in report.summary[-1]
    )
    with pytest.raises(qttnegf.InputError, match="thermal state alone"):
        qttnegf.Run(results).spectrum(0.0, [0.0], probe=1.0)
