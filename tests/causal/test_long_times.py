"""The moving window: columns that go because they have decayed, or by `memory`."""

import re

import numpy as np
import pytest
from protocols import HOLSTEIN, health, hubbard, largest_difference, pulse, quench

import qttnegf
from qttnegf.contour.panels import gauss_rule
from qttnegf.solvers.causal.control.convergence import Change, Convergence
from qttnegf.solvers.causal.history import History
from qttnegf.solvers.causal.panel import Panel
from qttnegf.solvers.causal.control.settings import Settings
from qttnegf.store import open_run

HOT = hubbard("second-born", size=[8], beta=0.3, U=quench(1.0, 2.5))
PHONONS = {"kind": "phonon", "coupling": 0.25, "frequency": 1.0}


@pytest.mark.parametrize(
    ("model", "pulses", "tables"),
    [
        (HOT, [pulse(1.0, center=70.0, amplitude=6.0)], {}),
        (HOT | {"size": [2, 2], "lattice": "honeycomb", "local": True, "mu": 0.5}, [], {}),
        (
            hubbard("second-born", lattice="bethe", beta=0.3, U=quench(1.0, 2.5)),
            [],
            {"bath": PHONONS, "order": {"kind": "antiferromagnetic", "field": quench(1.0, 0.0)}},
        ),
    ],
    ids=["a later pulse", "orbitals", "a bath and an order"],
)
@pytest.mark.filterwarnings("ignore:with local = true")
def test_decayed_columns_go_and_read_as_zero(solve, uncut, tmp_path, model, pulses, tables):
    # Only rows of a steady width reach the archive.
    keys = {"t_max": 80.0, "tolerance": 1e-3, "causal": {"max_width": 1.6}}
    cut, whole = (run(model, pulses, **keys, **tables) for run in (solve, uncut))
    assert len(open_run(tmp_path / "0").shared["archive"]) > 0
    assert cut.green([80.0], [1.0])[1] == 0 != whole.green([80.0], [75.0])[1]
    assert largest_difference(cut, whole) < 1e-3 / 2
    assert health(cut).verdict.startswith("healthy")


@pytest.mark.parametrize(
    ("model", "tables", "function"),
    [
        (HOT, {"bath": {"kind": "electron", "coupling": 1.0, "bandwidth": 2.0}}, "green"),
        (HOLSTEIN | {"size": [8], "beta": 0.3, "g": 0.45}, {}, "boson"),
    ],
    ids=["the slow tail of a bath", "an undamped phonon"],
)
def test_what_does_not_decay_is_kept(solve, uncut, model, tables, function):
    cut, whole = (run(model, t_max=40.0, tolerance=1e-3, **tables) for run in (solve, uncut))
    late = np.linspace(36, 40, 20)
    assert np.abs(getattr(cut, function)(late, [0.0], k=[0])[0]).max() > 1e-4
    assert largest_difference(cut, whole) < 1e-3 / 2


def test_a_long_memory_changes_nothing_within_it(solve, uncut):
    result = solve(HOT, t_max=60.0, tolerance=1e-4, causal={"memory": 12.0})
    assert largest_difference(result, uncut(HOT, t_max=60.0, tolerance=1e-4), 12.0) < 1e-4
    assert health(result).verdict.startswith("healthy")
    retarded, lesser = result.green([30.0], [17.0, 19.0, 43.0])
    assert np.isnan(retarded[0]).tolist() == [True, False, False]
    assert np.isnan(lesser[0]).tolist() == [True, False, True]
    assert result.spectrum(30.0, [0.0], probe=2.0)[0] > 0.1
    with pytest.raises(qttnegf.InputError, match="beyond the run's memory of 12; use 2.12 or less"):
        result.spectrum(30.0, [0.0], probe=3.0)
    with pytest.raises(qttnegf.InputError, match="beyond the run's memory"):
        result.boson_spectrum(30.0, [0.0], window=4.0)
    with pytest.raises(qttnegf.InputError, match="within its memory"):
        result.train("lesser", t_max=20.0)


def test_a_short_memory_warns_and_names_one_that_does(solve):
    model, keys = (
        hubbard("gw", size=[16], U=quench(0.0, 1.5), beta=1.0),
        {"t_max": 50.0, "tolerance": 1e-3},
    )
    with pytest.warns(UserWarning, match="memory = 4 ") as warned:
        short = solve(model, causal={"memory": 4.0}, **keys)
    whole = solve(model, **keys)
    assert largest_difference(short, whole, 4.0) > 1e-3
    assert re.match("SUSPECT: .*memory_tail; a memory of about", health(short).verdict)
    advised = float(re.search(r"about ([\d.]+) should do", str(warned[-1].message))[1])
    assert (
        largest_difference(solve(model, causal={"memory": advised}, **keys), whole, advised) < 1e-3
    )


def test_a_steady_state_hardly_grows_on_disk_and_extends(shell):
    """The extension starts from the stored window and archive, on another number of ranks."""
    tables = {"model": HOT, "solver": {"t_max": 70.0, "tolerance": 1e-3, "causal": {"memory": 8.0}}}

    def trains():
        sizes = qttnegf.open_run(shell.output)._results.solution.compression()
        return sum(part.stored_bytes.sum() for part in sizes.values())

    qttnegf.run(qttnegf.deck_from_dict(tables), shell.output, quiet=True)
    early = trains()
    longer = "--set", "solver.t_max=280", "--ranks", 2
    shell("run", shell.output / "deck.toml", "--output", shell.output, *longer)
    assert trains() < 2 * early
    result, lags = qttnegf.open_run(shell.output), np.linspace(0, 8, 17)
    first, *later = (result.green([t], t - lags, k=[1]) for t in (40.0, 74.0, 150.0, 280.0))
    assert np.abs(np.subtract(later, first)).max() < 1e-3
    assert health(result).verdict.startswith("healthy")


def test_the_budgets_fall_with_time_so_that_a_steady_state_stops_drifting(
    solve, tmp_path, monkeypatch
):
    model = hubbard("gw", size=[4, 4], U=2.0, beta=1.0)

    def late_drift():
        result = solve(model, t_max=160.0, tolerance=1e-3, causal={"memory": 24.0})
        energies = result.observables(np.linspace(100, 160, 4000))["e_total"]
        return np.ptp(energies.reshape(2, -1).mean(axis=1))

    # Panels of one iteration add errors of either sign, which can hide the usual drift.
    monkeypatch.setattr("qttnegf.solvers.causal.control.convergence._MOST_UNCHECKED", 0)
    usual = late_drift()
    monkeypatch.setattr("qttnegf.solvers.causal.control.settings._STILL_SHARE", 0.0)
    monkeypatch.setattr("qttnegf.solvers.causal.control.settings._LONG_TIME", 4.0)
    monkeypatch.setattr("qttnegf.solvers.causal.control.settings._ROUNDING_DRIFT", 1e-6)
    assert late_drift() < usual / 5
    assert [open_run(tmp_path / name).shared["single_precision"] for name in "01"] == [True, False]


def test_a_change_near_rounding_error_does_not_end_the_iteration_early(solve, monkeypatch):
    model = hubbard(
        "gw", size=[6, 6], U={"shape": "quench", "initial": 0.0, "final": 2.0}, beta=2.0
    )
    # These budgets are as tight as the usual ones are after thousands of hopping times.
    monkeypatch.setattr("qttnegf.solvers.causal.control.settings._DRIFT_SHARE", 4e-3)
    # The predictor must miss alike in every panel, and so may not learn.
    monkeypatch.setattr("qttnegf.solvers.causal.control.predictor.Feedback.improve", lambda *_: None)
    causal = {"max_width": 0.9, "truncation": 1e-6, "iteration_tolerance": 2e-6}

    def drift():
        result = solve(model, t_max=40.0, tolerance=1e-4, causal=causal)
        energies = result.observables(np.linspace(10, 40, 3000))["e_total"]
        return np.ptp(energies.reshape(6, -1).mean(axis=1))

    assert drift() < 5e-7
    monkeypatch.setattr("qttnegf.solvers.causal.control.convergence._NEAR_NOISE", np.inf)
    assert drift() > 1e-6


@pytest.mark.parametrize(("time", "enough"), [(50.0, True), (5000.0, False)])
def test_late_in_a_run_even_a_first_change_below_the_noise_is_iterated_again(time, enough):
    deck = qttnegf.deck_from_dict({"model": hubbard("gw", size=[8], U=2.0), "solver": {"t_max": 1}})
    convergence = Convergence(Settings.of(deck))
    panel = Panel(gauss_rule(16), np.array([time]), 1.2)
    first, second = Change(1.2e-6, 1e-6), Change(1e-6, 8e-7)
    assert convergence.reached(panel, [first]) == enough
    assert convergence.reached(panel, [first, second])


def test_double_precision_begins_before_rounding_hides_the_interpolation_error(
    solve, tmp_path, monkeypatch
):
    monkeypatch.setattr("qttnegf.solvers.causal.control.settings._LONG_TIME", 0.0005)
    result = solve(hubbard("gw", size=[4, 4], U=1.0, beta=1.0), t_max=30.0, tolerance=1e-4)
    assert not open_run(tmp_path / "0").shared["single_precision"]
    assert np.ptp(result.observables(np.linspace(0, 30, 100))["e_total"]) < 1e-4


def test_the_width_falls_in_one_step_that_ends_the_drift_of_the_quadrature(
    solve, tmp_path, monkeypatch
):
    monkeypatch.setattr("qttnegf.solvers.causal.control.settings._FIRST_NARROWING", 0.1)  # at t = 40
    # With the usual budgets, products and iteration would drift about as much, in either direction.
    monkeypatch.setattr("qttnegf.solvers.causal.control.settings._DRIFT_SHARE", 1e-3)
    model = hubbard("second-born", size=[8], U=quench(0.0, 3.0), beta=2.0, mu=0.4)
    causal = {"truncation": 5e-7, "iteration_tolerance": 1e-6}
    result = solve(model, t_max=80.0, tolerance=1e-4, causal=causal)
    edges = open_run(tmp_path / "0").shared["edges"][5:-1]
    (step,) = edges[1:-1][np.abs(np.diff(edges, 2)) > 1e-9]
    assert 40 < step < 42

    def drift(stretch):  # at the same place in each panel, so that interpolation errs alike
        middles = (stretch[1:] + stretch[:-1]) / 2
        return abs(np.polyfit(middles, result.observables(middles)["e_total"], 1)[0])

    assert drift(edges[edges > 55]) < drift(edges[(edges > 15) & (edges < 40)]) / 4


@pytest.mark.parametrize(
    "model",
    [
        hubbard("gw", U=quench(0.0, 2.0), beta=10.0),
        {"kind": "holstein", "approximation": "migdal", "g": quench(0.2, 0.45), "beta": 5.0}
        | {"phonon_frequency": 1.2},
    ],
    ids=["truncation", "rounding"],
)
def test_errors_that_no_zone_averages_do_not_pile_up_in_the_energy(solve, model):
    result = solve(model | {"lattice": "bethe", "size": None}, t_max=1200.0, tolerance=1e-4)
    assert np.ptp(result.observables(np.linspace(0.1, 1200, 500))["e_total"]) < 8e-5


def test_budgets_stay_while_the_occupations_rest_and_fall_once_a_pulse_moves_them(
    solve, tmp_path, monkeypatch
):
    monkeypatch.setattr("qttnegf.solvers.causal.control.settings._LONG_TIME", 10.0)  # steps at 6 and 102
    model, kick = hubbard("gw", size=[4, 4], U=2.0, beta=1.0), pulse(0.02) | {"center": 150.0}
    keys = {"t_max": 200.0, "tolerance": 1e-4, "causal": {"memory": 30.0}}
    pulses = [kick | {"polarization": [1.0, 1.0]}]

    def widths(name):
        edges = open_run(tmp_path / name).shared["edges"]
        return np.diff(edges)[np.searchsorted(edges, [90.0, 120.0, 190.0])]

    resting = solve(model, pulses, **keys)
    monkeypatch.setattr("qttnegf.solvers.causal.control.settings._STILL_SHARE", 0.0)
    restless = solve(model, pulses, **keys)
    before, at_rest, after = widths("0")
    assert at_rest == pytest.approx(before)
    assert max(after, widths("1")[1]) < 0.97 * before
    times = np.linspace(0, 200, 400)
    assert np.abs(resting.occupations(times) - restless.occupations(times)).max() < 2e-5


def test_weak_coupling_keeps_its_width_longer_and_still_holds_the_energy(
    solve, tmp_path, monkeypatch
):
    monkeypatch.setattr("qttnegf.solvers.causal.control.settings._LONG_TIME", 4.0)
    model = hubbard("gw", size=[4, 4], U=quench(0.0, 0.3), beta=2.0)
    result = solve(model, t_max=100.0, tolerance=1e-4)
    assert np.ptp(result.observables(np.linspace(0.1, 100, 500))["e_total"]) < 1e-5
    widths = np.diff(open_run(tmp_path / "0").shared["edges"])
    assert np.ptp(widths[5:]) < 1e-9


def test_rows_across_a_break_stay_bands_and_read_as_those_of_the_archive(
    solve, shell, tmp_path, monkeypatch
):
    """The pulse changes the width, so that bands lie between the blocks of the archive."""
    kick = pulse(0.5) | {"center": 60.0}
    keys = {"t_max": 130.0, "tolerance": 1e-4, "causal": {"memory": 14.0}}
    result = solve(HOT, [kick], **keys)
    shared = open_run(tmp_path / "0").shared
    bands, blocks = (shared[name][:, 0] for name in ("bands", "archive"))
    assert bands[0] == 0
    assert ((blocks.min() < bands) & (bands < blocks.max())).any()
    rows = [np.arange(a, a + n) for name in ("bands", "archive") for a, n in shared[name]]
    assert np.array_equal(np.sort(np.concatenate(rows)), np.arange(sum(map(len, rows))))

    longer = "--set", "solver.t_max=160", "--ranks", 2
    shell("run", tmp_path / "0" / "deck.toml", "--output", tmp_path / "0", *longer)
    result, forget = qttnegf.open_run(tmp_path / "0"), History.forget
    monkeypatch.setattr(History, "forget", lambda self, first, breaks: forget(self, first))
    archived = solve(HOT, [kick], **keys)
    assert open_run(tmp_path / "1").shared["bands"][0, 0] > 0
    for t in np.arange(12.0, 130.0, 4.0):
        found, expected = (r.green([t], t - np.arange(12.0), k=[1]) for r in (result, archived))
        np.testing.assert_allclose(found, expected, atol=5e-5)
