"""What a deck keeps of Wannier90's files beside the model. None of it changes a result."""

from typing import Any

from pydantic import Field

from qttnegf.deck.table import Table


class Files(Table):
    """Loading a seed name writes this table, so that a stored run needs no files."""

    name: str = Field(description="The seed name, without its folder.")
    has_centres: bool = Field(True, description="Whether a file gave the positions.")
    unused: str | None = Field(None, description="A file with dipoles that the deck leaves out.")
    warnings: list[str] = Field([], description="What was repaired in the files, or is in doubt.")


def drop_idle_keys(tables: dict[str, Any]) -> None:
    """Take from a resolved deck the keys of [crystal] that bear on no result."""
    for key in ["files", "kpoint_path"] + ["pairs"] * ("V" not in tables["model"]):
        tables.get("crystal", {}).pop(key, None)
