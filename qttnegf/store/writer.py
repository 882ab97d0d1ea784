"""Writing a run. A checkpoint counts from the moment that the manifest names it."""

import contextlib
import fnmatch
import os
import shutil
from collections.abc import Callable
from functools import partial
from pathlib import Path

import tomli_w

from qttnegf.deck import Deck
from qttnegf.errors import InputError, QttnegfError
from qttnegf.parallel.agree import on_all, on_root
from qttnegf.parallel.ranks import Ranks
from qttnegf.store.files import FORMAT, Unreadable, names_in, replace_text, sync_folder, writing
from qttnegf.store.lock import RunLock
from qttnegf.store.manifest import (
    MANIFEST,
    Checkpoint,
    Manifest,
    Status,
    read_manifest,
    write_manifest,
)
from qttnegf.store.reader import FALLING_BACK, SWEEP_INDEX, StoredCheckpoint
from qttnegf.store.shard import Damaged, write_shard
from qttnegf.store.sharing import PROBE, require_shared_folder, require_visible
from qttnegf.store.snapshot import Snapshot

DECK = "deck.toml"
LOG = "run.log"
_CHECKPOINTS = "checkpoint-" + "[0-9]" * 6


class RunWriter:
    """A run's folder while it is ours. All ranks call each method together, unless it says not."""

    def __init__(self, path: Path, deck: Deck, ranks: Ranks, plug_in: str = "") -> None:
        self.plug_in = plug_in
        self.path, self._deck, self._ranks = path, deck.resolved(), ranks
        self._token = ranks.broadcast(os.urandom(8).hex())
        self.lock = RunLock(path, self._token)
        self.checkpoints: list[Checkpoint] = []
        self._begun = False

    def claim(self, overwrite: bool) -> None:
        """Take the lock and list the checkpoints, changing nothing yet."""
        self.checkpoints = on_root(self._ranks, partial(self._claim, overwrite))
        require_shared_folder(self._ranks, self.path, self._token)

    def drop_damaged(self, warn: Callable[[str], None]) -> None:
        """Pass over checkpoints until one is whole; fail if there were some and none is."""
        faults = []
        while self.checkpoints:
            try:
                on_all(self._ranks, self._verify_share)
                break
            except Damaged as fault:
                faults.append(str(fault))
                self.checkpoints = self.checkpoints[1:]
        if faults and not self.checkpoints:
            raise InputError(
                f"{'; '.join(faults)}. No whole checkpoint is left: "
                "restore the file from a copy, or start afresh with --overwrite"
            )
        for message in faults:
            warn(f"{message}; {FALLING_BACK}")

    def begin(self) -> None:
        """From here on the folder is that of our deck."""
        on_root(self._ranks, partial(self._adopt, "running", "started"))
        self._begun = True

    def confirm_finished(self) -> None:
        """Undo the marks of an extension that never reached a checkpoint."""

        def confirm() -> None:
            if read_manifest(self.path).status != "finished":
                self._adopt("finished", "converged")

        on_root(self._ranks, confirm)

    def save(self, snapshot: Snapshot, status: Status, message: str) -> None:
        """Write a checkpoint. The one before it is kept, unless the run has finished."""
        number = int(self.checkpoints[0].folder[-6:]) + 1 if self.checkpoints else 1
        folder, stamp = f"checkpoint-{number % 10**6:06d}", f"{self._token}-{number}"
        name = f"{folder}/rank-{self._ranks.rank:04d}.h5"
        own = snapshot if self._ranks.rank == 0 else Snapshot({}, snapshot.records)
        on_root(self._ranks, self.lock.confirm)
        files = on_all(self._ranks, partial(write_shard, self.path, name, stamp, own))
        newest = Checkpoint(folder, stamp, status == "finished", self._deck, files, self.plug_in)
        kept = [newest] if newest.complete else [newest, *self.checkpoints[:1]]

        def commit() -> None:
            if self._ranks.size > 1:
                require_visible(StoredCheckpoint(self.path, newest).shards)
            sync_folder(self.path / folder)
            self._commit(status, message, kept)

        on_root(self._ranks, commit)
        self.checkpoints = kept

    def note(self, status: Status, message: str) -> None:
        """Record how the run ended, as far as the disk allows. For one rank alone."""
        if self._begun:
            with contextlib.suppress(QttnegfError):
                # The manifest may be a checkpoint ahead of us, if `save` failed at its very end.
                checkpoints = read_manifest(self.path).checkpoints
                write_manifest(self.path, Manifest(status, message, checkpoints))

    def end(self, status: Status, message: str) -> None:
        """Drop a half-written checkpoint and `note` the end. For rank 0 alone."""
        if self._begun:
            with contextlib.suppress(QttnegfError):
                self.lock.confirm()
                self._tidy(read_manifest(self.path).checkpoints)
                self.note(status, message)

    def _tidy(self, checkpoints: list[Checkpoint]) -> None:
        """Delete all but these checkpoints, which are those that the manifest names."""
        named = {checkpoint.folder for checkpoint in checkpoints}
        for folder in [*self.path.glob(_CHECKPOINTS), *self.path.glob(PROBE.format("*"))]:
            if folder.name not in named:
                shutil.rmtree(folder, ignore_errors=True)
        for draft in [*self.path.glob(f".{MANIFEST}.*.draft"), *self.path.glob(f".{DECK}.*.draft")]:
            with writing(draft):
                draft.unlink(missing_ok=True)

    def _claim(self, overwrite: bool) -> list[Checkpoint]:
        with writing(self.path):
            if (self.path / SWEEP_INDEX).exists():
                raise InputError(f"{self.path} holds a sweep; choose another --output")
        self.lock.acquire()
        names = names_in(self.path)
        was_run = MANIFEST in names or fnmatch.filter(names, _CHECKPOINTS)
        if not was_run and DECK in names:
            raise InputError(
                f"{self.path} is not a run, and its {DECK} would be overwritten; "
                "choose another --output"
            )
        if overwrite or not was_run:
            return []
        try:
            return read_manifest(self.path).checkpoints
        except Unreadable:
            raise
        except InputError as error:
            raise InputError(f"{error}, or start afresh with --overwrite") from None

    def _verify_share(self) -> None:
        shards = StoredCheckpoint(self.path, self.checkpoints[0]).shards
        for shard in shards[self._ranks.rank :: self._ranks.size]:
            shard.verify()

    def _adopt(self, status: Status, message: str) -> None:
        self._commit(status, message, self.checkpoints)
        text = f"# Written by qttnegf, format {FORMAT}.\n{tomli_w.dumps(self._deck)}"
        replace_text(self.path / DECK, text, durable=False)

    def _commit(self, status: Status, message: str, checkpoints: list[Checkpoint]) -> None:
        self.lock.confirm()
        write_manifest(self.path, Manifest(status, message, checkpoints))
        self._tidy(checkpoints)
