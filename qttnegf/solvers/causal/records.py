"""The names and layout of what the causal solver stores; docs/format.md describes them."""

from collections.abc import Iterable, Mapping

import numpy as np

from qttnegf.approximations.frame import Frame
from qttnegf.approximations.model import Model
from qttnegf.solvers.causal.archive import Block
from qttnegf.solvers.causal.history import Band
from qttnegf.store.snapshot import Record, Stored
from qttnegf.terms.base import Boson, Diagram
from qttnegf.tt.tile_stack import TileStack
from qttnegf.tt.tiles import Cores

COMPONENTS = ("spectral", "statistical")


def boson_names(model: Model) -> dict[str, tuple[Diagram, Boson]]:
    """The first is "boson", and any other has its channel added."""
    return {
        f"boson_{boson.channel}" if number else "boson": (term, boson)
        for number, (term, boson) in enumerate(model.bosons)
    }


def correlation_name(model: Model, coupling: str) -> str:
    """That of U or g is "correlation", and any other has its name added."""
    own = coupling == next(iter(model.problem.couplings))
    return "correlation" if own else f"correlation.{coupling}"


def stored_frame(model: Model, shared: Mapping[str, np.ndarray]) -> Frame:
    """Format 1 has neither μ nor an energy, since all its models are uniform and have a given μ."""
    mu, energy = shared.get("mu", model.problem.mu), shared.get("frame_energy", 0.0)
    density, excess = float(shared["density"]), shared.get("initial_excess")
    return Frame(model, density, float(mu), float(energy), excess)


def band_record(function: str, component: int) -> str:
    return f"{function}.{COMPONENTS[component]}"


def layout(archive: list[Block], bands: list[Band]) -> dict[str, np.ndarray]:
    """The shared arrays that say which rows and columns each train holds."""
    return {
        "archive": np.array([(b.first, b.height) for b in archive], int).reshape(-1, 2),
        "bands": np.array([(b.first, b.height) for b in bands], int).reshape(-1, 2),
        "band_columns": np.array([band.left for band in bands], int),
    }


def pack(archive: list[Block], bands: list[Band], points: Iterable[int], component: int) -> Record:
    """For each point, the cores of its bands and then those of its archive, one after the other."""
    members = [*(band.stack.trains for band in bands), *(block.trains for block in archive)]
    return {
        int(point): [core for trains in members for core in trains[2 * place + component]]
        for place, point in enumerate(points)
    }


def unpack(
    shared: Mapping[str, np.ndarray], members: list[Cores]
) -> tuple[list[Block], list[Band]]:
    """The inverse of `pack`. Format 1 has no archive, and all its bands begin in column 0."""
    rows, done = shared["bands"].tolist(), 0

    def next_trains(cores: int) -> list[Cores]:
        nonlocal done
        done += cores
        return [member[done - cores : done] for member in members]

    lefts = shared.get("band_columns", np.zeros(len(rows), int)).tolist()
    bands = [
        Band(first, height, TileStack(next_trains(height.bit_length() + 1)), left)
        for (first, height), left in zip(rows, lefts, strict=True)
    ]
    blocks = shared.get("archive", np.empty(0)).tolist()
    return [Block(first, height, next_trains(3)) for first, height in blocks], bands


def read_history(
    stored: Stored, function: str, points: list[int], dtype: type
) -> tuple[list[Block], list[Band]]:
    records = [stored.read(band_record(function, c), points) for c in range(len(COMPONENTS))]
    members: list[Cores] = [
        [core.astype(dtype) for core in record[k]] for k in points for record in records
    ]
    return unpack(stored.shared, members)
