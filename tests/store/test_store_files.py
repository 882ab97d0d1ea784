"""What is written is what is read, and what was damaged is not read at all."""

import json
import os
import shutil
import tempfile
import threading
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from qttnegf.deck import load_deck
from qttnegf.errors import InputError, QttnegfError
from qttnegf.parallel.ranks import Ranks
from qttnegf.store import lock, open_run
from qttnegf.store.snapshot import Snapshot
from qttnegf.store.writer import RunWriter

CONFIGS = Path(__file__).parents[2] / "configs"
SHAPES = arrays.array_shapes(min_dims=0, max_dims=3, min_side=0, max_side=3)
DTYPES = st.sampled_from([np.complex64, np.complex128, np.float64, np.int64, bool])


def store(path, snapshot, deck=CONFIGS / "quench.toml"):
    writer = RunWriter(path, load_deck(deck), Ranks())
    writer.claim(overwrite=False)
    writer.begin()
    writer.save(snapshot, "finished", "converged")
    writer.lock.release()


@st.composite
def records(draw):
    own = st.lists(arrays.arrays(draw(DTYPES), SHAPES).map(np.transpose), max_size=3)
    return draw(st.dictionaries(st.integers(0, 9), own, max_size=4))


@settings(max_examples=30)
@given(records(), arrays.arrays(DTYPES, SHAPES))
def test_round_trip(record, shared):
    with tempfile.TemporaryDirectory() as folder:
        store(Path(folder), Snapshot({"a.b": shared}, {"c_d": record}))
        run = open_run(folder)
        found = run.read("c_d", record)
        np.testing.assert_array_equal(run.shared["a.b"], shared, strict=True)
        run.close()
    assert list(found) == list(record)
    for point in record:
        for ours, theirs in zip(record[point], found[point], strict=True):
            np.testing.assert_array_equal(ours, theirs, strict=True)


def test_a_record_that_outgrows_the_write_buffer(tmp_path):
    rng = np.random.default_rng(0)
    record = {point: [rng.random(n) for n in (3, 900_000 * (point % 3))] for point in range(6)}
    store(tmp_path, Snapshot({}, {"g": record}))
    found = open_run(tmp_path).read("g", record)
    for point, own in record.items():
        for ours, theirs in zip(own, found[point], strict=True):
            np.testing.assert_array_equal(ours, theirs, strict=True)


def test_reader_checks_just_the_point_that_it_reads(tmp_path):
    store(tmp_path, Snapshot({}, {"g": {0: [np.full(9, 1.5)], 1: [np.full(9, 2.5)]}}))
    [file] = tmp_path.glob("*/*.h5")
    file.write_bytes(file.read_bytes().replace(np.array(2.5).tobytes(), bytes(8), 1))
    run = open_run(tmp_path)
    assert run.read("g", [0])[0][0].tolist() == [1.5] * 9
    with pytest.raises(InputError, match="rank-0000.h5 is damaged"):
        run.read("g", [1])


def test_reader_refuses_another_runs_file_and_a_newer_format(tmp_path):
    for name in "ab":
        store(tmp_path / name, Snapshot({"x": np.ones(2)}, {}))
    shutil.copytree(
        *(next(tmp_path.glob(f"{name}/checkpoint-*")) for name in "ab"), dirs_exist_ok=True
    )
    with pytest.raises(InputError, match="from another checkpoint"):
        open_run(tmp_path / "b")
    manifest = tmp_path / "a" / "run.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"format": 99}))
    with pytest.raises(InputError, match="format 99"):
        open_run(tmp_path / "a")
    with pytest.raises(InputError, match="is not a run.*a, b"):
        open_run(tmp_path)


def test_run_keeps_its_pulse_table(tmp_path):
    for name in ("table.toml", "table.csv"):
        shutil.copy(CONFIGS / name, tmp_path)
    store(tmp_path / "run", Snapshot({}, {}), tmp_path / "table.toml")
    (tmp_path / "table.csv").unlink()
    for deck in (open_run(tmp_path / "run").deck, load_deck(tmp_path / "run" / "deck.toml")):
        assert deck.problem().field.electric(1.0) == pytest.approx([0.5, 0])


def test_owner_on_another_machine_is_alive_while_its_heart_beats(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "HEARTBEAT_SECONDS", 0.02)
    first, second = lock.RunLock(tmp_path, "first"), lock.RunLock(tmp_path, "second")
    first.acquire()
    monkeypatch.setattr(lock, "_machine", lambda: "elsewhere")
    with pytest.raises(InputError, match="in use"):
        second.acquire()

    monkeypatch.setattr(os, "utime", lambda _: None)
    monkeypatch.setattr(lock, "SILENCE_SECONDS", 0.2)
    threading.Event().wait(0.1)
    second.acquire()
    with pytest.raises(QttnegfError, match="taken it over"):
        first.confirm()
    assert not first.release() and second.release()


@pytest.mark.slow
def test_one_of_many_starters_gets_the_lock(tmp_path):
    start, winners, losers = threading.Barrier(8), [], []

    def contend(contender):
        start.wait()
        try:
            contender.acquire()
            winners.append(contender)
        except InputError:
            losers.append(contender)

    threads = [
        threading.Thread(target=contend, args=[lock.RunLock(tmp_path, str(n))]) for n in range(8)
    ]
    for action in (threading.Thread.start, threading.Thread.join):
        list(map(action, threads))
    assert (len(winners), len(losers)) == (1, 7) and winners[0].release()
