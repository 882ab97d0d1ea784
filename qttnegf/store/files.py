"""Small files that are replaced whole or not at all, and failures to write."""

import contextlib
import errno
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from qttnegf.errors import InputError, QttnegfError

FORMAT = 2
"""What is written. Each format only adds to those before it, so all are read alike."""


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn the system's failure to write into a message."""
    try:
        yield
    except OSError as error:
        message = f"cannot write {path}: {error.strerror or error}"
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise QttnegfError(
                f"{message}. Any earlier checkpoint is kept: free some disk space or quota, "
                "and run the same command again"
            ) from None
        if error.errno in (errno.EACCES, errno.EROFS, errno.ENOTDIR, errno.EEXIST):
            raise InputError(f"{message}; choose another folder with --output") from None
        raise QttnegfError(message) from None


def sync_folder(path: Path) -> None:
    """Make the folder's entries survive a power cut, where the file system can."""
    with contextlib.suppress(OSError):
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def replace_text(path: Path, text: str, *, durable: bool = True) -> None:
    draft = path.with_name(f".{path.name}.{os.urandom(6).hex()}.draft")
    with writing(path):
        try:
            with draft.open("w", encoding="utf-8") as file:
                file.write(text)
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    if durable:
        sync_folder(path.parent)


def write_json(path: Path, content: dict[str, Any]) -> None:
    replace_text(path, json.dumps({"format": FORMAT, **content}, default=str) + "\n")


def read_json(path: Path) -> dict[str, Any]:
    """The content of a file from `write_json`, without its format number."""
    try:
        content = json.loads(path.read_bytes())
        version = content.pop("format")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(f"{path} is damaged; restore it from a copy") from None
    if version not in range(1, FORMAT + 1):
        raise InputError(f"{path} has format {version}, not {FORMAT}; it needs a newer qttnegf")
    return content
