"""What passes between a solver and the store."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np

Record = dict[int, list[np.ndarray]]
"""For each point of the zone, a list of arrays, such as the cores of a train.

Shapes and counts may differ from point to point. All arrays of a record have one dtype.
"""


@dataclass(frozen=True)
class Snapshot:
    """The whole state of a solver. Names are plain words that may hold underscores and dots."""

    shared: dict[str, np.ndarray]
    """The same on every rank."""
    records: dict[str, Record]
    """The same names on every rank, each with that rank's points, which may be none."""

    def read(self, name: str, points: Iterable[int], hollow: bool = False) -> Record:
        """As `Stored.read`, for this rank's own points."""
        return {point: self.records[name][point] for point in points}


class Stored(Protocol):
    """A snapshot as it is read back, on any number of ranks."""

    @property
    def shared(self) -> Mapping[str, np.ndarray]: ...

    def read(self, name: str, points: Iterable[int], hollow: bool = False) -> Record:
        """These points of one record, whichever rank wrote them.

        Of `hollow` arrays only the shapes and the type are true, which spares reading the values.
        """
        ...
