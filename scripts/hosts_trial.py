"""Try a run on three hosts that are joined by TCP, and what becomes of it when one of them fails.

Needs root, Debian's iproute2 and the mpich wheel. A host is a set of namespaces, with its own name,
address, processes, shared memory and `local` folder. The bridge between the hosts is in a network
namespace of its own, from which nothing leads out, and all of it ends with the trial.
"""

import contextlib
import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import psutil

import qttnegf
from qttnegf.parallel.local import bundled
from qttnegf.store import open_run

HOSTS = {"ash": "10.0.0.1", "birch": "10.0.0.2", "cedar": "10.0.0.3"}
LOGIN = "10.0.0.254"
T_MAX, TOLERANCE = 40.0, 1e-4
DECK = f"""\
[model]
kind = "hubbard"
approximation = "gw"
size = [12]
beta = 5.0
U = {{ shape = "quench", initial = 0.0, final = 1.0 }}

[solver]
t_max = {T_MAX}
tolerance = {TOLERANCE}
"""
PLUG_IN = """\
from qttnegf.diagrams import Theory
from qttnegf.terms import Boson, ParticleHole, Vertex

class Mine(Theory):
    name, kind = "mine", "hubbard"

    def diagrams(self, problem):
        return [ParticleHole(problem, Boson("bubble", Vertex.hubbard(problem), {weight}, None))]
"""
# mpiexec calls this in place of ssh, as `enter -x HOST COMMAND...`.
ENTER = """\
#!/bin/sh
host=$2
shift 2
exec nsenter --all --target "$(cat "{folder}/$host.pid")" sh -c "cd '{folder}' && $*"
"""
OVER_TCP = {"UCX_TLS": "tcp,self", "UCX_NET_DEVICES": "eth0", "FI_PROVIDER": "tcp"}


def say(*words: object) -> str:
    command = [str(word) for word in words]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout.strip()


def comes_true(condition: Callable[[], object], seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.05)
    return True


def wait_until(what: str, condition: Callable[[], object]) -> None:
    if not comes_true(condition, 300):
        raise SystemExit(f"gave up waiting for {what}; the logs are in {Path.cwd()}")


class Host:
    def __init__(self, name: str) -> None:
        self.name = name
        spaces = ["--net", "--uts", "--ipc", "--pid", "--mount-proc", "--kill-child"]
        self._keeper = subprocess.Popen(["unshare", *spaces, "sleep", "infinity"])
        wait_until(name, lambda: [child for child in self._processes() if child.name() == "sleep"])
        self._first = self._processes()[0]
        Path(f"{name}.pid").write_text(str(self._first.pid))
        peer = ("peer", "name", "eth0", "netns", self._first.pid)
        say("ip", "link", "add", "name", name, "type", "veth", *peer)
        say("ip", "link", "set", "dev", name, "master", "switch", "up")
        self.shell(
            f"hostname {name} && ip address add {HOSTS[name]}/24 dev eth0 && ip link set eth0 up "
            "&& ip link set lo up && mount -t sysfs none /sys && mount -t tmpfs none /dev/shm "
            "&& mount -t tmpfs none local"
        )

    def shell(self, command: str) -> str:
        return say("./enter", "-x", self.name, command)

    def ranks(self) -> list[psutil.Process]:
        space, found = os.readlink(f"/proc/{self._first.pid}/ns/pid"), []
        for process in psutil.Process().children(recursive=True):
            with contextlib.suppress(OSError, psutil.Error):
                here = os.readlink(f"/proc/{process.pid}/ns/pid") == space
                if here and process.cmdline()[1:3] == ["-m", "qttnegf"]:
                    found.append(process)
        return found

    def bytes_sent(self) -> int:
        return int(self.shell("cat /sys/class/net/eth0/statistics/tx_bytes"))

    def cut_link(self) -> None:
        """The host is not told: its packets just vanish."""
        say("ip", "link", "set", "dev", self.name, "nomaster")

    def kill(self) -> None:
        """The first process ends with its keeper, and all others end with the first."""
        if self._keeper.poll() is None:
            say("ip", "link", "delete", "dev", self.name)
            self._keeper.kill()
            self._keeper.wait()

    def _processes(self) -> list[psutil.Process]:
        return psutil.Process(self._keeper.pid).children()


class Job:
    """`qttnegf run` with one rank on each of the hosts."""

    def __init__(self, hosts: list[Host], output: str, *words: str, **variables: str) -> None:
        self.output, self._log = Path(output), Path(f"{Path(output).stem}-{len(hosts)}.log")
        names = ",".join(host.name for host in hosts)
        command = [str(bundled("mpiexec.hydra")), "-launcher", "ssh", "-launcher-exec", "./enter"]
        command += ["-localhost", LOGIN, "-hosts", names, "-n", str(len(hosts)), sys.executable]
        command += ["-m", "qttnegf", "run", "deck.toml", "--output", output, *words]
        with self._log.open("w") as log:
            self.mpiexec = subprocess.Popen(
                command,
                env=os.environ | OVER_TCP | variables,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )

    def said(self, text: str) -> bool:
        return text in self._log.read_text()

    def wait_for_a_checkpoint(self) -> None:
        manifest = self.output / "run.json"
        wait_until(
            "a checkpoint",
            lambda: manifest.exists() and json.loads(manifest.read_text())["checkpoints"],
        )

    def status(self, seconds: float = 300) -> int | None:
        """None if mpiexec had to be killed."""
        if comes_true(lambda: self.mpiexec.poll() is not None, seconds):
            return self.mpiexec.returncode
        self.mpiexec.kill()
        self.mpiexec.wait()
        return None


@contextlib.contextmanager
def three_hosts() -> Iterator[list[Host]]:
    with contextlib.ExitStack() as stack:
        hosts = []
        for name in HOSTS:
            hosts.append(Host(name))
            stack.callback(hosts[-1].kill)
        yield hosts


def is_right(output: Path) -> bool:
    """Whether the run has finished, and agrees with that of one rank."""
    times = np.linspace(0, T_MAX, 81)
    if not (output / "run.json").exists() or open_run(output).status != "finished":
        return False
    found, alone = (qttnegf.open_run(path).occupations(times) for path in (output, "alone.run"))
    print(f"     n_k of {output} differs from one rank's by {np.abs(found - alone).max():.1e}")
    return bool(np.abs(found - alone).max() < TOLERANCE)


def resumed(hosts: list[Host], output: Path) -> dict[str, bool]:
    job = Job(hosts, str(output))
    ended_well = job.status() == 0 and job.said("Resuming from")
    return {
        f"it resumes on {len(hosts)} hosts, to the same result": ended_well and is_right(output)
    }


def sound_hosts(hosts: list[Host]) -> dict[str, bool]:
    job = Job(hosts, "sound.run")
    return {
        "three hosts give the result of one rank": job.status() == 0 and is_right(job.output),
        "each sent over 1 MB through the bridge": all(host.bytes_sent() > 1e6 for host in hosts),
    }


def killed_host(hosts: list[Host]) -> dict[str, bool]:
    """It is that of rank 0, so the next start must wait for its lock to fall silent."""
    job = Job(hosts, "killed.run", "--checkpoint-every=0", "--stall=10s")
    job.wait_for_a_checkpoint()
    hosts[0].kill()
    ended = {"--stall ends a job whose host has died, with status 75": job.status(60) == 75}
    return ended | resumed(hosts[1:], job.output)


def frozen_rank(hosts: list[Host]) -> dict[str, bool]:
    job = Job(hosts, "frozen.run", "--checkpoint-every=0", "--patience=2s")
    job.wait_for_a_checkpoint()
    hosts[1].ranks()[0].suspend()
    job.mpiexec.send_signal(signal.SIGUSR1)
    return {"a signal ends a job with a frozen rank, with status 75": job.status(60) == 75}


def dead_link(hosts: list[Host]) -> dict[str, bool]:
    job = Job(hosts, "cut.run", "--checkpoint-every=0", "--stall=10s")
    job.wait_for_a_checkpoint()
    waiting = all(host.ranks() for host in hosts)
    hosts[2].cut_link()
    left = comes_true(lambda: not any(host.ranks() for host in hosts), 60)
    return {
        "--stall ends the ranks on both sides of a dead link": waiting and left,
        "they say why, with status 75": job.status(60) == 75 and job.said("without a pause"),
    } | resumed(hosts[:2], job.output)


def folder_not_shared(hosts: list[Host]) -> dict[str, bool]:
    for host in hosts:
        host.shell("mkdir local/own.run")
    job = Job(hosts, "local/own.run")
    refused = job.status() == 2 and job.said("rank 0 on ash and rank 1 on birch")
    return {
        "a folder that is not shared is refused before any work": refused and not job.said("%]")
    }


def other_plug_in(hosts: list[Host]) -> dict[str, bool]:
    for host, weight in zip(hosts, (1.0, 1.0, 0.5), strict=True):
        Path("mine.txt").write_text(PLUG_IN.format(weight=weight))
        host.shell("cp mine.txt local/mine.py")
    job = Job(hosts, "mine.run", "--set=model.approximation=mine", QTTNEGF_DIAGRAMS="local")
    refused = job.status() == 2 and job.said("rank 2 on cedar run different code")
    return {"a plug-in that differs on one host is refused": refused}


TRIALS = (sound_hosts, killed_host, frozen_rank, dead_link, folder_not_shared, other_plug_in)


def set_up(folder: Path) -> None:
    Path("deck.toml").write_text(DECK)
    Path("local").mkdir()
    Path("enter").write_text(ENTER.format(folder=folder))
    Path("enter").chmod(0o755)
    addresses = {"localhost": "127.0.0.1", os.uname().nodename: LOGIN} | HOSTS
    Path("hosts").write_text("".join(f"{addresses[name]} {name}\n" for name in addresses))
    say("mount", "--bind", "hosts", "/etc/hosts")  # in our own mount namespace only
    say("ip", "link", "set", "lo", "up")
    # A bridge without an address of its own borrows that of a port, and loses it with that host.
    say("ip", "link", "add", "name", "switch", "address", "02:00:00:00:00:01", "type", "bridge")
    say("ip", "address", "add", f"{LOGIN}/24", "dev", "switch")
    say("ip", "link", "set", "dev", "switch", "up")
    qttnegf.run(qttnegf.load_deck("deck.toml"), "alone.run", quiet=True)


def main() -> None:
    """Arguments name the trials to run; the default is all."""
    if not (shutil.which("ip") and bundled("mpiexec.hydra")) or os.geteuid() != 0:
        raise SystemExit("run this as root, after `apt-get install iproute2` and `make install`")
    trials = {trial.__name__: trial for trial in TRIALS}
    chosen = [name for name in sys.argv[1:] if name != "--isolated"] or list(trials)
    if set(chosen) - trials.keys():
        raise SystemExit(f"the trials are {', '.join(trials)}")
    if "--isolated" not in sys.argv:
        spaces = ["--net", "--pid", "--mount-proc", "--kill-child"]
        os.execvp("unshare", ["unshare", *spaces, sys.executable, __file__, "--isolated", *chosen])
    folder = Path(tempfile.mkdtemp(prefix="hosts-trial-"))
    os.chdir(folder)
    set_up(folder)
    failed = False
    for name in chosen:
        with three_hosts() as hosts:
            for claim, holds in trials[name](hosts).items():
                print("ok  " if holds else "FAIL", claim, flush=True)
                failed |= not holds
    if failed:
        raise SystemExit(f"the logs are in {folder}")
    say("umount", "/etc/hosts")
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()
