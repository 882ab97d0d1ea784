"""What a run says about its time, its memory and its solver's doubts."""

import time

import pytest

from qttnegf.runner.report import Report
from qttnegf.runner.resources import machine_memory
from qttnegf.solvers.base import Progress


def test_narrow_pulse_predicts_no_time_left(monkeypatch, capsys):
    """Ten seconds go into the first millionth of the work, and a hundred into the rest."""
    report = Report(speaks=True, quiet=False)
    for seconds, fraction in [(0, 1e-8), (5, 1e-7), (10, 1e-6), (60, 0.5)]:
        monkeypatch.setattr(time, "monotonic", lambda seconds=seconds: seconds)
        report.progress(Progress(fraction, "panel"))
    lines = capsys.readouterr().err.splitlines()
    assert lines == ["[  0%] panel"] * 3 + ["[ 50%] panel; 60.0 s left"]


def test_solvers_warning_is_shown_however_quiet_the_run(toy):
    assert "\nWarning: the toy is uneasy\n" in toy("run", "deck.toml", toy={"warn_at": 2}).stderr
    script = """
from qttnegf.deck import load_deck
from qttnegf.runner import run_deck
run_deck(load_deck("deck.toml"), "quiet.run", quiet=True)
"""
    shown = toy.python(script, env={"TOY": '{"warn_at": 2}'}).stderr
    assert "UserWarning: the toy is uneasy" in shown and "step" not in shown


@pytest.mark.parametrize(
    "line, folder, name, unlimited",
    [
        ("0::", "", "memory.max", "max"),
        ("0::", "", "memory.high", "max"),
        ("4:memory:", "memory", "memory.limit_in_bytes", str(2**63 - 4096)),
    ],
)
def test_memory_is_that_of_the_jobs_control_group(tmp_path, line, folder, name, unlimited):
    task = tmp_path / "sys/fs/cgroup" / folder / "slurm/job_7/step_0/task_0"
    task.mkdir(parents=True)
    (task / name).write_text(unlimited + "\n")
    (task.parents[1] / name).write_text("123000000\n")
    (tmp_path / "proc/self").mkdir(parents=True)
    (tmp_path / "proc/self/cgroup").write_text(f"3:cpu:/\n{line}/slurm/job_7/step_0/task_0\n")
    assert machine_memory(tmp_path) == 123_000_000
