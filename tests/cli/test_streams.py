"""Every command on a closed pipe and on a full disk."""

import os
import resource
import shutil
import subprocess
from pathlib import Path

import pytest

from qttnegf.store import open_run

STORED = Path(__file__).parents[1] / "store" / "format_one" / "causal"
PRINTING = [
    ("--help",),
    ("init",),
    ("check", "deck.toml"),
    ("slurm", "deck.toml"),
    ("analyze", "observables", STORED, "--step=0.5"),
    ("analyze", "observables", STORED, "--step=0.0003"),
]
needs_full = pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")


@pytest.fixture
def closed_pipe():
    reading, writing = os.pipe()
    os.close(reading)
    yield writing
    os.close(writing)


def disk_of(size):
    return lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))


@pytest.mark.slow
@pytest.mark.parametrize("words", PRINTING[::2] + PRINTING[-1:])
def test_reader_that_has_left_is_no_error(shell, closed_pipe, words):
    assert shell(*words, stdout=closed_pipe).stderr == ""


@pytest.mark.slow
@needs_full
@pytest.mark.parametrize("words", PRINTING)
def test_lost_output_is_one_message(shell, words):
    with open("/dev/full", "w") as full:
        message = shell(*words, stdout=full, status=1).stderr
    assert message == "Error: cannot write the standard output: No space left on device\n"


def test_closed_output_is_one_message(shell):
    done = shell("check", "deck.toml", preexec_fn=lambda: os.close(1), status=1)
    assert "cannot write the standard output" in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 2])
def test_run_outlives_the_reader_of_its_messages(toy, closed_pipe, ranks):
    pipes = {"stdout": closed_pipe, "stderr": subprocess.STDOUT}
    words = ("run", "deck.toml", "--ranks", ranks)
    assert toy.start(*words, toy={"pause": 0.05}, **pipes).wait(60) == 0
    assert open_run(toy.output).status == "finished"
    assert toy.start(*words, "--set=model.beta=7", **pipes).wait(60) == 2


@pytest.mark.slow
def test_full_disk_under_files_is_one_message(shell):
    shutil.copytree(STORED, shell.output)
    message = shell("analyze", "deck.run", preexec_fn=disk_of(100), status=1).stderr
    assert "Error: cannot write" in message.splitlines()[-1]
    words = ("analyze", "observables", "deck.run", "--plot=figure.pdf")
    assert "Error: cannot write" in shell(*words, preexec_fn=disk_of(9000), status=1).stderr
    message = shell("init", "table", preexec_fn=disk_of(10), status=2).stderr
    assert "cannot write table.toml" in message
    shell("init", "table")
