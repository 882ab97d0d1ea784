"""The `qttnegf` command. Each subcommand imports what it needs only once it runs."""

import gc
import os
import sys

from qttnegf.parallel import local


def _plain_rank_count(words: list[str]) -> int:
    """N of a `run … --ranks N` that leaves no doubt, and otherwise 0."""
    words = [part for word in words for part in word.split("=", 1)]
    if words[:1] != ["run"] or words.count("--ranks") != 1 or {"--", "-h", "--help"} & set(words):
        return 0
    count = [*words, ""][words.index("--ranks") + 1]
    return int(count) if count.isdecimal() and len(count) < 4 else 0


def main() -> None:
    # Looking for plugins would read the metadata of every installed package.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")
    # The ranks parse the command anyway, so in the plain case they need not wait for click here.
    count, mpiexec = _plain_rank_count(sys.argv[1:]), local.bundled("mpiexec")
    if mpiexec and 1 < count <= (os.cpu_count() or 1) and not local.may_be_launched():
        sys.exit(local.start_ranks(mpiexec, count, sys.argv[1:]))

    # Most objects belong to modules and live to the end, so searching them only slows a command.
    gc.set_threshold(200_000)
    from qttnegf.cli.group import dispatch

    try:
        dispatch()
    finally:
        gc.freeze()
