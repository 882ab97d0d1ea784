"""The names and layout of what the causal solver stores; docs/format.md describes them."""

from collections.abc import Iterable

import numpy as np

from qttnegf.solvers.causal.history import Band
from qttnegf.store.snapshot import Record, Stored
from qttnegf.tt.tile_stack import TileStack
from qttnegf.tt.tiles import Cores

COMPONENTS = ("spectral", "statistical")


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
