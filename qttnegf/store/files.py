"""Small files that are replaced whole or not at all, and failures to read or write."""

import contextlib
import errno
import json
import os
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

from qttnegf.errors import InputError, QttnegfError

FORMAT = 3
"""What is written. Each format only adds to those before it, so all are read alike."""


Result = TypeVar("Result")

RETRY_SECONDS = (0.1, 0.5, 2.0)
"""The pauses before a failed read is tried again, as a stale handle or a busy server needs."""


class Unreadable(InputError):
    """The system did not give us a file's content. That says nothing against the file."""


def read_patiently(path: Path, read: Callable[[], Result]) -> Result:
    """Try until `read` succeeds. FileNotFoundError then means that the file is truly gone."""
    pauses = iter(RETRY_SECONDS)
    while True:
        try:
            return read()
        except OSError as error:
            if isinstance(error, FileNotFoundError) and _is_gone(path):
                raise
            if (pause := next(pauses, None)) is None:
                raise Unreadable(
                    f"cannot read {path}: {error.strerror or error}. Nothing was deleted; "
                    "try again once the file can be read"
                ) from None
        time.sleep(pause)


def _is_gone(path: Path) -> bool:
    """Ask the folder, since a file on a server that is down is listed but cannot be found."""
    try:
        return path.name not in os.listdir(path.parent)
    except FileNotFoundError:
        return path.parent != path and _is_gone(path.parent)
    except OSError:
        return False


def names_in(folder: Path) -> list[str]:
    """What a folder holds, if it exists. `glob` and `exists` would take a failure for a no."""
    if os.path.isfile(folder):
        return []
    try:
        return read_patiently(folder, lambda: os.listdir(folder))
    except FileNotFoundError:
        return []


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
        content = json.loads(read_patiently(path, path.read_bytes))
        version = content.pop("format")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(f"{path} is damaged; restore it from a copy") from None
    if version not in range(1, FORMAT + 1):
        raise InputError(f"{path} has format {version}, not {FORMAT}; it needs a newer qttnegf")
    return content
