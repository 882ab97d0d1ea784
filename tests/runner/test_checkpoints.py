"""A run survives kills, damage and a full disk, and never mixes two decks."""

import json
import random
import resource
import shutil
import signal
import time

import numpy as np
import pytest

import qttnegf
from qttnegf.runner.resume import _difference
from qttnegf.store import open_run

RUN = ("run", "deck.toml", "--checkpoint-every", "0")
DIE_AT_4 = {"do": "die", "at": 4}


def assert_right(path, steps, values=8):
    """Compare with the toy's recursion, done here in one go."""
    expected = [np.linspace(0, 2, values) + np.arange(5)[:, None]]
    for _ in range(steps):
        expected.append(np.sin(expected[-1] + expected[-1][:, -1].max()))
    run = open_run(path)
    assert run.status == "finished"
    history = list(run.read("history", range(5)).values())
    np.testing.assert_allclose(np.swapaxes(history, 0, 1), expected, rtol=0, atol=1e-9)


@pytest.mark.slow
def test_finished_run_says_so_and_extends(toy):
    toy(*RUN)
    assert sorted(path.name for path in toy.output.iterdir()) == [
        "checkpoint-000007",
        "deck.toml",
        "run.json",
        "run.log",
    ]
    before = toy.files()
    assert "already finished" in toy(*RUN).stderr
    assert toy.files() == before

    log = toy(*RUN, "--set", "solver.t_max=8").stderr
    assert "step 7" in log and "step 6" not in log
    assert_right(toy.output, 8)


@pytest.mark.slow
def test_other_physics_is_refused_by_name_until_overwritten(toy):
    toy(*RUN)
    before = toy.files()
    changes = ["--set", "model.U.final=2", "--set", "model.mu=1", "--set", "solver.t_max=3"]
    message = toy(*RUN, *changes, status=2).stderr
    for part in ("model.U.final (1.0 there, 2.0 here)", "model.mu", "solver.t_max", "--overwrite"):
        assert part in message
    assert toy.files() == before
    toy(*RUN, *changes, "--overwrite")
    assert open_run(toy.output).deck.model.mu == 1
    assert_right(toy.output, 3)


@pytest.mark.slow
def test_refusal_names_the_first_difference_of_a_long_list(toy):
    def run_with(values, status):
        rows = (f"{t / 20},{value}" for t, value in enumerate(values))
        (toy.folder / "field.csv").write_text("\n".join(rows))
        return toy(*RUN, status=status).stderr

    pulse = '[pulse]\nshape = "table"\nfile = "field.csv"\npolarization = [1]\n'
    toy.deck.write_text(toy.deck.read_text() + pulse)
    values = np.round(np.sin(np.arange(200) / 20), 4)
    run_with(values, 0)
    values[150], values[160] = 0.9381, 0.9895
    message = run_with(values, 2)
    assert "[150]" in message and "(0.938 there, 0.9381 here) and 1 more" in message
    assert len(message) < 220

    bonds = [{"from": 0, "to": 1, "cell": [cell], "amplitude": -1.0} for cell in range(500)]
    other = [*bonds[:-1], bonds[-1] | {"amplitude": -2.0}]
    assert _difference("bonds", bonds, other) == "bonds[499].amplitude (-1.0 there, -2.0 here)"
    assert _difference("bonds", bonds, "unset") == 'bonds (a list of 500 there, "unset" here)'


PLUG_IN = """
from qttnegf.diagrams import Approximation

class Mine(Approximation):
    name, kind, boson = "mine", "hubbard", "bubble"

    def polarization(self, green, returning):
        return -1j * (green * returning)

    def self_energy(self, green, boson):
        return 1.0j * (green * boson)
"""


@pytest.mark.slow
def test_edited_plug_in_is_other_physics(toy):
    source = toy.folder / "mine.py"
    toy.env["QTTNEGF_DIAGRAMS"] = str(toy.folder)
    words = (*RUN, "--set=model.approximation=mine")
    source.write_text(PLUG_IN)
    toy(*words, toy=DIE_AT_4, status=-signal.SIGKILL)
    source.write_text(PLUG_IN.replace("1.0j", "0.5j"))
    assert "source of the approximation 'mine'" in toy(*words, status=2).stderr

    file = toy.output / "run.json"
    manifest = json.loads(file.read_text())
    for checkpoint in manifest["checkpoints"]:
        del checkpoint["plug_in"]
    file.write_text(json.dumps(manifest))
    assert "Resuming" in toy(*words).stderr


def test_plug_in_edited_after_it_was_loaded_is_refused(shell, monkeypatch):
    source = shell.folder / "mine.py"
    source.write_text(PLUG_IN)
    monkeypatch.setenv("QTTNEGF_DIAGRAMS", str(shell.folder))
    deck = qttnegf.load_deck(shell.deck, ["model.approximation=mine", "solver.t_max=0.5"])
    qttnegf.run(deck, shell.output, quiet=True)
    source.write_text(PLUG_IN.replace("1.0j", "0.5j"))
    with pytest.raises(qttnegf.InputError, match="changed since it was loaded"):
        qttnegf.run(deck, shell.output, quiet=True, overwrite=True)


def test_a_users_deck_is_never_overwritten(toy):
    before = toy.deck.read_text()
    assert "not a run" in toy(*RUN, "--output", ".", "--overwrite", status=2).stderr
    assert toy.deck.read_text() == before


@pytest.mark.slow
def test_kills_at_twenty_seeded_moments(toy):
    """The toy does little but write, so most kills land inside a checkpoint."""
    moments, options = random.Random(5), {"values": 400}
    words, reached = (*RUN, "--set", "solver.t_max=250"), 0
    for _ in range(20):
        process = toy.start(*words, toy=options)
        toy.wait_for(process, f"step {reached + moments.randint(2, 3)}")
        time.sleep(moments.uniform(0, 0.01))
        process.kill()
        process.wait()
        last_logged = int((toy.output / "run.log").read_text().split("step ")[-1].split(";")[0])
        run = open_run(toy.output)
        reached = int(run.shared["step"])
        assert run.status == "stopped" and last_logged - 1 <= reached <= last_logged
    toy(*words[:2], *words[4:], toy=options)
    assert_right(toy.output, 250, values=400)
    assert len(list(toy.output.iterdir())) == 4


def truncate(file):
    file.write_bytes(file.read_bytes()[:-100])


def flip_a_bit(file):
    content = bytearray(file.read_bytes())
    content[-50] ^= 1
    file.write_bytes(content)


def make_older(file):
    shutil.copy(file.parents[1] / "checkpoint-000003" / file.name, file)


@pytest.mark.slow
@pytest.mark.parametrize("damage", [truncate, flip_a_bit, make_older, lambda file: file.unlink()])
def test_damage_falls_back_to_the_checkpoint_before(toy, damage):
    toy(*RUN, toy=DIE_AT_4, status=-signal.SIGKILL)
    damage(toy.output / "checkpoint-000004" / "rank-0000.h5")
    with pytest.warns(UserWarning, match="checkpoint-000004/rank-0000.h5 .*falling back"):
        assert open_run(toy.output).shared["step"] == 3
    log = toy(*RUN).stderr
    assert "checkpoint-000004/rank-0000.h5" in log and "Resuming from checkpoint-000003" in log
    assert_right(toy.output, 6)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["checkpoint-000007/rank-0000.h5", "run.json"])
def test_damage_with_nothing_to_fall_back_on_names_the_file(toy, name):
    toy(*RUN)
    truncate(toy.output / name)
    before = toy.files()
    assert name in toy(*RUN, status=2).stderr
    assert toy.files() == before


@pytest.mark.slow
def test_ranks_find_damage_together_and_resume_on_another_number(toy):
    toy(*RUN, "--ranks", 2, toy=DIE_AT_4 | {"on": [1]}, status=1)
    newest = max(toy.output.glob("checkpoint-*/rank-0001.h5"))
    truncate(newest)
    log = toy(*RUN, "--ranks", 3).stderr
    assert log.count(f"{newest.parent.name}/rank-0001.h5") == log.count("Resuming") == 1
    assert_right(toy.output, 6)
    toy(*RUN, "--set", "solver.t_max=7")
    assert_right(toy.output, 7)


@pytest.mark.slow
def test_full_disk_keeps_the_last_checkpoint(toy):
    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (180_000, 180_000))

    options = {"values": 1000}  # 40 kB a step
    message = toy(*RUN, toy=options, preexec_fn=limit_file_size, status=1).stderr.splitlines()[-1]
    assert "cannot write" in message and "disk space" in message
    run = open_run(toy.output)
    assert (run.status, run.shared["step"]) == ("failed", 3)
    assert not (toy.output / "checkpoint-000004").exists()
    toy(*RUN, toy=options)
    assert_right(toy.output, 6, values=1000)


@pytest.mark.slow
def test_second_run_is_refused_while_a_reader_is_not(toy):
    words = (*RUN, "--set", "solver.t_max=5000")
    first = toy.start(*words, toy={"pause": 0.05})
    toy.wait_for(first, "step 2")
    early = open_run(toy.output)
    assert "in use by another run" in toy(*words, "--overwrite", status=2).stderr
    assert first.poll() is None and early.status == "running"
    toy.wait_until(lambda: not early.shards[0].path.exists())
    assert len(early.read("history", [3])[3]) == early.shared["step"] + 1
