"""`init`, `check` and `--help`, and what they do not load."""

import click
import pytest

from qttnegf.cli.options import Duration

TRACE = {"PYTHONPROFILEIMPORTTIME": "1"}
LAUNCHED = {"PMI_SIZE": "2", "PMI_RANK": "0"}


def imported(done):
    return {line.split("|")[-1].strip().split(".")[0] for line in done.stderr.splitlines()}


def test_help_shows_examples_and_loads_nothing_heavy(shell):
    done = shell("--help", env=TRACE)
    assert "qttnegf run quench.toml" in done.stdout and "click" in imported(done)
    assert not imported(done) & {"numpy", "pydantic", "h5py", "mpi4py", "rich"}


@pytest.mark.slow
def test_check_and_analyze_start_no_mpi(shell):
    shell("run", "deck.toml", "--set", "solver.t_max=0.5")
    for words in (("check", "deck.toml"), ("analyze", "observables", "deck.run", "--step", 1)):
        modules = imported(shell(*words, env=TRACE | LAUNCHED))
        assert "numpy" in modules and "mpi4py" not in modules


@pytest.mark.slow
def test_init_writes_a_deck_that_checks(shell):
    assert "table" in [line.split()[0] for line in shell("init").stdout.splitlines()]
    shell("init", "table")
    report = shell("check", "table.toml").stdout
    assert "of 16" in report and "memory" in report and "time" in report
    assert "already here" in shell("init", "table", status=2).stderr
    assert "quench" in shell("init", "nothing", status=2).stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings, cause",
    [
        (["model.size=[100000,100000]"], "limit"),
        (["model.size=[1000,1000]", "solver.t_max=50000"], "of memory"),
    ],
)
def test_huge_deck_is_refused(shell, settings, cause):
    words = [f"--set={setting}" for setting in settings]
    assert cause in shell("run", "deck.toml", *words, status=2).stderr
    assert not shell.output.exists()


def test_durations():
    texts = ["90", "1.5s", "30m", "2H", "02:30", "1:00:00", "1-12:00:00"]
    assert list(map(Duration(), texts)) == [90, 1.5, 1800, 7200, 150, 3600, 129600]
    for text in ("soon", "1-2-3", "1:2:3:4", "1:2-3", "1-2:", "-2"):
        with pytest.raises(click.BadParameter):
            Duration()(text)


def test_every_time_format_of_sbatch():
    texts = ["2-0", "1-12:30", "1-2:3:4", "0-36", "90:90", "5:7", "100:0:0", "UNLIMITED", "-1"]
    seconds = [172800, 131400, 93784, 129600, 5490, 307, 360000, float("inf"), float("inf")]
    assert list(map(Duration(), texts)) == seconds
