"""Time and memory of whole commands, and their error against a reference table."""

import contextlib
import csv
import os
import resource
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import psutil

import qttnegf

REFERENCE = Path(__file__).parents[2] / "tests" / "reference"
DECKS = Path(__file__).parent / "decks"
ENERGIES = ("e_kin", "e_int")

Table = dict[str, np.ndarray]


@dataclass
class Measured:
    seconds: float
    memory: float
    """Peak resident bytes, summed over processes."""
    processor_seconds: float
    """User and system time, summed over processes. A busy machine changes it least."""
    output: str = ""
    error: float = np.nan
    stored: float = np.nan
    table: Table = field(default_factory=dict)
    """Observables, with the names and conventions of `analyze observables`."""


def measure(
    command: list, folder: Path | None = None, watched: bool = True, **variables: str
) -> Measured:
    """Run a command on one BLAS thread a process. Only a watched one has its memory measured."""
    variables = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"} | variables
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as log:
        started, spent, peak = time.perf_counter(), _processor_seconds(), 0
        process = subprocess.Popen(
            list(map(str, command)), cwd=folder, env=variables, stdout=output, stderr=log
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
        return Measured(seconds, peak, _processor_seconds() - spent, output.read())


def _processor_seconds() -> float:
    """The time of all commands that have ended so far."""
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def run_deck(
    deck: Path,
    settings: Sequence[str] = (),
    ranks: int = 1,
    *,
    times: np.ndarray | None = None,
    watched: bool = True,
    checkout: Path | None = None,
    output: Path | None = None,
) -> Measured:
    """`qttnegf run`, with its observables at those of the `times` that it reaches.

    A `checkout` supplies the package in place of the installed one. The run is deleted afterwards
    unless it has an `output`.
    """
    with tempfile.TemporaryDirectory() as scratch:
        run = output.resolve() if output else Path(scratch, "run")
        command = [sys.executable, "-m", "qttnegf", "run", deck.resolve(), "--ranks", ranks]
        command += ["--output", run, *(f"--set={setting}" for setting in settings)]
        variables = {"PYTHONPATH": str(checkout.resolve())} if checkout else {}
        # `python -m` looks in its working folder first, so the command must run in the checkout.
        measured = measure(command, checkout, watched, **variables)
        measured.stored = sum(file.stat().st_size for file in run.rglob("*.h5"))
        if times is not None:
            result = qttnegf.open_run(run)
            measured.table = result.observables(times[times <= result.t_end])
    return measured


def solve(
    case: str, ranks: int = 1, settings: Sequence[str] = (), checked: bool = True, **how: Any
) -> Measured:
    """Run a reference case at tolerance 1e-4. A `checked` one is compared with its table."""
    deck, times = REFERENCE / case / "deck.toml", reference(case)["t"] if checked else None
    measured = run_deck(deck, ["solver.tolerance=1e-4", *settings], ranks, times=times, **how)
    if checked:
        measured.error = energy_error(case, measured.table)
    return measured


def columns(text: str) -> Table:
    header, *rows = csv.reader(line for line in text.splitlines() if not line.startswith("#"))
    return dict(zip(header, np.array(rows, float).T, strict=True))


def reference(case: str) -> Table:
    return columns((REFERENCE / case / "observables.csv").read_text())


def differences(found: Table, known: Table, names: Sequence[str]) -> dict[str, float]:
    """The largest difference in each of these columns, at the times that both tables have."""
    _, ours, theirs = np.intersect1d(found["t"].round(6), known["t"].round(6), return_indices=True)
    return {name: np.abs(found[name][ours] - known[name][theirs]).max() for name in names}


def largest_difference(found: Table, known: Table, names: Sequence[str] = ENERGIES) -> float:
    return np.max(list(differences(found, known, names).values()))


def energy_error(case: str, found: Table) -> float:
    return largest_difference(found, reference(case))
