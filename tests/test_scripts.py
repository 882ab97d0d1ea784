"""The benchmarks run too long for a test, but they must keep up with the package."""

import runpy
from pathlib import Path

import pytest

SCRIPTS = Path(__file__).parents[1] / "scripts"


@pytest.mark.slow
@pytest.mark.parametrize("script", sorted(SCRIPTS.rglob("*.py")), ids=lambda path: path.stem)
def test_a_script_finds_all_that_it_imports(script, monkeypatch):
    monkeypatch.syspath_prepend(SCRIPTS)
    assert runpy.run_path(str(script))["__doc__"]


def test_every_kernel_can_be_timed(monkeypatch, capsys):
    main = runpy.run_path(str(SCRIPTS / "benchmarks" / "kernels.py"))["main"]
    monkeypatch.setitem(main.__globals__, "timed", lambda work: (1.0, work()))
    monkeypatch.setattr("sys.argv", ["kernels.py", "--bonds=6", "--bits=4", "--size=4"])
    main()
    rows = [line for line in capsys.readouterr().out.splitlines() if line.startswith("| 6 |")]
    assert len(rows) == 5
    assert [float(row.split()[-2]) < 1e-9 for row in rows if "FFT" in row] == [True, True]
