"""Try requeueing, large arrays and an interactive shell on a real, private, single-node SLURM.

Needs root, and Debian's slurm-wlm, munge and iproute2. The daemons live in a network namespace
that has only a loopback device, keep their files in a temporary folder, and end with the trial.
"""

import contextlib
import os
import pty
import shlex
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from qttnegf.store import open_run, open_sweep

QTTNEGF = (sys.executable, "-m", "qttnegf")
TOY = Path(__file__).resolve().parents[1] / "tests" / "runner" / "toy"
DECK = """\
[model]
kind = "hubbard"
approximation = "gw"
size = [8, 8]
beta = 10.0
U = { shape = "quench", initial = 0.0, final = 1.0 }

[solver]
t_max = 4.0
"""
CONFIGURATION = """\
ClusterName=trial
SlurmctldHost={host}(127.0.0.1)
SlurmUser=root
FirstJobId={first_job}
AuthInfo=socket={folder}/munge.socket,cred_expire=5
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
MailProg=/bin/true
NodeName={host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=trial Nodes={host} Default=YES
"""


def say(*words: object) -> str:
    command = [str(word) for word in words]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout.strip()


def wait_until(what: str, condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + 300
    while not condition():
        if time.monotonic() > deadline:
            raise SystemExit(f"gave up waiting for {what}; the logs are in {Path.cwd()}")
        time.sleep(0.2)


def text_of(path: Path) -> str:
    return path.read_text() if path.exists() else ""


@contextlib.contextmanager
def cluster(folder: Path) -> Iterator[None]:
    say("ip", "link", "set", "lo", "up")
    # SLURM's address look-ups fail on a machine whose only address is 127.0.0.1.
    say("ip", "address", "add", "127.0.0.2/8", "dev", "lo")
    host = socket.gethostname().split(".")[0]
    # MPICH names shared memory after the job, so keep clear of what an earlier trial has left.
    settings = {"host": host, "folder": folder, "first_job": int(time.time()) % 10**7 + 1}
    (folder / "slurm.conf").write_text(CONFIGURATION.format(**settings))
    os.environ["SLURM_CONF"] = str(folder / "slurm.conf")
    folder.chmod(0o755)
    say("mungekey", "--create", f"--keyfile={folder}/munge.key")
    files = {"socket": "socket", "key-file": "key", "pid-file": "pid", "seed-file": "seed"}
    munged = ["munged", "-F", *(f"--{key}={folder}/munge.{end}" for key, end in files.items())]
    with contextlib.ExitStack() as daemons:
        for command in (munged, ["slurmctld", "-D"], ["slurmd", "-D"]):
            log = daemons.enter_context((folder / f"{command[0]}.log").open("w"))
            daemon = daemons.enter_context(subprocess.Popen(command, stdout=log, stderr=log))
            daemons.callback(daemon.terminate)
            wait_until("munged", (folder / "munge.socket").exists)
        wait_until("an idle node", lambda: say("sinfo", "--noheader", "--format=%t") == "idle")
        daemons.callback(say, "scancel", "--partition=trial")
        yield


def write_script(name: str, sweep: str, *options: object) -> Path:
    Path(f"{name}.toml").write_text(DECK + (f"[sweep]\n{sweep}\n" if sweep else ""))
    script = Path(f"{name}.sh")
    script.write_text(say(*QTTNEGF, "slurm", f"{name}.toml", "--ranks", 2, *options) + "\n")
    return script


def wait_for_the_queue() -> None:
    wait_until("the queue to empty", lambda: not say("squeue", "--noheader"))


def signalled_array() -> dict[str, bool]:
    job = say("sbatch", "--parsable", write_script("array", '"solver.t_max" = [4.0, 64.0, 8.0]'))
    log = Path(f"slurm-array-{job}_1.out")
    wait_until("the long job to get going", lambda: text_of(log).count("%]") >= 3)
    say("scancel", "--batch", "--signal=USR1", f"{job}_1")
    wait_for_the_queue()
    return {
        "every point finished": {p.status for p in open_sweep("array.run")} == {"finished"},
        "the job ran twice, on two ranks": text_of(log).count("2 rank(s)") == 2,
        "the signal stopped it": "Stopped by a signal" in text_of(log),
        "it resumed from its checkpoint": "Resuming from" in text_of(log),
        "SLURM requeued it alone": say("scontrol", "show", "job").count("Restarts=1") == 1,
    }


def step_without_a_pause() -> dict[str, bool]:
    """The ranks leave through MPI_Abort, which srun reports as a kill under pmi2."""
    script = write_script("stuck", "", "--walltime=2m")
    header, _, body = script.read_text().partition("\n\n")
    # The toy solver of the tests takes the place of the real one, and hangs on the first attempt.
    toy = f"""
export PYTHONPATH={shlex.quote(str(TOY))}${{PYTHONPATH:+:$PYTHONPATH}}
[ -z "$SLURM_RESTART_COUNT" ] && export TOY='{{"do": "hang", "at": 2}}'
"""
    script.write_text(header + toy + body)
    job = say("sbatch", "--parsable", script)
    log = Path(f"slurm-stuck-{job}.out")
    wait_until("the job to hang", lambda: "hanging" in text_of(log))
    say("scancel", "--batch", "--signal=USR1", job)
    wait_for_the_queue()
    return {
        "a hanging step was killed under pmi2": "--mpi=pmi2" in body and "Killed" in text_of(log),
        "it was requeued all the same": "Restarts=1" in say("scontrol", "show", "job", job),
        "it then finished": "Finished" in text_of(log),
    }


def rank_that_always_freezes() -> dict[str, bool]:
    """The other rank waits inside MPI. No warning comes, so only --stall can end an attempt."""
    script = write_script("frozen", "", "--walltime=10m")
    header, _, body = script.read_text().partition("\n\n")
    toy = f"""
export PYTHONPATH={shlex.quote(str(TOY))}${{PYTHONPATH:+:$PYTHONPATH}}
export TOY='{{"do": "freeze", "at": 2, "on": [1]}}'
"""
    script.write_text(header + toy + body.replace("--stall=30m", "--stall=5s"))
    job = say("sbatch", "--parsable", script)
    wait_for_the_queue()
    log, state = text_of(Path(f"slurm-frozen-{job}.out")), say("scontrol", "show", "job", job)
    return {
        "a job with a frozen rank was requeued once": "Restarts=1" in state,
        "it then failed, and said why": "JobState=FAILED" in state and "no checkpoint" in log,
    }


def large_array() -> dict[str, bool]:
    script = write_script("large", f'"model.beta" = {list(range(1, 1003))}')
    answer = subprocess.run(["sbatch", "--test-only", script], capture_output=True)
    return {"sbatch takes a sweep of 1002 points": answer.returncode == 0}


def interactive_shell() -> dict[str, bool]:
    run = shlex.join([*QTTNEGF, "run", "deck.toml", "--output"])
    commands = {
        "alone.run": (1, f"{run} alone.run"),
        "local.run": (2, f"{run} local.run --ranks 2"),
        "nested.run": (2, f"srun --overlap --mpi=pmi2 --ntasks=2 {run} nested.run"),
    }
    Path("typed").write_text(
        "".join(f"{line} </dev/null &>>interactive.log\n" for _, line in commands.values())
    )
    keyboard, terminal = pty.openpty()
    shell = ["srun", "--mpi=pmi2", "--ntasks=2", "--pty", "bash", "--norc", "--noprofile"]
    with subprocess.Popen(shell, stdin=terminal, stdout=terminal, stderr=terminal) as srun:
        os.close(terminal)
        try:
            os.read(keyboard, 100)  # the prompt
            os.write(keyboard, b"unset HISTFILE; source typed; exit\n")
            wait_until("the shell to end", lambda: srun.poll() is not None)
        finally:
            srun.terminate()
    return {
        f"{name} was solved on {ranks} rank(s) from srun --pty": Path(name, "run.json").exists()
        and len(open_run(name).shards) == ranks
        for name, (ranks, _) in commands.items()
    }


def main() -> None:
    missing = [tool for tool in ("slurmctld", "slurmd", "munged", "ip") if not shutil.which(tool)]
    if missing or os.geteuid() != 0:
        raise SystemExit("run this as root, after `apt-get install slurm-wlm munge iproute2`")
    if sys.argv[1:] != ["--isolated"]:
        os.execvp("unshare", ["unshare", "--net", sys.executable, __file__, "--isolated"])
    folder = Path(tempfile.mkdtemp(prefix="slurm-trial-"))
    os.chdir(folder)
    Path("deck.toml").write_text(DECK)
    failed = False
    with cluster(folder):
        requeues = (signalled_array, step_without_a_pause, rank_that_always_freezes)
        for trial in (*requeues, large_array, interactive_shell):
            for name, holds in trial().items():
                print("ok  " if holds else "FAIL", name, flush=True)
                failed |= not holds
    if failed:
        raise SystemExit(f"the logs are in {folder}")
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()
