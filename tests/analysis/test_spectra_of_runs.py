"""Spectra of real runs, against closed forms, exact relations and the other solver."""

import numpy as np
import pytest
from closed_forms import HOLSTEIN, tables
from scipy.special import expit, j0

import qttnegf
from qttnegf.analysis import fine_grid, health
from qttnegf.analysis.elements import BOSON, GREEN
from qttnegf.analysis.observables import observables
from qttnegf.analysis.results import open_results
from qttnegf.analysis.windows import Probe, Wigner

OMEGA = np.linspace(-4, 4, 81)
RAMP = {"shape": "ramp", "initial": 0.3, "final": 0.6, "duration": 1.3}
PULSE = {"shape": "gaussian", "amplitude": 2.0, "frequency": 3.0, "center": 1.6, "width": 0.4}


def solved(folder, *arguments, **keywords):
    deck = qttnegf.deck_from_dict(tables(*arguments, **keywords))
    return qttnegf.run(deck, folder / "run", quiet=True)


@pytest.mark.parametrize("method", ["causal", "global"])
def test_a_free_line_is_the_probe_times_the_fermi_factor(method, tmp_path):
    run = solved(tmp_path, t_max=12.0, size=[3], mu=0.3, solver={"method": method})
    for index, energy in enumerate([-2.3, 0.7, 0.7]):
        spectral, occupied = run.spectrum(6.1, OMEGA, probe=1.1, k=[index])
        exact = 1.1 / np.sqrt(np.pi) * np.exp(-((1.1 * (OMEGA - energy)) ** 2))
        assert np.abs(spectral - exact).max() < 1e-5
        assert np.abs(occupied - exact * expit(-2 * energy)).max() < 1e-5


def detailed_balance_error(spectra, beta, variance):
    """X^>(ω) = exp(βω) X^<(ω), smeared by a Gaussian, holds between shifted frequencies."""
    shift, omega = beta * variance / 2, np.linspace(-2.5, 2.5, 51)
    greater, lesser = spectra(omega - shift)[0], spectra(omega + shift)[1]
    assert lesser.max() > 0.05
    return np.abs(greater * expit(-beta * omega) - lesser * expit(beta * omega)).max()


@pytest.mark.parametrize("model", [{"U": 1.5, "mu": 0.3}, {"model": HOLSTEIN, "g": 0.3}])
def test_thermal_spectra_obey_the_fluctuation_dissipation_relation(model, tmp_path):
    run = solved(tmp_path, t_max=16.0, size=[4], **model)

    def electrons(omega):
        spectral, occupied = run.spectrum(8.0, omega, probe=1.5, k=[1])
        return spectral - occupied, occupied

    def boson(omega):
        retarded, lesser = run.boson_spectrum(8.0, omega, window=3.0, k=[2])
        return -2 * retarded.imag - lesser.imag, -lesser.imag

    assert detailed_balance_error(electrons, 2.0, 1 / (2 * 1.5**2)) < 1e-5
    assert detailed_balance_error(boson, 2.0, 1 / 3.0**2) < 1e-5


def test_a_long_drive_flips_and_narrows_the_free_band(tmp_path):
    drive = {"shape": "box", "frequency": 8.0, "amplitude": 24.0, "center": 2 * np.pi}
    drive |= {"width": 11.0, "polarization": [1.0]}
    run = solved(tmp_path, t_max=12.0, size=[4], pulse=drive, solver={"tolerance": 1e-4})
    omega = np.linspace(-1, 1, 2001)
    spectral, _ = run.spectrum(2 * np.pi, omega, probe=1.2, k=[0])
    assert omega[spectral.argmax()] == pytest.approx(-2 * j0(3.0), abs=2e-3)


@pytest.mark.parametrize("model", [{"U": RAMP}, {"model": HOLSTEIN, "g": RAMP}])
def test_a_doped_run_with_a_ramp_and_a_pulse_is_healthy(model, tmp_path):
    pulse = PULSE | {"polarization": [1.0, 1.0]}
    solved(tmp_path, t_max=3.0, size=[3, 3], mu=-0.7, pulse=pulse, **model)
    results = open_results(tmp_path / "run")
    found = health.examine(results, observables(results, results.every(0.1)))
    assert np.abs(found.conservation["work"]).max() > 0.05
    assert found.verdict.startswith("healthy"), found.checks


@pytest.fixture(scope="module")
def both(tmp_path_factory):
    """Folders with one doped quench, by method."""
    folders = {method: tmp_path_factory.mktemp(method) for method in ("causal", "global")}
    quench = {"shape": "quench", "initial": 0.0, "final": 1.0}
    for method, folder in folders.items():
        solver = {"method": method, "tolerance": 1e-4}
        solved(folder, t_max=2.0, size=[3], mu=0.4, U=quench, solver=solver)
    return {method: folder / "run" for method, folder in folders.items()}


@pytest.mark.slow
@pytest.mark.parametrize("k", [None, [1]])
def test_the_solvers_give_the_same_spectra(both, k):
    runs = [qttnegf.open_run(folder) for folder in both.values()]
    electrons = [np.array(run.spectrum(1.0, OMEGA, probe=0.25, k=k)) for run in runs]
    bosons = [np.array(run.boson_spectrum(1.0, OMEGA, window=0.5, k=k)) for run in runs]
    assert np.abs(electrons[0] - electrons[1]).max() < 1e-4
    assert np.abs(bosons[0] - bosons[1]).max() < 1e-4


@pytest.mark.parametrize("time", [0.0, 0.37, 1.0, 2.0])
def test_the_train_operators_match_direct_quadrature(both, time):
    results = open_results(both["global"])
    windows = {
        GREEN: Probe(results, time, 0.3, 3 * OMEGA),
        BOSON: Wigner(results, time, 0.6, 3 * OMEGA, lambda t: 1 + np.sin(t)),
    }
    for element, window in windows.items():
        function = results.function(element, [1])
        assert isinstance(function, fine_grid.OnGrid)
        error = np.abs(fine_grid.transform(function, window) - window.transform(function)).max()
        assert error < 1e-5
