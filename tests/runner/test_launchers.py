"""What the environment says about launchers and cores, and what follows from it."""

import os

import pytest

from qttnegf.parallel import launch

SRUN = {"SLURM_NTASKS": "2", "SLURM_STEP_ID": "0", "SLURM_STEP_NUM_TASKS": "2", "SLURM_PROCID": "0"}
OPEN_MPI = {"OMPI_COMM_WORLD_SIZE": "2", "OMPI_COMM_WORLD_RANK": "0"}
NO_LIBRARY = {"MPI4PY_LIBMPI": "/no/such/libmpi.so"}


@pytest.mark.parametrize("env", [SRUN, SRUN | {"PMIX_RANK": "0"}, OPEN_MPI])
def test_world_of_one_under_a_launcher_is_refused(toy, env):
    message = toy("run", "deck.toml", env=env, status=2).stderr
    assert "started 2 tasks" in message and "pip uninstall mpich" in message
    assert not toy.output.exists()


def test_batch_script_with_ntasks_runs_on_one_rank_without_a_library(toy):
    batch = {"SLURM_JOB_ID": "7", "SLURM_NTASKS": "8", "SLURM_PROCID": "0"}
    assert "1 rank" in toy("run", "deck.toml", env=batch | NO_LIBRARY).stderr


def test_several_ranks_without_a_library_name_the_remedy(toy):
    assert "pip install mpich" in toy("run", "deck.toml", env=SRUN | NO_LIBRARY, status=2).stderr


@pytest.mark.parametrize(
    "words", [["--ranks", "2"], ["--ranks=2"], ["--ranks=1", "--ranks=2"], ["--ranks", "+2", "--"]]
)
def test_every_spelling_starts_the_ranks(toy, words):
    assert "2 rank" in toy("run", *words, "deck.toml").stderr


def test_a_bad_option_or_a_call_for_help_is_answered_once(toy):
    message = toy("run", "deck.toml", "--ranks=2", "--walltime=soon", status=2).stderr
    assert message.count("Error") == 1 and "90s" in message
    assert toy("run", "--ranks=2", "--help").stdout.count("Usage") == 1


@pytest.mark.parametrize(
    "cores, env, threads",
    [
        (2, {}, 1),
        (8, {}, 4),
        (8, {"PMI_SIZE": "8"}, 1),
        (8, {"PMI_SIZE": "16", "MPI_LOCALNRANKS": "2"}, 2),
        (64, SRUN | {"SLURM_JOB_ID": "7"}, 1),
        (64, SRUN | {"SLURM_JOB_ID": "7", "SLURM_CPUS_PER_TASK": "4"}, 2),
        (8, {"OMP_NUM_THREADS": "3"}, None),
    ],
)
def test_blas_threads(monkeypatch, cores, env, threads):
    monkeypatch.setattr(os, "environ", env)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(cores), raising=False)
    assert launch.blas_threads() == threads
