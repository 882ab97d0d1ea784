"""What the reference tables leave out: closed forms, conservation laws and symmetries."""

import numpy as np
import pytest
from protocols import HOLSTEIN, HUBBARD, PULSE, everything, gaussian, integral, quench

import qttnegf
from qttnegf.analysis.results import open_results


@pytest.mark.slow
@pytest.mark.parametrize(
    "second",
    [
        PULSE | {"center": 2.5, "polarization": [0.0, -0.7]},
        PULSE | {"amplitude": 900.0, "frequency": 200.0, "width": 0.004, "polarization": [1, 0]},
    ],
    ids=["broad", "narrow"],
)
def test_free_electrons_in_two_pulses(solve, second):
    pulses = [PULSE | {"polarization": [1.0, 0.5]}, second]
    model = HUBBARD | {"size": [3, 4], "U": 0.0, "mu": 0.3, "next_hopping": -0.2}
    result = solve(model, pulses)
    t = np.linspace(0, 3.7, 74001)
    kx, ky = (
        2 * np.pi * np.array([1 / 3, 3 / 4]) + integral(sum(gaussian(p, t) for p in pulses), t)
    ).T
    energy = -2 * (np.cos(kx) + np.cos(ky)) + 0.8 * np.cos(kx) * np.cos(ky) - 0.3
    chosen = np.r_[0:74001:3700, 31900:32101:25]
    wave = np.exp(-1j * integral(energy, t))[chosen]
    retarded, lesser = result.green(t[chosen], t[chosen], k=[1, 3])
    free = np.outer(wave, wave.conj())
    assert np.abs(lesser - 1j * free / (1 + np.exp(4 * energy[0]))).max() < 1e-5
    assert np.abs(retarded + 1j * free * (t[chosen, None] >= t[chosen])).max() < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        HUBBARD | {"size": [4, 3], "U": 2.0, "mu": -0.5, "next_hopping": 0.2},
        HUBBARD | {"size": [6], "U": 1.5, "beta": 200.0},
        HOLSTEIN | {"size": [5], "g": 0.5, "mu": 0.4},
    ],
    ids=["doped", "cold", "holstein"],
)
def test_a_thermal_state_stays_still(solve, model):
    result = solve(model)
    times = np.linspace(0, 3.7, 30)
    observables = result.observables(times)
    assert observables["e_int"][0] < -0.01
    assert max(np.ptp(values) for name, values in observables.items() if name != "t") < 1e-5
    k = [1] * len(model["size"])
    for values in (*result.green(times, times, k=k), *result.boson(times, times, k=k)):
        assert np.abs(values[10:, 10:] - values[:-10, :-10]).max() < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "polarization"),
    [
        (HUBBARD | {"size": [4, 3, 3], "U": 1.5, "mu": 0.4}, [1.0, 0.5, 0.5]),
        (HOLSTEIN | {"size": [3, 4], "g": 0.4, "mu": -0.8}, [0.3, 1.0]),
        (
            HOLSTEIN | {"size": [6], "mu": 0.7, "g": quench(0.2, 0.6)},
            [1.0],
        ),
    ],
    ids=["cubic", "doped holstein", "displaced phonons"],
)
def test_the_field_does_the_work_and_particles_stay(solve, model, polarization):
    pulse = PULSE | {"amplitude": 6.0, "polarization": polarization}
    t = np.linspace(0, 3.7, 741)
    found = solve(model, [pulse]).observables(t)
    current = np.stack([found[f"j_{axis}"] for axis in "xyz"[: len(polarization)]], axis=1)
    work = integral((gaussian(pulse, t) * current).sum(axis=1), t)
    assert work[-1] > 0.01
    assert np.abs(found["e_total"] - found["e_total"][0] - work).max() < 1e-5
    assert abs(found["density"][0] - 0.5) > 0.02
    assert np.ptp(found["density"]) < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "polarization"),
    [
        (HUBBARD | {"U": quench(0.5, 2.0)}, None),
        (HUBBARD | {"U": 1.0}, [1.0, 1.0]),
        (HUBBARD | {"U": 1.0, "mu": 0.3}, [1.0, 0.0]),
        (HOLSTEIN | {"g": 0.3}, [1.0, -1.0]),
    ],
)
def test_symmetry_changes_nothing(solve, model, polarization):
    pulses = [PULSE | {"polarization": polarization}] if polarization else []
    used, unused = (
        everything(
            solve(model | {"size": [4, 4]}, pulses, t_max=2.5, symmetry=on), [(1, 0), (3, 2)]
        )
        for on in (True, False)
    )
    assert np.abs(used - unused).max() < 2e-6


def test_second_born_starts_as_perturbation_theory_says(solve):
    """After a weak quench, d − n² = −(2U/N³) Σ f₁f₂(1−f₃)(1−f₄) (1 − cos Δt)/Δ."""
    u, t = 0.01, np.array([0.4, 1.9, 3.7])
    model = HUBBARD | {"approximation": "second-born", "size": [5], "U": quench(0.0, u)}
    found = solve(model, tolerance=1e-8).observables(t)
    energy = -2 * np.cos(2 * np.pi * np.arange(5) / 5)
    f = 1 / (1 + np.exp(4 * energy))
    a, b, c = np.indices((5, 5, 5)).reshape(3, -1)
    d = (a + b - c) % 5
    gap = energy[c] + energy[d] - energy[a] - energy[b]
    growth = t[:, None] * np.sin(gap * t[:, None] / 2) * np.sinc(gap * t[:, None] / (2 * np.pi))
    expected = -2 * u * growth @ (f[a] * f[b] * (1 - f[c]) * (1 - f[d])) / 125
    np.testing.assert_allclose(found["double_occupation"] - f.mean() ** 2, expected, rtol=1e-3)


def test_the_double_occupation_is_defined_after_a_quench_to_zero(solve):
    released = solve(HUBBARD | {"size": [6], "U": quench(1.0, 0.0)}).observables([0.0, 1.0])
    held = solve(HUBBARD | {"size": [6], "U": 1.0}).observables([0.0])
    assert released["double_occupation"][0] == pytest.approx(held["double_occupation"][0], abs=1e-5)
    assert released["double_occupation"][1] > released["double_occupation"][0] + 0.01


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (HUBBARD | {"size": [4], "U": -60.0, "beta": 50.0}, "RPA pole"),
        (HOLSTEIN | {"size": [4], "g": 6.0, "beta": 50.0}, "phonon softens"),
    ],
)
def test_an_unstable_model_names_its_cause(solve, model, cause):
    with pytest.raises(qttnegf.NotConverged, match=cause):
        solve(model, tolerance=1e-3)


@pytest.mark.slow
def test_a_growing_phonon_keeps_its_absolute_accuracy(solve):
    """Past the instability D grows so large that the solver must leave single precision."""
    model = HOLSTEIN | {"size": [8], "phonon_frequency": 0.5, "g": quench(0.0, 1.0)}
    times = np.linspace(0, 6, 25)
    loose, tight = (
        solve(model, t_max=6.0, tolerance=tolerance).boson(times, times, k=[4])[1]
        for tolerance in (1e-4, 1e-6)
    )
    assert np.abs(tight).max() > 25
    assert np.abs(loose - tight).max() < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "t_max", "tolerance"),
    [
        (
            HOLSTEIN
            | {"size": [4, 4], "g": quench(0.0, 0.5), "phonon_frequency": 0.8, "beta": 20.0},
            30.0,
            1e-3,
        ),
        (HUBBARD | {"size": [8], "U": quench(0.0, 4.0)}, 8.0, 2e-5),
    ],
    ids=["a faint fast wave", "undamped waves in the history"],
)
def test_the_tolerance_holds_on_the_edges_of_panels(solve, tmp_path, model, t_max, tolerance):
    loose, tight = (solve(model, t_max=t_max, tolerance=tolerance / share) for share in (1, 30))
    edges = open_results(tmp_path / "0").solution.edges
    times = np.concatenate([edges[1:] - 1e-9, edges[:-1] + 1e-9])
    for k in np.ndindex(*(length // 2 + 1 for length in model["size"])):
        for name in ("green", "boson"):
            found, expected = (getattr(run, name)(times, times, k=k) for run in (loose, tight))
            assert np.abs(np.subtract(found, expected)).max() < tolerance


@pytest.mark.slow
def test_a_faint_wave_of_one_parity_narrows_the_panels(solve, tmp_path):
    """With few nodes, the phonon at (π, π) shows it in only the very last coefficient."""
    model = HOLSTEIN | {"size": [4, 4], "g": quench(0.34877, 0.52805), "beta": 1.0}
    model["phonon_frequency"] = 1.19589
    box = {"shape": "box", "amplitude": 5.963, "frequency": 5.0123, "center": 3.0, "width": 1.1971}
    given = model, [box | {"polarization": [1.0, 1.0]}]
    loose = solve(*given, t_max=25.0, tolerance=1e-4, causal={"nodes": 16})
    tight = solve(*given, t_max=25.0, tolerance=1e-5)
    edges = open_results(tmp_path / "0").solution.edges
    times = np.concatenate([edges[1:] - 1e-9, edges[:-1] + 1e-9])
    found, expected = (run.boson(times, times, k=[2, 2]) for run in (loose, tight))
    assert np.abs(np.subtract(found, expected)).max() < 1e-4


def test_a_panel_whose_diagonal_block_lags_is_not_accepted(solve, monkeypatch):
    """G hardly feels the boson's slowest mode on a panel as wide as this coupling allows."""
    model, times = HUBBARD | {"size": [16], "U": 4.0, "beta": 5.0}, np.linspace(0, 2.6, 261)
    tight = solve(model, t_max=2.6, tolerance=3e-6)
    monkeypatch.setattr("qttnegf.solvers.causal.control.widths.Widths.accept", lambda *_: None)
    monkeypatch.setattr("qttnegf.solvers.causal.control.widths.first_width", lambda *_: 0.88)
    wide = solve(model, t_max=2.6, tolerance=1e-4)
    found, expected = (run.boson(times, times, k=[8]) for run in (wide, tight))
    assert np.abs(np.subtract(found, expected)).max() < 1e-4


def test_a_nan_ends_the_run(solve, monkeypatch):
    monkeypatch.setattr("qttnegf.terms.ParticleHole.self_energy", lambda _, g, w, c: np.nan * w)
    with pytest.raises(qttnegf.NotConverged, match="not a number"):
        solve(HUBBARD | {"size": [4], "U": quench(0.0, 1.0)})
