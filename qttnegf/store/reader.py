"""Reading a run, which may still be going."""

import warnings
from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path

import numpy as np

from qttnegf.deck import Deck, stored_deck
from qttnegf.errors import InputError
from qttnegf.store.files import names_in
from qttnegf.store.manifest import MANIFEST, Checkpoint, Manifest, Status, read_manifest
from qttnegf.store.shard import Damaged, Shard
from qttnegf.store.snapshot import Record

SWEEP_INDEX = "sweep.json"
FALLING_BACK = "falling back to the checkpoint before it"
_MOST_OPEN_FILES = 200
_MOST_BYTES_TO_VERIFY = 2**30  # about a second of reading


class StoredCheckpoint:
    """The `Stored` of one checkpoint. It opens only the files that it is asked about."""

    def __init__(self, run: Path, checkpoint: Checkpoint) -> None:
        self.shards = [Shard(run, entry, checkpoint.stamp) for entry in checkpoint.files]
        self._tables = checkpoint.deck
        self._holders = defaultdict(list)
        for shard in self.shards:
            for point in shard.entry.points:
                self._holders[point].append(shard)

    @cached_property
    def shared(self) -> dict[str, np.ndarray]:
        return self.shards[0].shared()

    @property
    def t_max(self) -> float:
        """Of the deck that it was written for."""
        return float(self._tables["solver"]["t_max"])

    def read(self, name: str, points: Iterable[int], hollow: bool = False) -> Record:
        wanted = [int(point) for point in points]
        asked = defaultdict(list)
        for point in wanted:
            for shard in self._holders[point]:
                asked[shard].append(point)
        found: Record = {}
        for shard, own in asked.items():
            found |= shard.read(name, own, hollow)
            if len(self.shards) > _MOST_OPEN_FILES:
                shard.close()
        if missing := set(wanted) - found.keys():
            raise Damaged(f"{self.shards[0].path.parent} lacks point {min(missing)} of {name}")
        return {point: found[point] for point in wanted}

    def close(self) -> None:
        for shard in self.shards:
            shard.close()


class StoredRun(StoredCheckpoint):
    """A run as of one of its checkpoints."""

    def __init__(self, path: Path, manifest: Manifest, checkpoint: Checkpoint) -> None:
        super().__init__(path, checkpoint)
        self.path, self.plug_in = path, checkpoint.plug_in
        self.status, self.message = present_state(path, manifest)
        self.deck: Deck = stored_deck(checkpoint.deck)
        self.bytes_on_disk = sum(entry.bytes for entry in checkpoint.files)
        # A wrong byte is otherwise found when it is read, which is too late to fall back.
        can_fall_back = checkpoint is not manifest.checkpoints[-1]
        for shard in self.shards:
            shard.check_size()
            # An open file stays readable after the run has moved on and deleted it.
            shard.open()
            if can_fall_back and self.bytes_on_disk <= _MOST_BYTES_TO_VERIFY:
                shard.verify()
            if len(self.shards) > _MOST_OPEN_FILES:
                shard.close()


def present_state(path: Path, manifest: Manifest) -> tuple[Status, str]:
    """The status and its reason; a run that was killed could not record its own."""
    if manifest.status == "running":
        from qttnegf.store.lock import looks_alive

        if not looks_alive(path):
            return "stopped", "the run was killed; run the same command again"
    return manifest.status, manifest.message


def open_run(path: str | Path) -> StoredRun:
    """The newest whole checkpoint, with a warning if that is not the newest of all."""
    path = Path(path).absolute()
    if MANIFEST not in names_in(path):
        raise InputError(_why_no_run(path))
    while True:
        manifest = read_manifest(path)
        if not manifest.checkpoints:
            status, message = present_state(path, manifest)
            raise InputError(f"{path} holds no results yet ({status}: {message})")
        faults: list[str] = []
        for checkpoint in manifest.checkpoints:
            try:
                run = StoredRun(path, manifest, checkpoint)
            except Damaged as fault:
                faults.append(str(fault))
                if read_manifest(path) != manifest:
                    break  # a live run has moved on
            else:
                for message in faults:
                    warnings.warn(f"{message}; {FALLING_BACK}", stacklevel=2)
                return run
        else:
            raise Damaged("; ".join(faults))


def _why_no_run(path: Path) -> str:
    if (path / SWEEP_INDEX).exists():
        return f"{path} is a sweep; name one of its points, such as {path / 'point-0000'}"
    absent = "it is a file, not a run's folder" if path.exists() else "there is no such folder"
    cause = f"it has no {MANIFEST}" if path.is_dir() else absent
    near = path if path.is_dir() else path.parent
    runs = sorted(found.parent.name for found in near.glob(f"*/{MANIFEST}"))
    hint = f"the runs in {near} are {', '.join(runs[:10])}" if runs else "`qttnegf run` makes one"
    return f"{path} is not a run: {cause}; {hint}"
