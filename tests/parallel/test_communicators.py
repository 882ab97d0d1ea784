"""`qttnegf.run` on the ranks of a caller's script."""

import json

import numpy as np
import pytest

import qttnegf

MPIEXEC = ("mpiexec", "-n", "2")
FARM = """
from pathlib import Path
from mpi4py import MPI
import qttnegf
world = MPI.COMM_WORLD
def deck(u):
    return qttnegf.load_deck(
        "deck.toml", ["model.size=[8]", "model.beta=5", f"model.U.final={u}", "solver.t_max=2"]
    )
u = [0.5, 1.5, 1.5][world.rank]
"""


def double_occupation(folder):
    return qttnegf.open_run(folder).observables([2.0])["double_occupation"][0]


@pytest.mark.slow
def test_each_communicator_solves_its_own_deck(shell):
    """Rank 0 works alone and the others as a pair, past a message that is still under way."""
    script = """
part = world.Split(min(world.rank, 1))
if world.rank == 2:
    pending = part.irecv()
qttnegf.run(deck(u), f"{u}.run", comm=part)
if world.rank == 1:
    part.send("ours", 1)
if world.rank == 2:
    assert pending.wait() == "ours"
"""
    log = shell.python(FARM + script, before=("mpiexec", "-n", "3")).stderr
    assert log.count("1 rank(s)") == log.count("2 rank(s)") == 1
    found = [double_occupation(shell.folder / f"{u}.run") for u in (0.5, 1.5)]
    assert found == pytest.approx([0.23557, 0.21362], abs=1e-5)


def test_ranks_that_disagree_are_all_refused(shell):
    script = """
calls = [(deck(u), "a", None), (deck(1), f"a{u}", None), (deck(1), "a", MPI.COMM_NULL)]
with open(f"rank{world.rank}", "w") as answers:
    for own, folder, comm in calls:
        try:
            qttnegf.run(own, folder, **({} if comm is None else {"comm": comm}))
        except qttnegf.InputError as error:
            print(error, file=answers)
"""
    shell.python(FARM + script, before=MPIEXEC)
    for rank in (0, 1):
        decks, folders, null = (shell.folder / f"rank{rank}").read_text().splitlines()
        assert "different decks," in decks and "COMM_SELF" in decks
        assert "different folders" in folders and "COMM_NULL" in null
    assert not list(shell.folder.glob("a*"))


@pytest.mark.slow
def test_rank_that_waits_alone_says_so(toy):
    script = """
import time
from qttnegf.parallel import launch
launch.LONELY_SECONDS = 0.1
time.sleep(1.5 * world.rank)
from qttnegf.runner import run_deck
run_deck(deck(1), "a")
"""
    assert "rank 0 of 2 is waiting" in toy.python(FARM + script, before=MPIEXEC).stderr


@pytest.mark.slow
def test_rank_without_points(shell):
    """Two points on four ranks, which is where Open MPI 4 hangs on an empty datatype."""
    settings = ["model.size=[2]", "solver.t_max=2"]
    shell("run", "deck.toml", "--ranks=4", *(f"--set={setting}" for setting in settings))
    alone = qttnegf.run(qttnegf.load_deck(shell.deck, settings), shell.folder / "one", quiet=True)
    times = np.linspace(0, 2, 5)
    found = qttnegf.open_run(shell.output).occupations(times)
    np.testing.assert_allclose(found, alone.occupations(times), atol=1e-5)


PROCESS = """
import ctypes, json, os
import qttnegf
from threadpoolctl import threadpool_info
from qttnegf.runner.report import Report

os.sched_getaffinity = lambda _: range(6)  # which earn a rank three threads
def threads():
    return [found["num_threads"] for found in threadpool_info() if found["user_api"] == "blas"]
during, calls = [], []
Report.progress = lambda *_: during.append(threads())
ctypes.CDLL.mallopt = lambda *words: calls.append(words)
deck = qttnegf.load_deck("deck.toml", ["solver.t_max=1", "model.U=1"])
before = threads()
qttnegf.run(deck, "a", quiet=True)
import scipy.linalg
print(json.dumps([before, during[-1], threads(), len(calls)]))
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    "variable, expected", [("MKL_NUM_THREADS", 3), ("OPENBLAS_NUM_THREADS", 1)]
)
def test_callers_process_is_limited_only_during_the_run(shell, variable, expected):
    shell.env = {name: value for name, value in shell.env.items() if "NUM_THREADS" not in name}
    before, during, after, mallopts = json.loads(shell.python(PROCESS, env={variable: "1"}).stdout)
    assert during == [expected] * len(after)
    assert set(after) == set(before) and mallopts == 0
