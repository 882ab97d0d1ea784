"""The commands and snippets of the manual run, in order, in an empty folder."""

import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import qttnegf
from qttnegf.cli.analyze import analyze

ROOT = Path(__file__).parents[2]
# These install, or need a cluster.
NOT_RUN = {"make", "git", "cd", "pip", "source", ".", "sbatch", "srun", "mpiexec"}


def steps(page, folder):
    """Commands for the fenced blocks; a TOML block that opens with a file's name is saved."""
    for language, text in re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.M | re.S):
        if language == "toml" and (name := re.match(r"# (\S+\.toml)\n", text)):
            (folder / name[1]).write_text(text)
        elif language == "python":
            yield [sys.executable, "-c", text]
        elif language in ("sh", "bash"):
            for line in text.replace("\\\n", " ").splitlines():
                if line.strip() and line.split()[0] not in NOT_RUN:
                    yield ["bash", "-o", "pipefail", "-c", line]


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", ["README.md", "docs/tutorial.md", "docs/python.md", "docs/photoemission.md"]
)
def test_examples_run(page, shell):
    (shell.folder / "configs").symlink_to(ROOT / "configs")
    ran = 0
    for command in steps(ROOT / page, shell.folder):
        done = subprocess.run(
            command, cwd=shell.folder, env=shell.env, capture_output=True, text=True, timeout=300
        )
        assert done.returncode == 0, f"{command[-1]}\n{done.stderr}"
        assert "runs off" not in done.stderr and "SUSPECT" not in done.stdout, command[-1]
        ran += 1
    assert ran


def test_the_python_page_names_the_whole_interface():
    page = (ROOT / "docs/python.md").read_text()
    members = [name for name, _ in inspect.getmembers(qttnegf.Run) if not name.startswith("_")]
    for name in (*qttnegf.__all__, *members):
        assert re.search(rf"`{name}[`(]", page), name


def test_the_analysis_page_names_every_command_and_option():
    page = (ROOT / "docs/analysis.md").read_text()
    for name, command in analyze.commands.items():
        assert f"`{name}" in page
        for option in command.params:
            assert not option.opts[0].startswith("--") or option.opts[0] in page


def test_importing_the_package_and_asking_for_help_load_no_numerics():
    code = "import sys, qttnegf.cli.analyze; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
