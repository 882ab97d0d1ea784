"""What the environment says about launchers and cores, and what follows from it."""

import os
import site
import sys

import pytest

from qttnegf.parallel import launch, local

SRUN = {"SLURM_NTASKS": "2", "SLURM_STEP_ID": "0", "SLURM_STEP_NUM_TASKS": "2", "SLURM_PROCID": "0"}
OPEN_MPI = {"OMPI_COMM_WORLD_SIZE": "2", "OMPI_COMM_WORLD_RANK": "0"}
NO_LIBRARY = {"MPI4PY_LIBMPI": "/no/such/libmpi.so"}


@pytest.mark.mpich
@pytest.mark.parametrize("env", [SRUN, SRUN | {"PMIX_RANK": "0"}, OPEN_MPI])
def test_world_of_one_under_a_launcher_is_refused(toy, env):
    message = toy("run", "deck.toml", env=env, status=2).stderr
    assert "started 2 tasks" in message and "pip uninstall mpich" in message
    assert not toy.output.exists()


@pytest.mark.mpich
@pytest.mark.parametrize(
    "env",
    [
        {"PMIX_RANK": "0", "PMIX_NAMESPACE": "prterun-node-1@1", "PRTE_LAUNCHED": "1"},
        {"PALS_RANKID": "0", "PALS_LOCAL_SIZE": "2"},
        {"PALS_RANKID": "1"},
    ],
)
def test_launcher_that_hides_its_size_is_noticed(toy, env):
    assert "started several tasks" in toy("run", "deck.toml", env=env, status=2).stderr
    assert not toy.output.exists()


@pytest.mark.slow
@pytest.mark.mpich
@pytest.mark.parametrize("ranks", [1, 2])
def test_mpi_is_asked_under_hydra_with_a_port(toy, ranks):
    hydra = ("mpiexec", "-pmi-port", "-hosts", "127.0.0.1", "-n", str(ranks))
    assert f"{ranks} rank(s)" in toy("run", "deck.toml", before=hydra).stderr


@pytest.mark.slow
@pytest.mark.parametrize("pmi", [{}, {"PMI_SIZE": "2", "PMI_RANK": "0", "PALS_RANKID": "0"}])
def test_command_typed_into_an_interactive_step_is_no_task(toy, pmi):
    env = SRUN | pmi | {"SLURM_PTY_PORT": "1", "SLURM_TASK_PID": str(os.getpid())}
    assert "1 rank" in toy("run", "deck.toml", env=env, process_group=0).stderr
    words = ("run", "deck.toml", "--ranks=2", "--overwrite")
    assert "2 rank" in toy(*words, env=env, process_group=0).stderr


def test_task_of_an_srun_inside_an_interactive_step_is_one(toy):
    env = SRUN | NO_LIBRARY | {"SLURM_PTY_PORT": "1", "SLURM_TASK_PID": str(os.getpgrp())}
    assert "several ranks" in toy("run", "deck.toml", env=env, status=2).stderr


def test_batch_script_with_ntasks_runs_on_one_rank_without_a_library(toy):
    batch = {"SLURM_JOB_ID": "7", "SLURM_NTASKS": "8", "SLURM_PROCID": "0"}
    assert "1 rank" in toy("run", "deck.toml", env=batch | NO_LIBRARY).stderr


def test_several_ranks_without_a_library_name_the_reason_and_the_remedy(toy):
    message = toy("run", "deck.toml", env=SRUN | NO_LIBRARY, status=2).stderr
    for part in ("pip install mpich", "cray-mpich-abi", "/no/such/libmpi.so: cannot open"):
        assert part in message


def test_mpiexec_of_a_user_install_is_found(tmp_path, monkeypatch):
    mpiexec = tmp_path / "bin" / "mpiexec"
    mpiexec.parent.mkdir()
    mpiexec.touch(0o755)
    monkeypatch.setattr(sys, "prefix", sys.base_prefix)
    monkeypatch.setattr(site, "USER_BASE", str(tmp_path))
    monkeypatch.setattr(site, "ENABLE_USER_SITE", True)
    assert local.bundled("mpiexec") == str(mpiexec)


@pytest.mark.slow
@pytest.mark.parametrize(
    "words", [["--ranks", "2"], ["--ranks=2"], ["--ranks=1", "--ranks=2"], ["--ranks", "+2", "--"]]
)
def test_every_spelling_starts_the_ranks(toy, words):
    assert "2 rank" in toy("run", *words, "deck.toml").stderr


@pytest.mark.slow
@pytest.mark.parametrize("words", [("slurm",), ("run",), ("run", "--ranks=2")])
def test_bare_walltime_is_explained_once(toy, words):
    assert toy(*words, "deck.toml", "--walltime=120").stderr.count("120 seconds here") == 1
    assert "seconds here" not in toy(*words, "deck.toml", "--walltime=120s").stderr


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
        (8, {"PALS_RANKID": "0", "PALS_LOCAL_SIZE": "4"}, 1),
        (8, {"PMI_SIZE": "8", "MKL_NUM_THREADS": "3"}, 1),
        (8, {"OMP_NUM_THREADS": "3"}, None),
    ],
)
def test_blas_threads(monkeypatch, cores, env, threads):
    monkeypatch.setattr(os, "environ", env)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(cores), raising=False)
    assert launch.blas_threads() == threads
