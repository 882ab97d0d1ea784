"""run.json: the state of a run, and the list of its whole checkpoints."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from qttnegf.errors import InputError
from qttnegf.store.files import read_json, write_json
from qttnegf.store.shard import ShardEntry

MANIFEST = "run.json"
Status = Literal["running", "stopped", "finished", "not converged", "failed"]


@dataclass(frozen=True)
class Checkpoint:
    folder: str
    stamp: str
    """Random, and repeated in each file, which shows a file of another age."""
    complete: bool
    deck: dict[str, Any]
    files: list[ShardEntry]
    plug_in: str | None = None
    """The SHA-256 of a user's approximation, "" for a built-in one, and None if not recorded."""


@dataclass(frozen=True)
class Manifest:
    status: Status
    message: str
    checkpoints: list[Checkpoint]
    """The newest first."""


def write_manifest(run: Path, manifest: Manifest) -> None:
    checkpoints = [
        vars(checkpoint) | {"files": [vars(entry) for entry in checkpoint.files]}
        for checkpoint in manifest.checkpoints
    ]
    write_json(run / MANIFEST, vars(manifest) | {"checkpoints": checkpoints})


def read_manifest(run: Path) -> Manifest:
    content = read_json(run / MANIFEST)
    try:
        checkpoints = [
            Checkpoint(**found | {"files": [ShardEntry(**entry) for entry in found["files"]]})
            for found in content["checkpoints"]
        ]
        return Manifest(content["status"], content["message"], checkpoints)
    except (KeyError, TypeError):
        raise InputError(f"{run / MANIFEST} is damaged; restore it from a copy") from None
