"""A file that cannot be read is not a damaged file, and nothing is deleted for it."""

import errno
import fcntl
import os
from pathlib import Path

import numpy as np
import pytest

import qttnegf
from qttnegf.deck import load_deck
from qttnegf.parallel.ranks import Ranks
from qttnegf.store import lock, open_run
from qttnegf.store.snapshot import Snapshot
from qttnegf.store.writer import RunWriter

NEWEST = "checkpoint-000002/rank-0000.h5"


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch):
    monkeypatch.setattr("time.sleep", lambda _: None)


@pytest.fixture
def writer(shell):
    """Of an unfinished run with two checkpoints."""
    writer = RunWriter(shell.output, load_deck(shell.deck), Ranks())
    writer.claim(overwrite=False)
    writer.begin()
    for step in (1, 2):
        writer.save(Snapshot({"step": np.array(step)}, {"g": {0: [np.ones(9)]}}), "stopped", "")
    yield writer
    writer.lock.release()


def fail(monkeypatch, owner, name, path, number, times=1000):
    """Let the first calls of a function fail, if they are about `path`."""
    original, failures = getattr(owner, name), iter(range(times))

    def failing(first, *words, **options):
        if path in (None, first) and next(failures, None) is not None:
            raise OSError(number, os.strerror(number))
        return original(first, *words, **options)

    monkeypatch.setattr(owner, name, failing)


@pytest.mark.parametrize("name", [NEWEST, "run.json"])
@pytest.mark.parametrize("number", [errno.EIO, errno.ESTALE, errno.EACCES, errno.ENOENT])
def test_run_stops_at_a_file_that_stays_unreadable(shell, writer, monkeypatch, name, number):
    writer.lock.release()
    before = shell.files()
    with monkeypatch.context() as patch:
        fail(patch, Path, "open", shell.output / name, number)
        with pytest.raises(qttnegf.InputError, match=f"cannot read .*{name}") as raised:
            qttnegf.run(load_deck(shell.deck), shell.output)
    assert os.strerror(number) in str(raised.value) and "--overwrite" not in str(raised.value)
    assert shell.files() == before


def test_passing_failure_is_tried_again(shell, writer, monkeypatch):
    fail(monkeypatch, Path, "open", shell.output / NEWEST, errno.ESTALE, times=2)
    writer.drop_damaged(pytest.fail)
    assert len(writer.checkpoints) == 2


def test_failure_inside_hdf5_is_no_damage(shell, writer, monkeypatch):
    fail(monkeypatch, os, "preadv", None, errno.EIO, times=2)
    run = open_run(shell.output)
    assert run.shared["step"] == 2
    fail(monkeypatch, os, "preadv", None, errno.EIO, times=1)
    assert run.read("g", [0])[0][0].tolist() == [1] * 9
    fail(monkeypatch, os, "preadv", None, errno.EIO)
    with pytest.raises(qttnegf.InputError, match="cannot read .*000002.*Input/output"):
        open_run(shell.output)


def test_unreadable_lock_is_not_broken(shell, writer, monkeypatch):
    [owner] = shell.output.glob(".lock/*")
    fail(monkeypatch, Path, "open", owner, errno.EIO)
    with pytest.raises(qttnegf.InputError, match="cannot read"):
        lock.RunLock(shell.output, "second").acquire()
    writer.lock.confirm()


def test_failure_after_the_commit_keeps_the_new_checkpoint(shell, writer, monkeypatch):
    draft = shell.output / ".run.json.0.draft"
    draft.touch()
    fail(monkeypatch, Path, "unlink", draft, errno.EIO, times=1)
    with pytest.raises(qttnegf.QttnegfError, match="cannot write"):
        writer.save(Snapshot({"step": np.array(3)}, {}), "finished", "converged")
    writer.end("failed", "cannot write")
    assert open_run(shell.output).shared["step"] == 3


def test_reading_takes_no_lock_even_if_the_site_asks_for_one(shell, writer):
    script = "from qttnegf.store import open_run; run = open_run('deck.run'); print(run.shared)"
    with (shell.output / NEWEST).open() as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        assert "array(2)" in shell.python(script, env={"HDF5_USE_FILE_LOCKING": "TRUE"}).stdout
