import itertools
import os
import signal
from types import SimpleNamespace

import pytest

from qttnegf.analysis import progress
from qttnegf.errors import InputError, QttnegfError
from qttnegf.figures.side_by_side import side_by_side


def refuse():
    raise InputError("no such time")


def test_both_results_come_back_and_so_does_an_error():
    assert side_by_side(lambda: 1, lambda: [2] * 100_000) == (1, [2] * 100_000)
    for jobs in ((int, refuse), (refuse, int)):
        with pytest.raises(InputError, match="no such time"):
            side_by_side(*jobs)


def test_a_killed_worker_is_an_error_and_not_a_hang():
    parent = os.getpid()
    if side_by_side(int, os.getpid)[1] == parent:
        pytest.skip("there is no second core")
    with pytest.raises(QttnegfError, match="killed"):
        side_by_side(int, lambda: os.kill(os.getpid(), signal.SIGKILL))


def test_only_the_outer_loop_logs_its_progress(monkeypatch, capsys):
    minutes = itertools.count(step=60.0)
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: next(minutes)))
    with progress.showing(True):
        pairs = [a + b for a in progress.track("ab", "outer") for b in progress.track("cd", "in")]
    assert pairs == ["ac", "ad", "bc", "bd"]
    assert capsys.readouterr().err == "outer: 0 of 2\nouter: 1 of 2\n"
