import subprocess
import sys

import pytest

PARENT = "import sys, qttnegf.parallel.local as l; sys.exit(l.start_ranks(sys.argv[1], 2, []))"


@pytest.mark.parametrize(("mark", "status"), [("\\006", 0), ("", 1)], ids=["done", "not done"])
def test_a_launcher_that_fails_after_all_ranks_are_done_does_not_fail_the_run(
    tmp_path, mark, status
):
    launcher = tmp_path / "mpiexec"
    launcher.write_text(f"#!/bin/sh\nprintf 'Finished\\n{mark}BAD TERMINATION'\nexit 9\n")
    launcher.chmod(0o755)
    ended = subprocess.run([sys.executable, "-c", PARENT, launcher], capture_output=True, text=True)
    assert ended.returncode == status
    assert ended.stderr == "Finished\n" + "BAD TERMINATION" * status
