"""The sbatch script of a deck."""

import math
import re
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path

from qttnegf import solvers
from qttnegf.deck import Deck, load_sweep
from qttnegf.parallel.local import bundled
from qttnegf.parallel.stop import WITHIN_A_STEP
from qttnegf.runner.resources import MARGIN
from qttnegf.solvers.base import Estimate
from qttnegf.store.manifest import MANIFEST
from qttnegf.store.sweeps import POINT_FOLDER
from qttnegf.store.writer import LOG

_SHORTEST, _LONGEST = 600, 86400
_UNLIMITED = 2**31 - 60  # SLURM counts seconds in 32 bits
_MOST_RANKS, _POINTS_PER_RANK = 512, 4
_RANK_SECONDS, _RANK_BYTES = 3600, 2e9
_WARNING_SECONDS = 180  # SLURM may send the signal up to a minute early
_PATIENT_SHARE = 0.8  # of the warning period; the rest is for the checkpoint and the requeue
_SRUN_SHARE = 0.9  # of the warning period; then the job requeues itself, whatever srun does
_STALL = "30m"  # solvers pause every few seconds, and a file server may be away for minutes
_IDLE_ATTEMPTS = 2  # one may be the fault of a bad node

_SOLVE = """
# The warning (B:) reaches only this shell, which passes it on. It goes as USR1, because srun
# turns TERM into KILL. TERM means a cancelled or preempted job, which must not requeue itself.
signalled= ended= step= advanced=
pass_on() {{
    signalled=${{signalled:-$SECONDS}}
    [ -n "$step" ] && kill -USR1 "$step" 2>/dev/null
}}
trap pass_on USR1
trap 'ended=1; pass_on' TERM

# A time-out does not requeue by itself. The file $idle has a line for each fruitless attempt.
output={output} job={job}
idle=$output/.idle-$job
come_back() {{
    [ -n "$ended" ] && exit 75
    [ -z "$advanced" ] && mkdir -p "$output" && date >>"$idle"
    if [ -z "$advanced" ] && ! [ "$(wc -l <"$idle")" -lt {idle_attempts} ]; then
        rm -f "$idle"
        echo "Error: {idle_attempts} attempts in a row stored no checkpoint, so the job is not" \\
            "requeued. Look for a cause above, or give it more time or more ranks" >&2
        exit 1
    fi
    scontrol requeue "$job"
    exit 75
}}

newest_checkpoint() {{ grep -so '"stamp": "[^"]*"' "$1/{manifest}" | head -n 1; }}

# solve FOLDER [OPTION...] sets $status, and returns only if that run needs no more time.
solve() {{
    [ -n "$signalled" ] && come_back
    before=$(newest_checkpoint "$1")
    # In the background, since the shell runs no trap while it waits for a foreground command.
    {command} "${{@:2}}" &
    step=$!
    [ -z "$signalled" ] && wait "$step"
    status=$?
    if [ -n "$signalled" ]; then
        # The trap has cut the wait short. srun may wait for ever on a host that is cut off.
        while kill -0 "$step" 2>/dev/null && ((SECONDS - signalled < {srun_seconds})); do
            sleep 0.2
        done
        if kill -TERM "$step" 2>/dev/null; then status=75; else wait "$step"; status=$?; fi
    fi
    step=
    [ "$(newest_checkpoint "$1")" != "$before" ] && advanced=1 && rm -f "$idle"
    case $status in
        0 | 2 | 3) return ;;
        75) come_back ;;
    esac
    # Ranks that leave within a step may be reported as killed, so ask the run how it stands.
    tail -n 1 "$1/{log}" 2>/dev/null | grep -q '{within_a_step}' && come_back
    if [ -n "$signalled" ] && ! grep -qsE {over} "$1/{manifest}"; then
        come_back
    fi
}}

"""
_OVER = """'"status": "(finished|not converged|failed)"'"""
_SINGLE = """solve "$output"
exit "$status"
"""
_SWEEP = """worst=0
for ((point = SLURM_ARRAY_TASK_ID; point < {points}; point += {tasks})); do
    solve "$output/$(printf {folder} "$point")" --index "$point"
    [ "$status" -ne 0 ] && worst=$status
done
exit "$worst"
"""


def _largest(decks: list[Deck], ranks: int) -> Estimate:
    found = [solvers.method(deck.solver.method).estimate(deck, ranks) for deck in decks]
    return Estimate(
        points=max(estimate.points for estimate in found),
        seconds=max(estimate.seconds for estimate in found),
        memory_bytes=max(estimate.memory_bytes for estimate in found),
    )


def _fitting_ranks(serial: Estimate) -> int:
    """About an hour and 2 GB for each rank, as far as the k-points go round."""
    wanted = math.ceil(max(serial.seconds / _RANK_SECONDS, serial.memory_bytes / _RANK_BYTES))
    return max(1, min(wanted, serial.points // _POINTS_PER_RANK, _MOST_RANKS))


def sbatch_script(
    path: Path,
    settings: Sequence[str],
    output: Path,
    ranks: int | None,
    walltime: float | None,
    array_size: int,
) -> str:
    """A script for the costliest point of the deck. No text from outside is left unquoted.

    A sweep of more than `array_size` points gives each task of the array several, in turn.
    """
    sweep = load_sweep(path, settings)
    decks = list(sweep.decks().values())
    ranks = ranks or _fitting_ranks(_largest(decks, 1))
    estimate = _largest(decks, ranks)
    points_per_task = math.ceil(len(sweep) / array_size)
    tasks = math.ceil(len(sweep) / points_per_task)
    seconds = walltime or min(max(MARGIN * points_per_task * estimate.seconds, _SHORTEST), _LONGEST)
    minutes = max(math.ceil(min(seconds, _UNLIMITED) / 60), 2)
    limit = f"{minutes // 60:02d}:{minutes % 60:02d}:00" if seconds < _UNLIMITED else "UNLIMITED"
    warning = min(_WARNING_SECONDS, minutes * 60 // 4)
    # Directives know no quoting, so the name keeps only harmless characters.
    name = re.sub(r"[^A-Za-z0-9_.]+", "-", path.stem).strip("-.")[:60] or "qttnegf"
    directives = [
        f"--job-name={name}",
        *([f"--array=0-{tasks - 1}"] if sweep.axes else []),
        f"--ntasks={ranks}",
        "--cpus-per-task=1",
        f"--mem-per-cpu={math.ceil(MARGIN * estimate.memory_bytes / ranks / 2**20)}M",
        f"--time={limit}",
        f"--signal=B:USR1@{warning}",
        "--requeue",
        "--open-mode=append",
        f"--output=slurm-{name}-{'%A_%a' if sweep.axes else '%j'}.out",
    ]
    # The mpich wheel speaks PMI-2; a cluster's own MPI suits the cluster's default.
    words = ["srun", "--mpi=pmi2"] if bundled("mpiexec.hydra") else ["srun"]
    words += ["--wait=60"]  # or the other ranks would wait for a dead one until the time limit
    words += [sys.executable, "-P", "-m", "qttnegf", "run", str(path.absolute())]
    words += ["--output", str(output.absolute()), f"--patience={_PATIENT_SHARE * warning:.0f}s"]
    words += [f"--stall={_STALL}"]
    words += [word for setting in settings for word in ("--set", setting)]
    # The plain number of an array's last task stands for the whole array.
    job = '"${SLURM_ARRAY_JOB_ID}_${SLURM_ARRAY_TASK_ID}"' if sweep.axes else '"$SLURM_JOB_ID"'
    header = "".join(f"#SBATCH {directive}\n" for directive in directives)
    solve = _SOLVE.format(
        command=shlex.join(words),
        output=shlex.quote(str(output.absolute())),
        job=job,
        over=_OVER,
        manifest=MANIFEST,
        log=LOG,
        within_a_step=WITHIN_A_STEP,
        idle_attempts=_IDLE_ATTEMPTS,
        srun_seconds=round(_SRUN_SHARE * warning),
    )
    calls = _SWEEP.format(folder=POINT_FOLDER, points=len(sweep), tasks=tasks)
    return "#!/bin/bash\n" + header + solve + (calls if sweep.axes else _SINGLE)
