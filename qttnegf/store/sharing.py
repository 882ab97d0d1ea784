"""Whether all ranks see one and the same folder. Equal paths on two hosts do not show that."""

import contextlib
import os
import shutil
import socket
import time
from collections.abc import Callable
from pathlib import Path

from qttnegf.errors import InputError, QttnegfError
from qttnegf.parallel.agree import on_all, on_root
from qttnegf.parallel.ranks import Ranks
from qttnegf.store.files import writing
from qttnegf.store.shard import Shard

LAG_SECONDS = 10.0
"""How long a network file system may take to show a new file on another host."""
PROBE = ".probe.{}.draft"


def require_shared_folder(ranks: Ranks, run: Path, token: str) -> None:
    """Each rank must find a folder that rank 0 makes, and rank 0 the file that each puts there."""
    if ranks.size == 1:
        return
    probe, hosts = run / PROBE.format(token), ranks.gather(socket.gethostname())

    def unshared(rank: int) -> InputError:
        return InputError(
            f"{run} is not the same folder for rank 0 on {hosts[0]} and rank {rank} on "
            f"{hosts[rank]}; choose an --output on a file system that all hosts share"
        )

    def make() -> None:
        with writing(run):
            probe.mkdir()

    def sign() -> None:
        if _never_seen(probe, lambda: os.listdir(probe)):
            raise unshared(ranks.rank)
        with writing(run):
            (probe / str(ranks.rank)).touch()

    def read() -> None:
        for rank in range(ranks.size):
            if _never_seen(file := probe / str(rank), file.read_bytes):
                raise unshared(rank)

    try:
        on_root(ranks, make)
        on_all(ranks, sign)
        on_root(ranks, read)
    finally:
        if ranks.rank == 0:
            shutil.rmtree(probe, ignore_errors=True)


def require_visible(shards: list[Shard]) -> None:
    """Fail unless this host can open each file of a new checkpoint, in its full length."""
    for rank, shard in enumerate(shards):
        if fault := _never_seen(shard.path, shard.peek):
            raise QttnegfError(
                f"rank 0 cannot see what rank {rank} wrote: {fault}. Any earlier checkpoint is "
                "kept: see that all hosts share the folder, and run the same command again"
            )


def _never_seen(path: Path, look: Callable[[], object]) -> Exception | None:
    """Why `look` still fails after the longest lag, or None once it succeeds."""
    deadline = time.monotonic() + LAG_SECONDS
    while True:
        try:
            look()
            return None
        except (OSError, InputError) as fault:
            if time.monotonic() > deadline:
                return fault
        time.sleep(0.1)
        # NFS remembers that a name was absent until the folder above it is opened again.
        for folder in reversed(path.absolute().parents):
            with contextlib.suppress(OSError):
                os.close(os.open(folder, os.O_RDONLY))
