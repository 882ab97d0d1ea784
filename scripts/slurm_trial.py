"""Run a job array on a real, private, single-node SLURM, and signal one of its jobs.

Needs root, and Debian's slurm-wlm, munge and iproute2. The daemons live in a network namespace
that has only a loopback device, keep their files in a temporary folder, and end with the trial.
"""

import contextlib
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from qttnegf.store import open_sweep

DECK = """\
[model]
kind = "hubbard"
approximation = "gw"
size = [8, 8]
beta = 10.0
U = { shape = "quench", initial = 0.0, final = 1.0 }

[solver]
t_max = 4.0

[sweep]
"solver.t_max" = [4.0, 64.0, 8.0]
"""
CONFIGURATION = """\
ClusterName=trial
SlurmctldHost={host}(127.0.0.1)
SlurmUser=root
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
    (folder / "slurm.conf").write_text(CONFIGURATION.format(host=host, folder=folder))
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


def trial() -> None:
    Path("array.toml").write_text(DECK)
    qttnegf = (sys.executable, "-m", "qttnegf")
    Path("job.sh").write_text(say(*qttnegf, "slurm", "array.toml", "--ranks", 2) + "\n")
    job = say("sbatch", "--parsable", "job.sh")
    log = Path(f"slurm-array-{job}_1.out")
    wait_until("the long job to get going", lambda: text_of(log).count("%]") >= 3)
    say("scancel", "--batch", "--signal=USR1", f"{job}_1")
    wait_until("the array to end", lambda: not say("squeue", "--noheader"))

    checks = {
        "every point finished": {p.status for p in open_sweep("array.run")} == {"finished"},
        "the job ran twice, on two ranks": text_of(log).count("2 rank(s)") == 2,
        "the signal stopped it": "Stopped by a signal" in text_of(log),
        "it resumed from its checkpoint": "Resuming from" in text_of(log),
        "SLURM requeued it alone": say("scontrol", "show", "job").count("Restarts=1") == 1,
    }
    for name, holds in checks.items():
        print("ok  " if holds else "FAIL", name)
    if not all(checks.values()):
        raise SystemExit(f"the logs are in {Path.cwd()}")


def main() -> None:
    missing = [tool for tool in ("slurmctld", "slurmd", "munged", "ip") if not shutil.which(tool)]
    if missing or os.geteuid() != 0:
        raise SystemExit("run this as root, after `apt-get install slurm-wlm munge iproute2`")
    if sys.argv[1:] != ["--isolated"]:
        os.execvp("unshare", ["unshare", "--net", sys.executable, __file__, "--isolated"])
    folder = Path(tempfile.mkdtemp(prefix="slurm-trial-"))
    os.chdir(folder)
    with cluster(folder):
        trial()
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()
