"""The real solvers give the uninterrupted result after kills, stops and extensions."""

import random
import time

import numpy as np
import pytest

import qttnegf

PULSE = {"shape": "gaussian", "amplitude": 2, "frequency": 3, "center": 2, "width": 0.6}
DRIVEN = [f"pulse.{key}={value}" for key, value in PULSE.items()]
DRIVEN += ["pulse.polarization=[1]", "model.U=1", "model.size=[6]", "model.mu=0.3"]
GLOBAL = ["solver.method=global", "model.size=[2]", "model.U.final=0.5", "solver.t_max=0.5"]


def command(*settings):
    return ["run", "deck.toml", *(f"--set={setting}" for setting in settings)]


def distance_from_one_go(shell, settings):
    """The largest difference from the same deck solved without a break."""
    deck = qttnegf.load_deck(shell.deck, settings)
    runs = qttnegf.open_run(shell.output), qttnegf.run(deck, shell.folder / "whole", quiet=True)
    assert runs[0].status == "finished"
    times = np.linspace(0, deck.solver.t_max, 9)
    ours, theirs = (
        [*run.observables(times).values(), run.occupations(times), *run.green(times, times, k=[1])]
        for run in runs
    )
    return max(np.abs(a - b).max() for a, b in zip(ours, theirs, strict=True))


@pytest.mark.slow
def test_causal_run_killed_at_twenty_seeded_moments(shell):
    settings, moments = (
        [*DRIVEN, "solver.t_max=8", "solver.causal.max_width=0.125"],
        random.Random(7),
    )
    for _ in range(20):
        process = shell.start(*command(*settings), "--checkpoint-every=0")
        for _ in range(2):  # by the second panel's line, the first is in a checkpoint
            shell.wait_for(process, "iterations")
        time.sleep(moments.uniform(0, 0.02))
        process.kill()
        process.wait()
    assert "Resuming" in shell(*command(*settings)).stderr
    assert distance_from_one_go(shell, settings) < 1e-5


@pytest.mark.slow
def test_causal_run_extends_on_another_number_of_ranks(shell):
    shell(*command(*DRIVEN, "solver.t_max=2.2"), "--ranks=2")
    settings = [*DRIVEN, "solver.t_max=5"]
    log = shell(*command(*settings)).stderr
    assert "Continuing with another solver.t_max" in log and "thermal state" not in log
    assert distance_from_one_go(shell, settings) < 1e-5
    assert (
        "solver.tolerance" in shell(*command(*settings, "solver.tolerance=1e-6"), status=2).stderr
    )


@pytest.mark.slow
def test_global_run_resumes_after_a_kill(shell):
    settings = [*GLOBAL, "solver.tolerance=1e-3"]
    process = shell.start(*command(*settings), "--checkpoint-every=0")
    shell.wait_for(process, "] iteration 2")
    process.kill()
    process.wait()
    assert "Resuming" in shell(*command(*settings)).stderr
    assert distance_from_one_go(shell, settings) < 1e-4


@pytest.mark.slow
def test_global_run_extends_on_other_ranks(shell):
    settings = [*GLOBAL, "solver.tolerance=1e-3"]
    shell(*command(*settings))
    settings.append("solver.t_max=0.75")
    assert "growing the contour" in shell(*command(*settings), "--ranks=2").stderr
    assert distance_from_one_go(shell, settings) < 1e-3


@pytest.mark.slow
def test_global_run_continues_with_tighter_settings(shell):
    shell(*command(*GLOBAL, "solver.tolerance=1e-2", "solver.global.max_bond=24"), "--ranks=2")
    settings = [*GLOBAL, "solver.tolerance=1e-3", "solver.global.max_bond=64"]
    log = shell(*command(*settings)).stderr
    assert "Resuming" in log and "iteration 1:" not in log
    assert distance_from_one_go(shell, settings) < 1e-3
    assert "solver.t_max" in shell(*command(*settings, "solver.t_max=0.4"), status=2).stderr
