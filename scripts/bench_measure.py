"""Time and memory of whole commands, and their error against a reference table."""

import contextlib
import csv
import os
import subprocess
import sys
import tempfile
import threading
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil

import qttnegf

REFERENCE = Path(__file__).parents[1] / "tests" / "reference"


@dataclass
class Measured:
    seconds: float
    memory: float
    """Peak resident bytes, summed over processes."""
    output: str = ""
    error: float = np.nan
    stored: float = np.nan


def measure(command: list, folder: Path | None = None, watched: bool = True) -> Measured:
    """Run a command on one BLAS thread a process. Only a watched one has its memory measured."""
    threads = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as log:
        started, peak = time.perf_counter(), 0
        process = subprocess.Popen(
            list(map(str, command)), cwd=folder, env=os.environ | threads, stdout=output, stderr=log
        )
        ended = threading.Event()
        threading.Thread(target=lambda: (process.wait(), ended.set())).start()
        while watched:
            with contextlib.suppress(psutil.Error):
                parent = psutil.Process(process.pid)
                family = [parent, *parent.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
            # Looking costs processor time, so it is rare in a long run.
            if ended.wait(min(0.05 + (time.perf_counter() - started) / 20, 0.5)):
                break
        ended.wait()
        seconds = time.perf_counter() - started
        output.seek(0)
        log.seek(0)
        if status := process.returncode:
            raise subprocess.SubprocessError(f"{command} ended with {status}:\n{log.read()}")
        return Measured(seconds, peak, output.read())


def solve(case: str, ranks: int = 1, watched: bool = True, **settings: object) -> Measured:
    """`qttnegf run` on a reference deck at tolerance 1e-4; `size` and `t_max` may be changed."""
    keys = {"size": "model.size", "t_max": "solver.t_max"}
    changes = [f"--set={keys[name]}={value}" for name, value in settings.items()]
    with tempfile.TemporaryDirectory() as scratch:
        run = Path(scratch, "run")
        command = [sys.executable, "-m", "qttnegf", "run", REFERENCE / case / "deck.toml"]
        options = ["--set=solver.tolerance=1e-4", *changes, "--ranks", ranks, "--output", run]
        measured = measure([*command, *options], watched=watched)
        measured.stored = sum(file.stat().st_size for file in run.rglob("*.h5"))
        if "size" not in settings:
            result, times = qttnegf.open_run(run), reference(case)["t"]
            measured.error = energy_error(case, result.observables(times[times <= result.t_end]))
    return measured


def columns(text: str) -> dict[str, np.ndarray]:
    header, *rows = csv.reader(line for line in text.splitlines() if not line.startswith("#"))
    return dict(zip(header, np.array(rows, float).T, strict=True))


def reference(case: str) -> dict[str, np.ndarray]:
    return columns((REFERENCE / case / "observables.csv").read_text())


def energy_error(case: str, found: dict[str, np.ndarray]) -> float:
    """The largest error of e_kin and e_int at the times that both tables have."""
    known = reference(case)
    _, ours, theirs = np.intersect1d(found["t"].round(6), known["t"].round(6), return_indices=True)
    return max(np.abs(found[name][ours] - known[name][theirs]).max() for name in ("e_kin", "e_int"))
