"""The folder of a sweep: an index of the grid, and an ordinary run for each point."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qttnegf.deck.sweep import grid_point, grid_size
from qttnegf.errors import InputError
from qttnegf.store.files import names_in, read_json, write_json, writing
from qttnegf.store.manifest import MANIFEST, read_manifest
from qttnegf.store.reader import SWEEP_INDEX, present_state

POINT_FOLDER = "point-%04d"


@dataclass(frozen=True)
class SweepPoint:
    index: int
    values: dict[str, Any]
    path: Path
    status: str
    """That of its run, or "missing"."""
    message: str


def point_folder(sweep: Path, index: int) -> Path:
    return sweep / (POINT_FOLDER % index)


def is_sweep(path: str | Path) -> bool:
    return Path(path, SWEEP_INDEX).is_file()


def stored_axes(sweep: Path) -> dict[str, list[Any]]:
    if SWEEP_INDEX not in (names := names_in(sweep)):
        cause = "it is a single run" if MANIFEST in names else f"it has no {SWEEP_INDEX}"
        raise InputError(
            f"{sweep} is not a sweep: {cause if sweep.exists() else 'it does not exist'}"
        )
    return read_json(sweep / SWEEP_INDEX)["axes"]


def open_sweep(path: str | Path) -> list[SweepPoint]:
    """Every point of the grid, started or not."""
    axes, points = stored_axes(Path(path)), []
    for index in range(grid_size(axes)):
        folder = point_folder(Path(path), index)
        state = ("missing", "it was never started")
        if (folder / MANIFEST).exists():
            try:
                state = present_state(folder, read_manifest(folder))
            except InputError as error:
                state = ("failed", str(error))
        points.append(SweepPoint(index, grid_point(axes, index), folder, *state))
    return points


def declare_sweep(path: Path, axes: dict[str, list[Any]]) -> None:
    """Write the index, as each task of an array does. A new grid must keep the started points."""
    with writing(path):
        path.mkdir(parents=True, exist_ok=True)
    if (path / MANIFEST).exists():
        raise InputError(f"{path} holds a single run, not a sweep; choose another --output")
    if is_sweep(path):
        if list(stored_axes(path).items()) == list(axes.items()):
            return
        for point in open_sweep(path):
            kept = point.index < grid_size(axes) and point.values == grid_point(axes, point.index)
            if point.status != "missing" and not kept:
                raise InputError(
                    f"{point.path} was run with {point.values}, which this [sweep] does not have "
                    f"as point {point.index}; add values at the end of the first key only, "
                    "delete that folder, or choose another --output"
                )
    write_json(path / SWEEP_INDEX, {"axes": axes})
