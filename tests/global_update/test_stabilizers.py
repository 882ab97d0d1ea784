"""The ramp, the damping, the restart and the ends of the global iteration, each by its effect."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from global_runs import GW, deck, history, quench, true_error

import qttnegf
from qttnegf.errors import NotConverged
from qttnegf.parallel.ranks import Ranks
from qttnegf.solvers import global_update
from qttnegf.solvers.global_update.algebra import Losses
from qttnegf.solvers.global_update.cutoff import TRUNCATION_SHARE_IF_LONG
from qttnegf.solvers.global_update.difference import Difference
from qttnegf.solvers.global_update.error_estimate import measured_truncation_error
from qttnegf.solvers.global_update.iteration import Iteration
from qttnegf.solvers.global_update.schedule import Schedule

TIMES = np.linspace(0, 1, 11)
USAGE = ("largest_bond", "mean_bond", "stored_bytes", "memory_bytes", "seconds")


def dimer(u, **settings):
    return deck(
        GW | {"size": [2], "U": quench(u)}, **{"tolerance": 1e-2, "patch_length": 100.0} | settings
    )


def first_iterate(u, **options):
    """G^> − G^< at one k, without the phase of the Hartree term."""
    wanted = dimer(u, bits=10, **options)
    solver = global_update.create(wanted, Ranks())
    next(step for step in solver.steps() if step.message.startswith("iteration 1"))
    green = global_update.open_solution(wanted, solver.snapshot()).two_time(None, 0, np.ones(1))
    return green.axis.table(green.spectral, TIMES, TIMES)


def test_the_ramp_begins_with_a_weaker_interaction():
    weak, strong = first_iterate(1.0), first_iterate(5.0, ramp_iterations=0)
    assert abs(strong - weak).max() > 0.1
    assert abs(first_iterate(5.0, ramp_iterations=4) - weak).max() < 1e-10
    assert abs(first_iterate(3.0) - weak).max() < 1e-10  # left alone, it takes 2(U − 2) iterations


def test_damping_goes_a_part_of_the_way():
    free, full = first_iterate(0.0), first_iterate(4.0, ramp_iterations=0)
    damped = first_iterate(4.0, ramp_iterations=0, mixing=0.25)
    assert abs(full - free).max() > 0.1
    assert abs(damped - (0.75 * free + 0.25 * full)).max() < 1e-2


def test_tiny_damped_steps_do_not_pass_for_convergence(tmp_path):
    with pytest.raises(NotConverged):
        qttnegf.run(dimer(2.0, mixing=1e-4, max_iterations=4), tmp_path, quiet=True)
    assert history(tmp_path)["change"][-1] < 1e-2 < history(tmp_path)["error"][-1]


def blow_up(monkeypatch, calls):
    """Let these iterations, counted from 0, give a G that is a hundred times too large."""
    run, counter = Iteration.run, itertools.count()

    def spoiled(self):
        state = yield from run(self)
        if next(counter) not in calls:
            return state
        return state.updated({0: {"lesser": state.green[0]["lesser"] * 100}}, {})

    monkeypatch.setattr(Iteration, "run", spoiled)


def test_after_a_divergence_a_gentler_start_finds_the_solution(monkeypatch, tmp_path):
    blow_up(monkeypatch, [1])
    run = qttnegf.run(dimer(1.0), tmp_path / "run", quiet=True)
    assert "diverged (|G| grew to 9" in (tmp_path / "run" / "run.log").read_text()
    assert history(tmp_path / "run")["coupling_share"][:4] == pytest.approx([1, 1 / 3, 2 / 3, 1])
    assert true_error(run, tmp_path / "causal") < 1e-2


def test_repeated_divergence_ends_the_run_and_keeps_the_last_sound_iterate(monkeypatch, tmp_path):
    blow_up(monkeypatch, range(1, 99))
    with pytest.raises(NotConverged, match="diverged 4 times"):
        qttnegf.run(dimer(1.0), tmp_path, quiet=True)
    with pytest.warns(UserWarning, match="not converged"):
        assert abs(qttnegf.open_run(tmp_path).occupations(TIMES)).max() < 1.01


def test_a_cycle_ends_as_stagnation(monkeypatch, tmp_path):
    run, shares = Iteration.run, itertools.cycle([1.0, 0.1])
    monkeypatch.setattr(Iteration, "run", lambda self: run(replace(self, share=next(shares))))
    with pytest.raises(NotConverged, match="stagnates"):
        qttnegf.run(dimer(2.0, t_max=0.5), tmp_path, quiet=True)
    assert len(history(tmp_path)["error"]) < 20


def schedule_after(changes, sum_rule=0.0, **settings):
    long = dimer(1.0, t_max=32.0, tolerance=1e-3, **settings)
    return after(Schedule(long, long.problem()), changes, sum_rule)


def after(schedule, changes, sum_rule=0.0, drift=1.0, survival=0.8):
    for change in changes:
        norm = survival * schedule.patch.side
        difference = Difference(change, change, sum_rule, 1.0, 0.0, norm, drift * change)
        schedule.record(difference, Losses(schedule.cutoff.accuracy), dict.fromkeys(USAGE, 1))
    return schedule


def test_a_trough_of_the_changes_does_not_pass_for_convergence():
    # A quench of 8 x 8 sites to t = 32. The last iterate was 1.3e-3 from the causal solution.
    changes = [1.8, 0.88, 0.22, 0.038, 0.015, 0.011, 0.0089, 0.014, 0.01, 0.0049, 0.0022, 0.0012]
    schedule = schedule_after([*changes, 0.00042])
    assert not schedule.converged and 1.3e-3 <= schedule.history["error"][-1] <= 3 * 1.3e-3


def test_the_errors_that_frozen_patches_hand_on_add_up_within_the_tolerance():
    schedule, inherited = schedule_after([], patch_length=1.0), []
    while not schedule.is_last:
        change = 0.1
        while not after(schedule, [change]).converged:
            change /= 2
        schedule.advance()
        inherited.append(schedule.course.inherited)
    assert len(inherited) == 31 and inherited == sorted(inherited)
    assert 10 * inherited[0] < inherited[-1] < 5e-4
    assert inherited[-1] < after(schedule, [1e-9, 1e-10, 1e-11]).history["error"][-1] <= 1e-3


@pytest.mark.parametrize(("drift", "freezes"), [(1.0, False), (0.01, True)])
def test_small_steps_in_one_direction_keep_a_patch_open_and_noise_does_not(drift, freezes):
    schedule = schedule_after(0.1 ** np.arange(9), patch_length=16.0)
    assert schedule.converged
    schedule.advance()
    assert after(schedule, [2e-3, 3e-4], drift=drift).converged == freezes


def last_cutoffs(survival, pulse=None, t_max=256.0):
    """Of each patch of a long run, whose G has this root mean square."""
    long = dimer(1.0, t_max=t_max, tolerance=1e-3, patch_length=16.0, pulse=pulse)
    schedule, cutoffs = Schedule(long, long.problem()), []
    while True:
        change = 0.1
        while not after(schedule, [change], survival=survival).converged:
            change /= 4
        cutoffs.append(schedule.history["cutoff"][-1])
        if schedule.is_last:
            return cutoffs
        schedule.advance()


def test_a_patch_keeps_more_digits_the_more_patches_its_functions_outlive():
    # Without them, the paper's quench on 64 x 64 sites errs by 1.2 tolerances at t = 250.
    cold, shorter = last_cutoffs(survival=0.9), last_cutoffs(survival=0.9, t_max=64.0)
    # A cutoff is a squared error, so it falls as the number of patches from this one on.
    assert np.divide(shorter[:2], cold[:2]) == pytest.approx([16 / 4, 15 / 3])
    assert last_cutoffs(survival=0.05)[0] == last_cutoffs(survival=0.05, t_max=64.0)[0]


def test_times_beyond_a_pulse_ask_nothing_of_the_first_patch():
    pulse = {"shape": "box", "amplitude": 1.0, "frequency": 2.0, "center": 20.0, "width": 4.0}
    assert last_cutoffs(0.9, pulse, t_max=128.0)[0] == last_cutoffs(0.9, pulse, t_max=256.0)[0]


def test_a_long_contour_still_counts_the_cutoff_from_before_the_last_tightening():
    history = schedule_after(0.1 ** np.arange(6)).history
    assert history["cutoff"][-1] < history["cutoff"][-4]
    assert history["error"][-1] > 1.5 * TRUNCATION_SHARE_IF_LONG * 1e-3


def test_a_tightening_that_moves_the_result_is_told_from_the_iteration_itself():
    cutoffs = [4e-10, 1e-10, 1e-10, 1e-10]
    assert measured_truncation_error([8e-3, 2e-3, 5e-4, 1.25e-4], cutoffs) < 1e-12
    assert measured_truncation_error([1e-4, 3e-3, 1e-4, 1e-4], cutoffs) == pytest.approx(2.9e-3)


def test_the_cutoff_rests_while_the_iteration_is_what_limits_the_error():
    cutoffs = schedule_after(2e-3 * 0.95 ** np.arange(20), sum_rule=1e-3).history["cutoff"]
    assert len(set(cutoffs[1:])) == 1
