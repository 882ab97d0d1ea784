"""Hosts that differ in their folder or their code. Each is a rank in a directory of its own."""

import shutil
from pathlib import Path

import pytest

import qttnegf
from qttnegf.store import open_run

pytestmark = pytest.mark.slow
ON_TWO_HOSTS = """
import os, socket, sys
host = "ab"[int(os.environ.get("PMI_RANK") or os.environ["OMPI_COMM_WORLD_RANK"])]
socket.gethostname = lambda: host
os.chdir(host)
sys.path[0:1] = [os.getcwd(), os.path.abspath("library")]
sys.argv[1:] = ["run", "../deck.toml", *{words!r}]
from qttnegf.cli import main
main()
"""
PLUG_IN = """
from qttnegf.diagrams import Approximation
from factors import FACTOR

class Mine(Approximation):
    name, kind, boson = "mine", "hubbard", "bubble"

    def polarization(self, green, returning):
        return -1j * (green * returning)

    def self_energy(self, green, boson):
        return FACTOR * 1.0j * (green * boson)
"""


def run_on_two_hosts(shell, *words, status, env=None):
    for host in "ab":
        (shell.folder / host).mkdir(exist_ok=True)
    script = ON_TWO_HOSTS.format(words=words)
    return shell.python(script, before=("mpiexec", "-n", "2"), env=env, status=status).stderr


def test_folder_that_is_not_shared_is_refused_before_any_work(toy):
    (toy.folder / "b" / "deck.run").mkdir(parents=True)
    message = run_on_two_hosts(toy, status=2, env={"TOY": '{"lag": 0.2}'})
    assert "not the same folder for rank 0 on a and rank 1 on b" in message
    assert "step" not in message and not list(toy.folder.glob("?/deck.run/*"))


@pytest.mark.slow
def test_checkpoint_whose_files_cannot_all_be_seen_is_not_committed(toy):
    (toy.folder / "elsewhere" / "deck.run").mkdir(parents=True)
    options = {"do": "move", "at": 2, "on": [1], "lag": 0.2}
    done = toy("run", "deck.toml", "--ranks=2", "--checkpoint-every=0", toy=options, status=1)
    assert "cannot see what rank 1 wrote" in done.stderr
    run = open_run(toy.output)
    assert (run.status, run.shared["step"]) == ("failed", 2)


@pytest.mark.slow
@pytest.mark.parametrize(
    "file, text, cause",
    [
        ("theories/mine.py", PLUG_IN.replace("1.0j", "0.5j"), "the approximation 'mine'"),
        ("library/factors.py", "FACTOR = 2", "the module factors"),
        ("theories/mine.py", "", "rank 1 on b: there is no approximation 'mine'"),
    ],
    ids=["edited", "imported", "missing"],
)
def test_plug_in_that_differs_on_one_host_is_refused(toy, file, text, cause):
    for host in "ab":
        for name, content in {
            "theories/mine.py": PLUG_IN,
            "library/factors.py": "FACTOR = 1",
        }.items():
            (toy.folder / host / name).parent.mkdir(parents=True)
            (toy.folder / host / name).write_text(content)
    (toy.folder / "b" / file).write_text(text)
    words = ("--set=model.approximation=mine", f"--output={toy.output}")
    message = run_on_two_hosts(toy, *words, status=2, env={"QTTNEGF_DIAGRAMS": "theories"})
    assert cause in message and message.count("Error") == 1 and not toy.output.exists()


@pytest.mark.slow
def test_program_that_differs_on_one_host_is_refused(shell):
    copy = shutil.copytree(Path(qttnegf.__file__).parent, shell.folder / "b" / "qttnegf")
    with (copy / "errors.py").open("a") as source:
        source.write("# mended\n")
    message = run_on_two_hosts(shell, f"--output={shell.output}", status=2)
    assert "differ in qttnegf/errors.py;" in message and not shell.output.exists()
