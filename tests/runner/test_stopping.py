"""Signals, the wall time and failures end every rank, with one message and the right status."""

import os
import pty
import signal

import psutil
import pytest

from qttnegf.store import open_run

LONG = ("run", "deck.toml", "--set", "solver.t_max=5000")
SLOW = {"pause": 0.02}
MPIEXEC = ("mpiexec", "-n", "2")


def last_step(toy):
    return int((toy.output / "run.log").read_text().split("] step ")[-1].split()[0].strip(";"))


@pytest.mark.slow
@pytest.mark.parametrize(
    "number, ranks",
    [(signal.SIGTERM, 1), (signal.SIGUSR1, 1), (signal.SIGINT, 1), (signal.SIGTERM, 2)],
)
def test_signal_writes_a_checkpoint(toy, number, ranks):
    process = toy.start(*LONG, "--ranks", ranks, toy=SLOW)
    toy.wait_for(process, "step 2")
    process.send_signal(number)
    assert toy.finish(process, 75).stderr.count("Stopped by a signal") == 1
    run = open_run(toy.output)
    assert (run.status, run.shared["step"]) == ("stopped", last_step(toy))


def hang_up_means(action):
    return lambda: signal.signal(signal.SIGHUP, action)


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 2])
def test_lost_terminal_writes_a_checkpoint(toy, ranks):
    screen, terminal = pty.openpty()
    options = {"stderr": terminal, "preexec_fn": hang_up_means(signal.SIG_DFL)}
    process = toy.start(*LONG, "--ranks", ranks, toy=SLOW, **options)
    os.close(terminal)
    log = toy.output / "run.log"
    toy.wait_until(lambda: log.exists() and "step 2" in log.read_text())
    os.close(screen)
    process.send_signal(signal.SIGHUP)
    assert process.wait(60) == 75
    assert open_run(toy.output).shared["step"] == last_step(toy)


@pytest.mark.slow
def test_nohup_is_respected(toy):
    words = ("run", "deck.toml", "--set=solver.t_max=30")
    process = toy.start(*words, toy=SLOW, preexec_fn=hang_up_means(signal.SIG_IGN))
    toy.wait_for(process, "step 2")
    process.send_signal(signal.SIGHUP)
    assert "Finished" in toy.finish(process).stderr


def test_signal_to_one_rank_stops_all(toy):
    process = toy.start(*LONG, toy=SLOW, before=MPIEXEC)
    toy.wait_for(process, "step 2")
    psutil.Process(process.pid).children(recursive=True)[-1].send_signal(signal.SIGUSR1)
    toy.finish(process, 75)
    assert open_run(toy.output).shared["step"] == last_step(toy)


@pytest.mark.slow
def test_signal_in_an_endless_step_leaves_the_last_checkpoint(toy):
    words = (*LONG, "--checkpoint-every=0", "--ranks=2", "--patience=0.2s")
    process = toy.start(*words, toy={"do": "hang", "at": 2})
    toy.wait_for(process, "hanging")
    process.terminate()
    toy.finish(process, 75)
    assert open_run(toy.output).shared["step"] == 2


@pytest.mark.slow
@pytest.mark.parametrize("cause", ["by a signal", "at the wall-time limit"])
def test_rank_that_waits_inside_mpi_for_a_frozen_one_leaves(toy, cause):
    limit = ["--walltime=0s"] * ("wall" in cause)
    words = (*LONG, "--checkpoint-every=0", "--patience=2s" if limit else "--patience=0.2s", *limit)
    options = {"do": "freeze", "at": 1, "on": [1], "preload": True}
    process = toy.start(*words, toy=options, before=MPIEXEC)
    toy.wait_for(process, "freezing")
    if not limit:
        process.send_signal(signal.SIGUSR1)
    toy.finish(process, 75)
    assert cause in (toy.output / "run.log").read_text().splitlines()[-1]
    assert open_run(toy.output).shared["step"] == 1


@pytest.mark.slow
def test_rank_that_freezes_in_the_last_checkpoint_does_not_hold_the_others(toy):
    words = (*LONG, "--walltime=0s", "--patience=2s")
    options = {"freeze_in_checkpoint": 2, "preload": True}
    last_two = toy(*words, toy=options, before=MPIEXEC, status=75).stderr.splitlines()[-2:]
    assert "step 2" in last_two[0] and "Stopped within a step" in last_two[1]


@pytest.mark.slow
@pytest.mark.mpich
def test_rank_that_never_starts_does_not_hold_the_others(toy):
    before = ("mpiexec", "-n", "1", "sleep", "40", ":", "-n", "1")
    process = toy.start(*LONG, "--walltime=0s", "--patience=0s", before=before)
    assert process.wait(30) != 0 and not toy.output.exists()


@pytest.mark.slow
def test_start_that_achieves_nothing_writes_no_checkpoint(toy):
    toy(*LONG, "--walltime=0s", status=75)
    before = set(toy.output.glob("checkpoint-*"))
    options = {"greet": True, "do": "die", "at": 2}
    toy(*LONG, "--checkpoint-every=0", toy=options, status=-signal.SIGKILL)
    assert set(toy.output.glob("checkpoint-*")) == before


def test_killing_the_parent_ends_its_ranks(toy):
    process = toy.start(*LONG, "--ranks", 2, toy=SLOW)
    toy.wait_for(process, "step 2")
    family = psutil.Process(process.pid).children(recursive=True)
    process.kill()

    def gone(member):
        try:
            return member.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    toy.wait_until(lambda: all(map(gone, family)))
    assert len(family) >= 3 and last_step(toy) < 5000


@pytest.mark.slow
@pytest.mark.mpich
def test_killed_ranks_would_leave_no_shared_memory(toy):
    """A requeued job would find it under its own name, and fail in MPI_Init."""
    process = toy.start(*LONG, "--ranks", 2, toy=SLOW)
    toy.wait_for(process, "step 2")
    rank = psutil.Process(process.pid).children(recursive=True)[-1]
    shared = [region.path for region in rank.memory_maps() if region.path.startswith("/dev/shm/")]
    assert shared and not any(map(os.path.exists, shared))
    process.terminate()
    toy.finish(process, 75)


@pytest.mark.slow
def test_every_start_advances_despite_its_walltime(toy):
    for step in (2, 4):
        assert "wall-time" in toy(*LONG, "--walltime", "0.01s", status=75).stderr
        assert open_run(toy.output).shared["step"] == step


@pytest.mark.slow
@pytest.mark.parametrize(
    "ranks, error, on, status, state",
    [
        (1, "NotConverged", [0], 3, "not converged"),
        (1, "bug", [0], 1, "failed"),
        (2, "NotConverged", [0, 1], 3, "not converged"),
        (2, "LocalError", [1], 1, "failed"),
        (2, "bug", [0, 1], 1, "failed"),
    ],
)
def test_failure_gives_one_message(toy, ranks, error, on, status, state):
    options = {"do": error, "at": 2, "on": on}
    done = toy(*LONG, "--ranks", ranks, "--checkpoint-every=0", toy=options, status=status)
    assert done.stderr.count("the toy broke") == 1
    assert "the toy broke" in done.stderr.splitlines()[-1]
    run = open_run(toy.output)
    assert run.status == state and "the toy broke" in run.message
    assert ("Traceback" in (toy.output / "run.log").read_text()) == (error == "bug")


@pytest.mark.parametrize("words", [("--set", "model.beta=-1"), ("--no-such-option",)])
def test_mistake_under_mpiexec_is_reported_once(toy, words):
    done = toy("run", "deck.toml", *words, before=MPIEXEC, status=2)
    assert done.stderr.count("Error") == 1 and not toy.output.exists()


def test_surprise_while_rank_zero_reads_the_deck_does_not_hang(toy):
    (toy.folder / "diagram.py").write_text(
        "from qttnegf.deck import schema\nschema.check_combinations = lambda deck: 1 / 0"
    )
    process = toy.start("run", "deck.toml", "--ranks=2", env={"QTTNEGF_DIAGRAMS": "."})
    assert process.communicate(timeout=60)[1].count("ZeroDivisionError") == 1
    assert process.returncode == 1


@pytest.mark.slow
def test_run_beyond_the_memory_is_refused(toy):
    for command in ("run", "check"):
        assert "of memory" in toy(command, "deck.toml", toy={"memory": 1e16}, status=2).stderr
    assert not toy.output.exists()


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 2])
def test_terminal_gets_a_bar_with_the_time_left(toy, ranks):
    screen, terminal = pty.openpty()
    words = ("run", "deck.toml", "--ranks", ranks)
    process = toy.start(
        *words, toy={"pause": 0.15, "warn_at": 3}, stderr=terminal, env={"TERM": "xterm"}
    )
    assert process.wait(60) == 0
    shown = os.read(screen, 2**16).decode(errors="replace")
    os.close(screen), os.close(terminal)
    assert "━" in shown and "s left" in shown and "] step" not in shown
    assert "Warning: the toy is uneasy\r\n" in shown  # a line of its own, which stays
    assert last_step(toy) == 6
