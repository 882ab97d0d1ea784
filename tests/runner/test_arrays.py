"""Sweeps, and the sbatch script run by bash against stand-ins for SLURM's commands."""

import re
import signal
import subprocess

import pytest

from qttnegf.store import open_run, open_sweep

SWEEP = '[sweep]\n"model.beta" = [1.0, 2.0]\nmodel.U.final = [0.5, 1.5]\n'


@pytest.fixture
def sweep(toy):
    toy.deck.write_text(toy.deck.read_text() + SWEEP)
    return toy


def states(shell):
    return [point.status for point in open_sweep(shell.output)]


@pytest.mark.slow
def test_index_then_array_task_then_all(sweep):
    sweep("run", "deck.toml", "--index", 1, env={"SLURM_ARRAY_TASK_ID": "3"})
    sweep("run", "deck.toml", env={"SLURM_ARRAY_TASK_ID": "2"})
    assert states(sweep) == ["missing", "finished", "finished", "missing"]
    point = open_sweep(sweep.output)[1]
    model = open_run(point.path).deck.model
    assert point.values == {"model.beta": 1.0, "model.U.final": 1.5}
    assert (model.beta, model.U.final) == (1.0, 1.5)
    assert sweep("run", "deck.toml").stderr.count("already finished") == 2
    assert states(sweep) == ["finished"] * 4


def test_unconverged_point_does_not_hold_up_the_rest(sweep):
    done = sweep("run", "deck.toml", toy={"do": "NotConverged", "at": 1, "beta": 1.0}, status=3)
    assert "point 1 (model.beta = 1.0, model.U.final = 1.5)" in done.stderr.splitlines()[-1]
    assert states(sweep) == ["not converged"] * 2 + ["finished"] * 2


@pytest.mark.slow
def test_grid_may_grow_but_not_shift(sweep):
    sweep("run", "deck.toml", "--index=0")
    assert "point-0000" in sweep("run", "deck.toml", "--set=sweep.model.beta=[3]", status=2).stderr
    sweep("run", "deck.toml", "--set=sweep.model.beta=[1,2,3]", "--index=5")
    assert states(sweep) == ["finished", *["missing"] * 4, "finished"]


def start_job(shell, script, task, toy="{}", srun='exec "$@"'):
    stand_ins = {
        "srun": f"while [[ $1 == --* ]]; do shift; done\n{srun}",
        "scontrol": 'echo "$@" > asked',
    }
    for command, body in stand_ins.items():
        (shell.folder / command).write_text(f"#!/bin/bash\n{body}\n")
        (shell.folder / command).chmod(0o755)
    env = shell.env | {"SLURM_ARRAY_JOB_ID": "40", "SLURM_ARRAY_TASK_ID": str(task)}
    env |= {"PATH": f"{shell.folder}:{env['PATH']}", "TOY": toy}
    shell.started.append(
        subprocess.Popen(
            ["bash", "-c", script], cwd=shell.folder, env=env, stderr=subprocess.PIPE, text=True
        )
    )
    return shell.started[-1]


@pytest.mark.slow
@pytest.mark.parametrize(
    "warning, toy_options, requeued",
    [
        (True, '{"do": "die", "at": 2}', True),
        (False, '{"do": "die", "at": 2}', False),
        (True, '{"do": "bug", "at": 2}', False),
        (True, "{}", False),
    ],
)
def test_killed_step_is_requeued_if_warned_and_unfinished(sweep, warning, toy_options, requeued):
    """Under pmi2, srun reports every MPI_Abort as a kill."""
    srun = '"$@"; trap "" USR1; ' + "kill -USR1 $PPID; sleep 0.2; " * warning + "exit 137"
    job = start_job(sweep, sweep("slurm", "deck.toml").stdout, 1, toy_options, srun)
    sweep.finish(job, 75 if requeued else 137)
    assert (sweep.folder / "asked").exists() == requeued


@pytest.mark.slow
def test_job_that_stores_nothing_is_not_requeued_for_ever(sweep):
    script, asked = sweep("slurm", "deck.toml").stdout, sweep.folder / "asked"
    fruitful = '"$@" --set=solver.t_max=99 --walltime=0s'
    for srun, status in [("exit 75", 75), (fruitful, 75), ("exit 75", 75), ("exit 75", 1)]:
        done = sweep.finish(start_job(sweep, script, 1, srun=srun), status)
        assert asked.exists() == (status == 75)
        asked.unlink(missing_ok=True)
    assert "2 attempts in a row stored no checkpoint" in done.stderr
    assert not list(sweep.output.glob(".idle*"))


@pytest.mark.slow
def test_job_is_requeued_though_srun_never_ends(sweep):
    script = sweep("slurm", "deck.toml", "--walltime=2m").stdout
    script = script.replace("signalled < 27", "signalled < 1")
    sweep.finish(
        start_job(sweep, script, 1, srun="trap '' USR1; kill -USR1 $PPID; exec sleep 200"), 75
    )
    assert (sweep.folder / "asked").exists()


@pytest.mark.slow
def test_stalled_run_is_requeued_without_a_warning(sweep):
    script = sweep("slurm", "deck.toml").stdout.replace("--stall=30m", "--stall=2s")
    options = '{"do": "hang", "at": 2, "preload": true}'
    job = start_job(sweep, script, 1, options, srun='"$@"; exit 137')
    assert "without a pause" in sweep.finish(job, 75).stderr
    assert (sweep.folder / "asked").exists()


def test_job_without_a_time_limit(toy):
    assert "#SBATCH --time=UNLIMITED\n" in toy("slurm", "deck.toml", "--walltime=unlimited").stdout


def test_run_waits_for_most_of_the_warning_period(toy):
    script = toy("slurm", "deck.toml", "--walltime=2h").stdout
    period, patience = (int(re.search(rf"{key}(\d+)", script)[1]) for key in ("@", "patience="))
    assert period / 2 < patience < period - 20


@pytest.mark.slow
def test_sweep_beyond_the_largest_array_is_dealt_out(sweep):
    betas = f"--set=sweep.model.beta={list(range(1, 502))}"
    assert "#SBATCH --array=0-500\n" in sweep("slurm", "deck.toml", betas).stdout
    script = sweep("slurm", "deck.toml", "--max-array-size=3").stdout
    assert "#SBATCH --array=0-1\n" in script
    sweep.finish(start_job(sweep, script, 1, '{"do": "NotConverged", "at": 1, "beta": 1.0}'), 3)
    assert states(sweep) == ["missing", "not converged", "missing", "finished"]


@pytest.mark.slow
@pytest.mark.parametrize("number, requeued", [(signal.SIGUSR1, True), (signal.SIGTERM, False)])
def test_script_passes_signals_on_and_requeues(sweep, number, requeued):
    name, output = "a b'; touch x; $(touch y)\n#SBATCH --z.toml", "out `touch z` %j"
    sweep.deck.rename(sweep.folder / name)
    script = sweep("slurm", name, "--output", output, "--set", "solver.t_max=5000").stdout
    header = script.partition("\n\n")[0].splitlines()[1:]
    assert {"#SBATCH --array=0-3", "#SBATCH --requeue", "#SBATCH --open-mode=append"} < set(header)
    assert all(line.count(" ") == 1 and not set(line) & set("'$;") for line in header)
    assert "#SBATCH --time=04:10:00" in header and "#SBATCH --mem-per-cpu=287M" in header

    job = start_job(sweep, script, task=2, toy='{"pause": 0.02}')
    sweep.wait_for(job, "step 2")
    job.send_signal(number)
    sweep.finish(job, 75)
    assert open_run(sweep.folder / output / "point-0002").status == "stopped"
    left = {path.name for path in sweep.folder.iterdir()} - {name, output, "srun", "scontrol"}
    assert left == ({"asked"} if requeued else set())
    if requeued:
        assert (sweep.folder / "asked").read_text() == "requeue 40_2\n"
