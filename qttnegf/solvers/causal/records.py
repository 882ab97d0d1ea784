"""The names and layout of what the causal solver stores; docs/format.md describes them."""

from collections.abc import Iterable, Mapping

import numpy as np

from qttnegf.solvers.causal.history import Band
from qttnegf.store.snapshot import Record, Stored
from qttnegf.terms.base import Boson, Diagram
from qttnegf.terms.frame import Frame
from qttnegf.terms.model import Model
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
    return Frame(model, float(shared["density"]), float(mu), float(energy))


def band_record(function: str, component: int) -> str:
    return f"{function}.{COMPONENTS[component]}"


def pack_bands(bands: list[Band], points: Iterable[int], component: int) -> Record:
    """For each point, the cores of its bands, one band after the other."""
    return {
        int(point): [core for band in bands for core in band.stack.trains[2 * place + component]]
        for place, point in enumerate(points)
    }


def split_bands(cores: Cores, layout: np.ndarray) -> list[Cores]:
    """The trains of one point. `layout` has a row (first, height) for each band."""
    ends = np.cumsum([0, *(int(height).bit_length() + 1 for _, height in layout)])
    return [cores[start:stop] for start, stop in zip(ends[:-1], ends[1:], strict=True)]


def read_bands(stored: Stored, function: str, points: Iterable[int], dtype: type) -> list[Band]:
    points, layout = [int(point) for point in points], stored.shared["bands"]
    records = [stored.read(band_record(function, c), points) for c in range(len(COMPONENTS))]
    members = [
        split_bands([core.astype(dtype) for core in record[point]], layout)
        for point in points
        for record in records
    ]
    return [
        Band(int(first), int(height), TileStack([trains[index] for trains in members]))
        for index, (first, height) in enumerate(layout)
    ]
