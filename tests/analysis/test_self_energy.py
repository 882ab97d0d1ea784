"""The Σ that is formed from a stored run, against Dyson's equation and closed forms."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from closed_forms import HOLSTEIN, tables
from numpy.polynomial import legendre
from scipy.special import expit, wofz

import qttnegf
from qttnegf.analysis import spectra
from qttnegf.analysis.paths import zone_path
from qttnegf.analysis.results import open_results

RAMP = {"shape": "ramp", "initial": 0.0, "final": 1.2, "duration": 2.0}
QUENCH = {"shape": "quench", "initial": 0.0, "final": 1.0}
MODELS = {
    "flex": {"approximation": "flex", "U": RAMP, "size": [3], "mu": 0.3},
    "between cells": {"approximation": "rpa", "U": QUENCH, "V": RAMP | {"final": 0.5}, "size": [3]},
    "orbitals": {"approximation": "second-born", "U": RAMP, "lattice": "honeycomb", "size": [3, 2]},
    "local": {"U": RAMP, "local": True, "size": [3]},
    "phonons": {"model": HOLSTEIN, "g": RAMP | {"final": 0.5}, "size": [3]},
}


def solved(folder, **keys):
    return qttnegf.run(qttnegf.deck_from_dict(tables(**keys)), folder / "run", quiet=True)


def matrices(run, function, t, tp, k):
    """The retarded and the lesser component, as (component, t, t′, a, b)."""
    orbitals = range(run.deck.problem().crystal.orbitals)
    values = [[function(t, tp, k=k, orbitals=(a, b)) for b in orbitals] for a in orbitals]
    return np.transpose(values, (2, 3, 4, 0, 1))


def dyson_error(run, k, t):
    """Relative, of (i∂_t − h) G^R(t,0) = ∫ Σ^R G^R, where h is the slope of G^R at t′ = t."""
    step, (x, w) = 0.01, legendre.leggauss(14)
    s, w = t * (x + 1) / 2, t * w / 2
    offsets, slope = step * np.arange(5), np.array([25, -48, 36, -16, 3]) / (12 * step)
    green = matrices(run, run.green, [*(t - offsets), *s], [0.0], k)[0]
    h = np.tensordot(slope, matrices(run, run.green, [t], t - offsets, k)[0, 0], 1)
    sigma = matrices(run, run.self_energy, [t], s, k)[0, 0]
    collision = np.tensordot(w, sigma @ green[5:, 0], 1)
    residual = 1j * np.tensordot(slope, green[:5, 0], 1) - h @ green[0, 0] - collision
    return np.abs(residual).max() / np.abs(collision).max()


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_it_is_the_kernel_of_dysons_equation(name, tmp_path):
    run = solved(tmp_path, t_max=1.6, **MODELS[name])
    size = run.deck.model.size
    assert dyson_error(run, [1, 0][: len(size)], 1.5) < 2e-3
    every = [run.self_energy([1.5], [0.7], k=k) for k in np.ndindex(*size)]
    assert np.abs(np.mean(every, axis=0) - run.self_energy([1.5], [0.7])).max() < 1e-5


@pytest.mark.parametrize("method", ["causal", "global"])
def test_runs_of_the_first_release_have_one(method, tmp_path):
    stored = Path(__file__).parents[1] / "store" / "format_one" / method
    run = qttnegf.open_run(shutil.copytree(stored, tmp_path / "run"))
    deck = run.deck.resolved() | {"solver": {"t_max": run.t_end, "tolerance": 1e-6}}
    today = qttnegf.run(qttnegf.deck_from_dict(deck), tmp_path / "today", quiet=True)
    times = np.linspace(0, run.t_end, 5)
    found, expected = (np.array(x.self_energy(times, times, k=[1])) for x in (run, today))
    assert np.abs(found - expected).max() < run.deck.solver.tolerance < np.abs(found).max() / 20


def test_a_bath_and_the_bethe_lattice_are_left_out(tmp_path):
    deck = tables(t_max=1.0, approximation="second-born", U=1.0, lattice="bethe")
    del deck["model"]["size"]
    deck["bath"] = [{"kind": "phonon", "coupling": 0.5, "frequency": 1.0}]
    run = qttnegf.run(qttnegf.deck_from_dict(deck), tmp_path / "run", quiet=True)
    retarded, lesser = run.green([0.9], [0.2])
    expected = -(lesser**2) * np.conj(retarded + lesser)
    assert run.self_energy([0.9], [0.2])[1] == pytest.approx(expected, abs=1e-5)


def test_weakly_coupled_phonons_give_the_golden_rule(tmp_path):
    solved(tmp_path, t_max=10.0, model=HOLSTEIN, g=0.01, size=[2], mu=0.5)
    results, omega, window = open_results(tmp_path / "run"), np.linspace(-4, 4, 17), 2.0
    found = spectra.self_energy_spectra(results, [5.0], window, omega, zone_path(results, "G-X"))

    levels, bose = np.array([-2.5, 1.5]), 1 / np.expm1(2.0 * 0.8)
    fermi, poles = expit(-2.0 * levels), np.append(levels + 0.8, levels - 0.8)
    weights = 0.01**2 / 2 * np.append(bose + 1 - fermi, bose + fermi)

    def exact(omega, weights=weights):
        return (
            -1j
            * window
            * np.sqrt(np.pi / 2)
            * wofz(window * (omega[:, None] - poles) / 2**0.5)
            @ weights
        )

    slope = (exact(omega + 1e-4) - exact(omega - 1e-4)).real / 2e-4
    expected = {
        "retarded_re": exact(omega).real,
        "scattering_rate": -2 * exact(omega).imag,
        "lesser_im": -2 * exact(omega, weights * expit(-2.0 * poles)).imag,
    }
    for name, values in expected.items():
        assert np.abs(found.values[name] - values).max() < 5e-3 * np.abs(values).max()
    assert np.abs(1 - 1 / found.values["Z"] - slope).max() < 5e-3 * np.abs(slope).max()
