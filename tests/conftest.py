"""Fixtures that run the `qttnegf` command as a user does."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest
from hypothesis import settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Open MPI must be told that it may run as root, and on more ranks than there are cores.
os.environ.update(OMPI_ALLOW_RUN_AS_ROOT="1", OMPI_ALLOW_RUN_AS_ROOT_CONFIRM="1")
os.environ.update(OMPI_MCA_rmaps_base_oversubscribe="1", OMPI_MCA_orte_execute_quiet="1")
os.environ.update(OMPI_MCA_oob_tcp_if_include="lo", OMPI_MCA_btl="^tcp")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

DECK = """\
[model]
kind = "hubbard"
approximation = "gw"
size = [4]
beta = 2.0
U = { shape = "quench", initial = 0.0, final = 1.0 }

[solver]
t_max = 6.0
"""


class Shell:
    """Starts `qttnegf` in a folder that holds a small deck.toml."""

    def __init__(self, folder):
        self.folder, self.started = folder, []
        self.deck, self.output = folder / "deck.toml", folder / "deck.run"
        self.deck.write_text(DECK)
        self.env = {k: v for k, v in os.environ.items() if not k.startswith(("SLURM_", "PMI_"))}
        self.env["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"

    def start(self, *words, env=None, toy=None, before=(), **popen):
        env = self.env | (env or {}) | {"TOY": json.dumps(toy or {})}
        command = [*before, sys.executable, "-m", "qttnegf", *map(str, words)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        self.started.append(subprocess.Popen(command, cwd=self.folder, env=env, **pipes | popen))
        return self.started[-1]

    def __call__(self, *words, status=0, **options):
        """Run to the end, check the exit status, and return the output."""
        return self.finish(self.start(*words, **options), status)

    def python(self, code, *, before=(), env=None, status=0):
        """Run a user's script in the same way."""
        process = subprocess.Popen(
            [*before, sys.executable, "-c", code],
            cwd=self.folder,
            env=self.env | (env or {}),
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )
        self.started.append(process)
        return self.finish(process, status)

    @staticmethod
    def finish(process, status=0):
        stdout, stderr = process.communicate(timeout=120)
        assert process.returncode == status, stderr
        assert "Traceback" not in stderr
        return subprocess.CompletedProcess(process.args, status, stdout, stderr)

    @staticmethod
    def wait_for(process, text):
        """Read the process's log until a line has the text."""
        assert any(text in line for line in process.stderr), f"ended without saying {text!r}"

    @staticmethod
    def wait_until(condition):
        deadline = time.monotonic() + 60
        while not condition():
            assert time.monotonic() < deadline
            time.sleep(0.01)

    def files(self):
        return {path: path.read_bytes() for path in self.output.rglob("*") if path.is_file()}


@pytest.fixture
def shell(tmp_path):
    shell = Shell(tmp_path)
    yield shell
    for process in shell.started:
        with process:
            process.kill()


@pytest.fixture
def toy(shell):
    """The same, with the toy of tests/runner/toy in place of the solvers."""
    folders = [str(Path(__file__).parent / "runner" / "toy"), shell.env.get("PYTHONPATH")]
    shell.env["PYTHONPATH"] = os.pathsep.join(filter(None, folders))
    return shell
