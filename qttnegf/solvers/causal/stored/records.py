"""The names and layout of what the causal solver stores; docs/format.md describes them."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from qttnegf.approximations.frame import Frame
from qttnegf.approximations.model import Model
from qttnegf.contour.panels import PanelRule, gauss_rule
from qttnegf.parallel.points import Points
from qttnegf.store.snapshot import Record, Stored
from qttnegf.terms.base import Boson, Diagram
from qttnegf.tt.tiles.matrix import Cores

COMPONENTS = ("spectral", "statistical")
_RULE = ("nodes", "weights", "functions", "next_term")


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


def rule_arrays(rule: PanelRule) -> dict[str, np.ndarray]:
    return {f"rule.{name}": getattr(rule, name) for name in _RULE}


def stored_rule(shared: Mapping[str, np.ndarray]) -> PanelRule:
    """Formats 1 and 2 have Gauss-Legendre panels."""
    if "rule.nodes" not in shared:
        return gauss_rule(shared["correlation"].shape[1])
    return PanelRule(*(shared[f"rule.{name}"] for name in _RULE))


def train_names(function: str) -> list[str]:
    return [f"{function}.{component}" for component in COMPONENTS]


def read_trains(stored: Stored, function: str, points: list[int]) -> list[tuple[Cores, Cores]]:
    """For each point, the cores of both components. An empty one is that of the first."""
    first, second = (stored.read(name, points) for name in train_names(function))
    return [
        (first[k], [own if own.size else x for x, own in zip(first[k], second[k], strict=True)])
        for k in points
    ]


def by_point(points: np.ndarray, values: np.ndarray) -> Record:
    """A record with one array for each point."""
    return {point: [own] for point, own in zip(points.tolist(), values, strict=True)}


def read_series(stored: Stored, name: str, points: np.ndarray) -> np.ndarray:
    """The inverse of `by_point`."""
    record = stored.read(name, points.tolist())
    return np.array([record[point][0] for point in points.tolist()])


def basis_record(function: str, where: Points) -> dict[str, Record]:
    basis = where.species.basis
    return {} if basis is None else {f"{function}.basis": by_point(where.points, basis[where.rows])}


class Stretch(NamedTuple):
    """Some rows of one component at one point, as they are stored."""

    first: int
    height: int
    left: int | None
    """The first column of a slab; None for a block of the archive."""
    cores: Cores


def stretches(shared: Mapping[str, np.ndarray], cores: Cores) -> Iterator[Stretch]:
    """The slabs and then the archive. Format 1 has no archive, and its slabs begin in column 0."""
    slabs, done = shared["bands"].tolist(), 0
    lefts = shared.get("band_columns", np.zeros(len(slabs), int)).tolist()
    blocks = shared.get("archive", np.empty(0)).tolist()
    for (first, height), left in zip(slabs + blocks, lefts + [None] * len(blocks), strict=True):
        count = 3 if left is None else height.bit_length() + 1
        yield Stretch(first, height, left, cores[done : done + count])
        done += count
