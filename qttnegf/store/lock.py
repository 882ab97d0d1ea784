"""One live writer for each run, without file locks.

The folder `.lock` holds one file, which names its owner. Renaming a folder onto `.lock` succeeds
only while that is absent or empty, on NFS and Lustre too. An owner on this machine is alive if its
process is. One elsewhere is alive while it keeps touching its file.
"""

import contextlib
import json
import os
import shutil
import socket
import threading
import time
from pathlib import Path
from typing import Any

import psutil

from qttnegf.errors import InputError, QttnegfError
from qttnegf.store.files import Unreadable, names_in, read_patiently, writing

HEARTBEAT_SECONDS = 2.0
SILENCE_SECONDS = 30.0
_DYING_SECONDS = 1.5


def _machine() -> str:
    """A name for the space in which our process number means us."""
    names = [socket.gethostname()]
    with contextlib.suppress(OSError):
        names.append(Path("/proc/sys/kernel/random/boot_id").read_text().strip())
        names.append(os.readlink("/proc/self/ns/pid"))
    return " ".join(names)


def _birth(pid: int) -> float | None:
    """When a living process started, on a clock that nobody sets."""
    try:
        process = psutil.Process(pid)
        if process.status() != psutil.STATUS_ZOMBIE:
            return process.create_time() - psutil.boot_time()
    except psutil.Error:
        pass
    return None


def _read_owner(file: Path) -> dict[str, Any] | None:
    def read() -> dict[str, Any]:
        # Opening the file, unlike stat alone, makes NFS fetch its time afresh.
        with file.open("rb") as stream:
            return json.load(stream) | {"touched": os.fstat(stream.fileno()).st_mtime}

    try:
        return read_patiently(file, read)
    except (FileNotFoundError, ValueError, TypeError):
        return None


def _lives_here(owner: dict[str, Any], run: Path) -> bool:
    birth = _birth(owner["pid"])
    # The copy of a live run has a copy of its lock, but another inode.
    same_folder = owner["inode"] == run.stat().st_ino
    return birth is not None and abs(birth - owner["birth"]) < 2 and same_folder


def looks_alive(run: Path) -> bool:
    """Whether the run is being written, as far as can be told without waiting."""
    try:
        owners = [_read_owner(run / ".lock" / name) for name in names_in(run / ".lock")]
    except Unreadable:
        return True
    return any(
        _lives_here(owner, run)
        if owner["machine"] == _machine()
        else time.time() - owner["touched"] < 2 * SILENCE_SECONDS
        for owner in owners
        if owner
    )


def _living_owner(file: Path, run: Path) -> dict[str, Any] | None:
    """Watch the owner until it has proved alive, or dead. No two clocks are compared."""
    first, start = _read_owner(file), time.monotonic()
    while first and (owner := _read_owner(file)):
        waited = time.monotonic() - start
        if owner["machine"] == _machine():
            if not _lives_here(owner, run):
                break
            if waited > _DYING_SECONDS:
                return owner
        elif owner["touched"] != first["touched"]:
            return owner
        elif waited > SILENCE_SECONDS:
            break
        time.sleep(0.05)
    return None


class RunLock:
    """The lock under one random token. Any rank that knows the token may release it."""

    def __init__(self, run: Path, token: str) -> None:
        self._run, self._file = run, run / ".lock" / token
        self._released = threading.Event()

    def acquire(self) -> None:
        draft = self._run / f".lock.{self._file.name}.draft"
        with writing(self._run):
            self._run.mkdir(parents=True, exist_ok=True)
            pid, inode = os.getpid(), self._run.stat().st_ino
            owner = {"machine": _machine(), "pid": pid, "birth": _birth(pid), "inode": inode}
            while not self._file.exists():
                self._remove_dead_owner()
                try:
                    draft.mkdir()
                    (draft / self._file.name).write_text(json.dumps(owner))
                    try:
                        draft.rename(self._file.parent)
                    except OSError:
                        if not any(self._run.glob(".lock/*")):
                            raise
                finally:
                    shutil.rmtree(draft, ignore_errors=True)
        threading.Thread(target=self._beat, daemon=True).start()

    def confirm(self) -> None:
        """Fail if another run took over, as it may while this one is suspended."""
        if self._file.name not in names_in(self._file.parent):
            raise QttnegfError(f"{self._run} was removed, or another run has taken it over")

    def release(self) -> bool:
        """Whether this call was the one that gave the lock up."""
        self._released.set()
        try:
            self._file.unlink()
        except OSError:
            return False
        with contextlib.suppress(OSError):
            self._file.parent.rmdir()
        return True

    def _remove_dead_owner(self) -> None:
        for file in self._run.glob(".lock/*"):
            if owner := _living_owner(file, self._run):
                raise InputError(
                    f"{self._run} is in use by another run (process {owner['pid']} on "
                    f"{owner['machine'].split()[0]}); wait for it, or choose another --output"
                )
            file.unlink(missing_ok=True)

    def _beat(self) -> None:
        while not self._released.wait(HEARTBEAT_SECONDS):
            with contextlib.suppress(OSError):
                os.utime(self._file)
