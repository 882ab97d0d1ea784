"""Text files as editors and spreadsheets save them."""

import codecs
import re
from pathlib import Path

from qttnegf.errors import InputError

LARGEST_FILE = 256 * 2**20
UNREADABLE = "\ufffd"
# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # Unmarked UTF-16 shows by the zero half of each ASCII character.
    even, odd = raw[0::2].count(0), raw[1::2].count(0)
    if max(even, odd) > len(raw) // 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def read_text(path: Path, what: str, first_bytes: int | None = None) -> str:
    """The text of a file, or of its first bytes, with Unix line ends.

    A legacy code page cannot be told from the bytes, so its letters become UNREADABLE.
    """
    try:
        with path.open("rb") as file:
            raw = file.read(first_bytes or LARGEST_FILE + 1)
    except OSError as error:
        raise InputError(f"cannot read the {what} {path}: {error.strerror}") from None
    if len(raw) > LARGEST_FILE:
        raise InputError(f"the {what} {path} is over the limit of {LARGEST_FILE >> 20} MiB")
    text = raw.decode(_encoding(raw), errors="replace").lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text:
        raise InputError(f"the {what} {path} is not text; save it as plain text")
    return re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text
