"""Spectra at any kinetic momentum, against the stored ones, larger lattices and Floquet theory."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from closed_forms import HOLSTEIN, tables
from scipy.special import j0

import qttnegf
from qttnegf.analysis import kinetic, off_grid, spectra
from qttnegf.analysis.elements import Element
from qttnegf.analysis.results import open_results
from qttnegf.analysis.windows import Probe
from qttnegf.parallel.ranks import Ranks
from qttnegf.system.wigner_seitz import WignerSeitz

ON_TINY_LATTICES = pytest.mark.filterwarnings("ignore:.*(decayed|labels|runs off)")
STRICT = pytest.mark.filterwarnings("error::qttnegf.analysis.results.AnalysisWarning")
OMEGA = np.linspace(-4, 4, 33)
KICK = {"shape": "gaussian", "amplitude": 0.9, "frequency": 1.0, "center": 1.2, "width": 0.5}
KICK |= {"phase": 1.0, "polarization": [1.0]}
QUENCH = {"shape": "quench", "initial": 0.0, "final": 1.0}
BATHS = [{"kind": "phonon", "coupling": 0.3, "frequency": 1.0}]
BATHS += [{"kind": "electron", "coupling": 0.4, "bandwidth": 6.0}]
IN_A_PLANE = {"lattice": "honeycomb", "size": [3, 3]}
TILTED = KICK | {"polarization": [0.6, 0.8]}
# The changes of the model, and the other tables.
DECKS = {
    "flex": ({"approximation": "flex", "U": 1.0, "mu": 0.4}, {"pulse": KICK}),
    "symmetric": ({"U": QUENCH, "size": [4, 4]}, {}),
    "orbitals": ({"approximation": "rpa", "U": 1.0, "V": 0.3, **IN_A_PLANE}, {}),
    "phonons": ({"model": HOLSTEIN, "g": QUENCH | {"initial": 0.2, "final": 0.5}, "mu": 0.5}, {}),
    "pairs": (
        {"approximation": "second-born", "U": -3.0, "beta": 6.0, "density": 0.4},
        {"order": {"kind": "superconducting"}, "pulse": KICK},
    ),
    "baths": ({"U": 1.0, "local": True}, {"bath": BATHS, "pulse": KICK}),
    "mean field": (
        {
            "approximation": "hartree-fock",
            "U": 1.0,
            "V": 0.8,
            "double_counting": True,
            **IN_A_PLANE,
        },
        {"pulse": TILTED},
    ),
    "atoms": ({"approximation": "nca", "local": True, "U": 7.0, "mu": 2.0}, {"pulse": KICK}),
    "memory": ({"U": QUENCH}, {"solver": {"causal": {"memory": 3.5, "max_width": 0.4}}}),
}


def solved(folder, model, others, t_max=4.0, tolerance=1e-4):
    solver = {"tolerance": tolerance} | others.get("solver", {})
    deck = tables(t_max=t_max, solver=solver, **model)
    deck |= {name: table for name, table in others.items() if name != "solver"}
    return qttnegf.run(qttnegf.deck_from_dict(deck), folder, quiet=True)


def error_on_the_grid(results, time, probe, element):
    """Of solving again at the momenta of the grid, in tolerances."""
    size, weights = results.problem.size, element.weights(results.model)
    indices = np.indices(size).reshape(len(size), -1).T[:9]
    group = off_grid._Shifted(
        indices / size, indices, [0], (weights + weights.T) / 2, spectra._transform
    )
    window = Probe(results, time, probe, OMEGA)
    [found] = off_grid._solve(results, [group], [window], Ranks())
    stored = [spectra.photoemission(results, time, probe, OMEGA, k, element) for k in indices]
    expected = np.array([[-x.values["spectral"], x.values["occupied"]] for x in stored])[:, :, 0, 0]
    assert np.abs(expected).max() > 0.02
    found = found[:, 0].imag.swapaxes(0, 1) / (2 * np.pi**1.5 * probe)
    return np.abs(found - expected).max() / results.deck.solver.tolerance


@pytest.mark.slow
@ON_TINY_LATTICES
@pytest.mark.parametrize("name", DECKS)
def test_a_momentum_of_the_grid_gives_the_stored_spectrum(name, tmp_path):
    run = solved(tmp_path / "run", *DECKS[name], t_max=10.0 if name == "memory" else 4.0)
    element = Element("anomalous" if name == "pairs" else "green")
    element = Element(orbitals=(0, 1)) if "lattice" in DECKS[name][0] else element
    results = open_results(tmp_path / "run")
    assert error_on_the_grid(results, run.t_end - 2, 0.5, element) < 1


@pytest.mark.slow
@ON_TINY_LATTICES
@pytest.mark.parametrize("name", ["one/causal", "one/global", "two/order", "two/orbitals"])
def test_so_it_does_in_the_runs_of_earlier_releases(name, tmp_path):
    stored = Path(__file__).parents[1] / "store" / f"format_{name}"
    results = open_results(shutil.copytree(stored, tmp_path / "run"))
    probe = min(results.t_end, results.memory) / 6
    assert error_on_the_grid(results, results.t_end - 3 * probe, probe, Element()) < 1


@pytest.mark.slow
@STRICT
def test_a_momentum_between_gives_that_of_a_lattice_twice_as_large(tmp_path):
    """In so short a time Σ spreads over a few sites only, while G(k) changes from k to k."""
    model, others = {"approximation": "second-born", "U": 2.0, "beta": 1.0}, {"pulse": KICK}
    small, large = (solved(tmp_path / f"{n}", model | {"size": [n]}, others, 3.2) for n in (16, 32))
    shift = kinetic.mean_potential(small._results, 1.6, 0.4) / (2 * np.pi)
    between = np.arange(1, 32, 6)[:, None] / 32 - shift
    expected = np.array(large.spectrum(1.6, OMEGA, probe=0.4, momentum=between))
    found = small.spectrum(1.6, OMEGA, probe=0.4, momentum=between)
    assert np.abs(found - expected).max() < 1e-4
    beside = [small.spectrum(1.6, OMEGA, probe=0.4, momentum=between + x / 32) for x in (-1, 1)]
    assert np.abs(np.mean(beside, axis=0) - expected).max() > 1e-3


@STRICT
def test_a_self_energy_that_fills_the_lattice_gives_a_warning_and_a_local_one_none(tmp_path):
    model = {"approximation": "second-born", "U": 3.0, "size": [4]}
    run = solved(tmp_path / "run", model, {}, 8.0, 1e-3)
    with pytest.warns(UserWarning, match="has not decayed"):
        run.spectrum(4.0, OMEGA, probe=1.0, momentum=[0.1])
    run = solved(tmp_path / "local", model | {"local": True}, {}, 8.0, 1e-3)
    run.spectrum(4.0, OMEGA, probe=1.0, momentum=[0.1])


def test_the_interpolation_is_exact_for_short_bonds_on_a_slanted_lattice():
    deck = tables(t_max=1.0, lattice="kagome", size=[4, 3], next_hopping=0.3)
    problem = qttnegf.deck_from_dict(deck).problem()
    grid = 2 * np.pi * np.indices((4, 3)).reshape(2, -1).T / (4, 3)
    momenta, bonds = np.random.default_rng(1).uniform(0, 7, (5, 2)), problem.crystal.hoppings
    matrices = WignerSeitz(problem).matrices(momenta, np.zeros(5, bool))
    assert np.einsum("abpk,kab->pab", matrices, bonds.at(grid)) == pytest.approx(bonds.at(momenta))


@pytest.mark.parametrize("charge", [1, -1])
def test_a_kick_leaves_the_bands_where_they_were(charge, tmp_path):
    model = {"approximation": "hartree-fock", "charge": charge, **IN_A_PLANE}
    run = solved(tmp_path / "run", model, {"pulse": TILTED | {"center": 10.0}}, 22.0)
    momenta = [[0.0, 0.0], [0.1, 0.23], [2 / 3, 1 / 3]]
    for orbitals in (None, (0, 1)):
        spectral, _ = run.spectrum([4, 17], OMEGA, probe=0.8, momentum=momenta, orbitals=orbitals)
        assert np.abs(spectral[0]).max() > 0.1 and np.abs(spectral[1] - spectral[0]).max() < 1e-4


def quasi_energy(momentum, potential):
    """The least |ε| of graphene's Floquet matrix, for A(t) over one period of length 2π/3."""
    bonds = np.array([[3**0.5, 1], [-(3**0.5), 1], [0, -2]]) / 12**0.5
    k = 2 * np.pi * np.linalg.solve([[1, 0], [0.5, 0.75**0.5]], momentum)
    hopping = np.fft.ifft(-np.exp(1j * (k - potential) @ bonds.T).sum(axis=1))
    orders = np.arange(-8, 9)
    coupling, photons = hopping[orders[:, None] - orders], np.diag(3.0 * orders)
    return np.abs(
        np.linalg.eigvalsh(np.block([[photons, coupling], [coupling.conj().T, photons]]))
    ).min()


@pytest.mark.slow
@pytest.mark.parametrize(("offset", "circular"), [(0.0, True), (2.0, True), (2.0, False)])
def test_circular_light_opens_the_floquet_gap_whatever_offset_a_has(offset, circular, tmp_path):
    light = {"shape": "box", "envelope": "potential", "amplitude": 3.0, "frequency": 3.0}
    light |= {"center": 100.0, "width": 194.0, "edge": 0.2}
    pulses = [light | {"polarization": [1.0, 0.0]}, TILTED | {"amplitude": offset or 1e-9}]
    pulses += [light | {"polarization": [0.0, 1.0], "phase": np.pi / 2}] * circular
    model = {"approximation": "hartree-fock", "lattice": "honeycomb", "size": [2, 2]}
    run = solved(tmp_path / "run", model, {"pulse": pulses}, 110.0, 1e-3)
    turn = np.linspace(0, 2 * np.pi, 32, endpoint=False)
    potential = np.column_stack([np.sin(turn), circular * np.cos(turn)])
    # Linear light weakens two of the bonds, which moves the Dirac points along Γ-K.
    along = 2 / 3 if circular else 1 - np.arccos(0.5 / j0(0.5)) / np.pi
    momenta, omega = np.outer([1, -1], [along, along / 2]), np.linspace(-0.5, 0.5, 1001)
    gap = quasi_energy(momenta[0], potential)
    assert gap == pytest.approx(0.2122 * circular, abs=2e-3)
    spectral, _ = run.spectrum(60.0, omega, probe=12.0, momentum=momenta)
    assert np.abs(omega[spectral.argmax(axis=1)]) == pytest.approx([gap, gap], abs=2e-3)


@pytest.mark.slow
def test_ranks_share_the_momenta_of_a_path(shell):
    shell("run", "deck.toml", "--set", "model.U=1", "--set", "solver.t_max=2")
    line = "analyze spectrum deck.run --time 1 --probe 0.25 --omega -2:2:1 --path G-0.3 --points 2"
    alone, shared = (shell(*line.split(), "--ranks", ranks) for ranks in (1, 3))
    assert shared.stdout.startswith("t,distance,k_0,omega,spectral,occupied\n")
    first, second = (np.loadtxt(x.stdout.splitlines()[1:], delimiter=",") for x in (alone, shared))
    assert first.shape == (10, 6) and np.abs(first - second).max() < 1e-5
    assert shared.stderr == alone.stderr
