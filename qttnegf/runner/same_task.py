"""Ranks that solve together must hold one deck and one folder, or they would hang or mix them."""

import hashlib
import json
import os
import socket
from pathlib import Path

from qttnegf.deck import Deck
from qttnegf.errors import InputError
from qttnegf.parallel.ranks import Ranks


def require_same_task(ranks: Ranks, deck: Deck, output: Path, overwrite: bool) -> None:
    if ranks.size == 1:
        return
    digest = hashlib.sha256(json.dumps(deck.resolved(), default=str).encode()).hexdigest()
    own = digest, bool(overwrite), socket.gethostname(), str(output), os.path.realpath(output)
    tasks = ranks.gather(own)
    first_digest, first_overwrite, first_host, first_name, first_folder = tasks[0]
    for rank, (digest, overwrite, host, name, folder) in enumerate(tasks):
        # Two machines may mount one folder in different places.
        same_folder = folder == first_folder or (host != first_host and name == first_name)
        differences = {
            "decks": digest != first_digest,
            f"folders ({first_folder} and {folder})": not same_folder,
            "values of overwrite": overwrite != first_overwrite,
        }
        if found := [what for what, differs in differences.items() if differs]:
            raise InputError(
                f"ranks 0 and {rank} hold different {' and '.join(found)}, but the {ranks.size} "
                "ranks solve one run together. For a run on each rank, pass comm=MPI.COMM_SELF "
                "to qttnegf.run, or use a [sweep]"
            )
