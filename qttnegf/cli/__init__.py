"""The `qttnegf` command. Each subcommand imports what it needs only once it runs."""

import gc
import os


def main() -> None:
    # Looking for plugins would read the metadata of every installed package.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")
    # Most objects belong to modules and live to the end, so searching them only slows a command.
    gc.set_threshold(200_000)
    from qttnegf.cli.group import dispatch
    from qttnegf.cli.streams import guard_streams

    guard_streams()
    try:
        dispatch()
    finally:
        gc.freeze()
