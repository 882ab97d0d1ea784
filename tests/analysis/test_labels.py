"""What figures and summaries say about crystals, channels and values that are not resolved."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import qttnegf
from qttnegf.analysis import compare, spectra
from qttnegf.analysis.observables import observables, occupations
from qttnegf.analysis.paths import zone_path
from qttnegf.analysis.phonon_peaks import phonon_frequencies
from qttnegf.analysis.results import open_results
from qttnegf.figures import dynamics, labels
from qttnegf.figures.report import standard_report
from qttnegf.figures.spectra import boson_spectra, electron_spectra

TIMES = np.linspace(0, 1, 11)
FREE = {"kind": "hubbard", "approximation": "hartree-fock", "size": [3, 3], "beta": 1.0}


@pytest.fixture
def solve(tmp_path_factory):
    def solve(t_max=1.0, crystal=None, **keys):
        tables = {"model": FREE | keys, "solver": {"t_max": t_max}}
        deck = qttnegf.deck_from_dict(tables | ({"crystal": crystal} if crystal else {}))
        folder = tmp_path_factory.mktemp("labels") / "run"
        qttnegf.run(deck, folder, quiet=True)
        return open_results(folder)

    return solve


def drawn(panel):
    panel(axes := Figure().subplots())
    return axes


@pytest.mark.parametrize(
    ("lattice", "name"), [("hypercubic", "(4π/3, 2π/3)"), ("triangular", "(2/3, 1/3) r.l.u.")]
)
def test_multiples_of_pi_are_kept_for_right_angles(solve, lattice, name):
    results = solve(lattice=lattice, U=0.0)
    found = spectra.photoemission(results, [0.5], 0.1, [0.0, 1.0], [2, 1])
    assert drawn(electron_spectra(results, found)[0][0]).get_title().endswith(f"k = {name}")


def test_noise_is_not_drawn_as_dynamics(solve):
    results = solve(lattice="honeycomb", spins=1, V=0.5, density=0.4)
    path = zone_path(results, "K-G")
    [lines] = dynamics.occupations(results, TIMES, path, occupations(results, TIMES, path.indices))
    assert drawn(lines).get_title().endswith("r.l.u.") and "spinless" in labels.heading(results)
    for panel in dynamics.dynamics(results, observables(results, TIMES)):
        assert np.ptp(drawn(panel).get_ylim()) > results.deck.solver.tolerance


def test_the_default_channel_of_several_is_named(solve):
    results = solve(approximation="rpa", size=[4], U={"shape": "quench", "initial": 0, "final": 1})
    found = spectra.boson_spectra(results, [0.5], 0.2, [0.0, 1.0])
    assert drawn(boson_spectra(results, found)[0][0]).get_title().endswith("local, charge")


def test_a_cluster_is_called_one(solve):
    crystal = {"vectors": [[1.0]], "orbitals": [{"position": [0.0]}, {"position": [0.4]}]}
    crystal["hoppings"] = [{"from": 0, "to": 1, "cell": [0], "amplitude": -1.0}]
    assert "cluster of 2 sites" in labels.heading(solve(crystal=crystal, size=[1], U=0.0))


def test_occupations_are_compared_on_equal_lattices_only(solve):
    square, triangular = (solve(lattice=name, U=0.0) for name in ("hypercubic", "triangular"))
    assert "occupations" not in compare.differences(square, triangular, 0.5)
    assert "occupations" in compare.differences(square, solve(next_hopping=0.2, U=0.0), 0.5)


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_window_too_short_for_the_phonon_is_reported(solve):
    free = {"kind": "holstein", "approximation": "migdal", "g": 0.0, "phonon_frequency": 2.0}
    results = solve(t_max=3.5, size=[2], **free)
    resolved = phonon_frequencies(results, [1.75], 0.83, None)["frequency"]
    assert resolved == pytest.approx(2.0, rel=0.01)
    with pytest.warns(UserWarning, match="too short for the phonon"):
        assert phonon_frequencies(results, [1.75], 0.75, None)["frequency"] > 2.02
    assert any("too high" in line for line in standard_report(results).summary)
