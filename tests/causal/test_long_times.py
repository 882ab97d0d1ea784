"""The moving window: columns that go because they have decayed, or by `memory`."""

import re
from dataclasses import replace

import numpy as np
import pytest
from protocols import HOLSTEIN, health, hubbard, largest_difference, pulse, quench

import qttnegf
from qttnegf.parallel.ranks import Ranks
from qttnegf.solvers.causal.control.rest import Rest
from qttnegf.solvers.causal.control.settings import Settings
from qttnegf.solvers.causal.history.rows import History
from qttnegf.store import open_run

HOT = hubbard("second-born", size=[8], beta=0.3, U=quench(1.0, 2.5))
PHONONS = {"kind": "phonon", "coupling": 0.25, "frequency": 1.0}


@pytest.mark.slow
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


@pytest.mark.slow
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


@pytest.mark.slow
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


@pytest.mark.slow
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


@pytest.mark.slow
def test_the_tail_of_a_weak_bath_counts_for_as_long_as_it_acts(solve):
    """The bath's frequency matches a spacing of the levels, and nothing damps either."""
    model = hubbard("hartree-fock", size=[8], U=0.0, beta=5.0)
    kick = pulse(1.0, amplitude=1.0, frequency=0.0, center=3.0, width=0.5, phase=1.5708)
    keys = {"tolerance": 1e-3, "bath": PHONONS | {"coupling": 0.012, "frequency": 1.41}}
    with pytest.warns(UserWarning, match="memory = 5 "):
        runs = [
            solve(model, [kick], t_max=t, causal={"memory": 5.0}, **keys) for t in (40.0, 200.0)
        ]
    whole, times = solve(model, [kick], t_max=200.0, **keys), np.linspace(0, 200, 201)
    error = np.abs(runs[1].observables(times)["j_x"] - whole.observables(times)["j_x"]).max()
    early, late = (run._results.solution.tail.error for run in runs)
    assert 1e-3 < error < late > 3 * early
    assert health(runs[1]).verdict.startswith("SUSPECT")


@pytest.mark.slow
def test_a_cold_tail_spoils_only_two_time_values_far_from_the_diagonal(solve):
    model = hubbard("second-born", lattice="bethe", beta=100.0, U=quench(0.0, 1.0))
    keys, times = {"t_max": 70.0, "tolerance": 1e-4}, np.linspace(0, 70, 141)
    cut, whole = solve(model, causal={"memory": 24.0}, **keys), solve(model, **keys)
    error = np.abs(np.subtract(*(list(r.observables(times).values()) for r in (cut, whole)))).max()
    assert error < cut._results.solution.tail.error < 1e-4
    assert health(cut).verdict.startswith("healthy")
    with pytest.warns(UserWarning, match="may spoil two-time values beyond"):
        found, expected = (run.green([70.0], times[-48:])[1][0] for run in (cut, whole))
    spoiled = np.abs(found - expected) > 1e-4
    assert (70 - times[-48:])[spoiled].min() > cut._results.solution.tail.trusted


@pytest.mark.slow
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


@pytest.mark.slow
def test_a_change_near_rounding_error_does_not_end_the_iteration_early(solve, monkeypatch):
    model = hubbard("gw", size=[6, 6], U=quench(0.0, 2.0), beta=2.0)
    early = Settings.at

    def late(settings, age):
        """As tight as the budgets are after thousands of hopping times."""
        budget = early(settings, age)
        return replace(budget, drift=budget.drift / 10, screening=budget.screening / 10)

    monkeypatch.setattr(Settings, "at", late)
    causal = {"nodes": 16, "max_width": 0.9, "truncation": 1e-6, "iteration_tolerance": 2e-6}
    result = solve(model, t_max=40.0, tolerance=1e-4, causal=causal)
    energies = result.observables(np.linspace(10, 40, 3000))["e_total"]
    assert np.ptp(energies.reshape(6, -1).mean(axis=1)) < 5e-7


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        hubbard("gw", U=quench(0.0, 2.0), beta=10.0),
        {"kind": "holstein", "approximation": "migdal", "g": quench(0.2, 0.45), "beta": 5.0}
        | {"phonon_frequency": 1.2},
    ],
    ids=["truncation", "rounding"],
)
def test_errors_that_no_zone_averages_do_not_pile_up_in_the_energy(solve, tmp_path, model):
    result = solve(model | {"lattice": "bethe", "size": None}, t_max=1200.0, tolerance=1e-4)
    assert np.ptp(result.observables(np.linspace(0.1, 1200, 500))["e_total"]) < 8e-5
    assert not open_run(tmp_path / "0").shared["single_precision"]


@pytest.mark.slow
def test_a_thermal_state_stays_still_for_long(solve):
    result = solve(hubbard("second-born", size=[9], U=2.0, beta=0.3), t_max=450.0, tolerance=1e-4)
    assert np.ptp(result.occupations(np.linspace(0, 450, 400)), axis=0).max() < 2e-5
    assert np.ptp(result.observables(np.linspace(0, 450, 400))["e_total"]) < 1e-4


@pytest.mark.slow
def test_the_width_falls_in_one_step_when_errors_begin_to_pile_up(solve, tmp_path):
    solve(
        hubbard("gw", size=[4, 4], U=quench(0.0, 2.0), beta=0.3),
        t_max=300.0,
        tolerance=1e-3,
        causal={"nodes": 10},
    )
    edges = open_run(tmp_path / "0").shared["edges"][20:-1]
    (step,) = edges[1:-1][np.diff(edges, 2) < -1e-9]
    assert 260 < step < 275


def test_budgets_stay_while_the_occupations_rest_and_fall_once_they_move():
    deck = qttnegf.deck_from_dict({"model": HOT | {"size": [12]}, "solver": {"t_max": 1.0}})
    settings = Settings.of(deck)
    rest, drifts = Rest(settings, Ranks()), {}
    for time in np.arange(100.0, 3001.0, 100.0):
        rest.watch(time, np.full(3, 0.4 + 1e-3 * (time > 2000) + 1e-10 * time))
        drifts[time] = settings.at(rest.age(np.array([time - 50, time]))).drift
    assert drifts[100] > drifts[400] == drifts[2000] > 2 * drifts[2100] == 2 * drifts[3000]


@pytest.mark.slow
def test_weak_coupling_keeps_its_width_longer_and_still_holds_the_energy(solve, tmp_path):
    result = solve(
        hubbard("gw", size=[8], U=quench(0.0, 0.3), beta=2.0), t_max=400.0, tolerance=1e-4
    )
    assert np.ptp(result.observables(np.linspace(0.1, 400, 500))["e_total"]) < 1e-5
    widths = np.diff(open_run(tmp_path / "0").shared["edges"])
    assert np.diff(widths[5:]).min() > -1e-9


@pytest.mark.slow
def test_rows_across_a_break_stay_slabs_and_read_as_those_of_the_archive(
    solve, shell, tmp_path, monkeypatch
):
    """The pulse changes the width, so that slabs lie between the blocks of the archive."""
    kick = pulse(3.0) | {"center": 60.0}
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
    monkeypatch.setattr(History, "forget", lambda self, first, error, _: forget(self, first, error))
    archived = solve(HOT, [kick], **keys)
    assert open_run(tmp_path / "1").shared["bands"][0, 0] > 0
    for t in np.arange(12.0, 130.0, 4.0):
        found, expected = (r.green([t], t - np.arange(12.0), k=[1]) for r in (result, archived))
        np.testing.assert_allclose(found, expected, atol=5e-5)
