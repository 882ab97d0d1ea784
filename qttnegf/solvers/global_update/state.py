"""The trains of one iterate, and the records that they are stored as."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from qttnegf.contour.quantics import Axis, lengthened, regridded, rows_lengthened
from qttnegf.solvers.global_update.history import Stretches
from qttnegf.solvers.global_update.patch import Patch
from qttnegf.solvers.global_update.propagation import Edge
from qttnegf.solvers.global_update.system import Function, System
from qttnegf.solvers.global_update.workload import send
from qttnegf.store.reader import StoredCheckpoint
from qttnegf.store.snapshot import Record, Stored
from qttnegf.system import Problem
from qttnegf.tt.train import Train

THERMAL_NAMES = ("matsubara", "matsubara_kernel")


def two_time_names(problem: Problem) -> list[str]:
    """Without a coupling before t = 0, the imaginary axis does not act on the real one."""
    return ["spectral", "lesser", "mixed"] if problem.coupling.initial else ["spectral", "lesser"]


def _strip_names(problem: Problem) -> dict[str, list[str]]:
    both = two_time_names(problem)
    return {
        "green": [*both, "occupation", "correlation"],
        "boson": [*both, "x_variance", "p_variance"] if problem.kind == "holstein" else both,
        "local": ["green_spectral", "green_lesser", "boson_spectral", "boson_lesser"],
    }


def _edge_names(problem: Problem) -> list[str]:
    return ["retarded", "earlier", *two_time_names(problem)[2:]]


def record_name(number: int, name: str) -> str:
    """Of a patch's record. The first has no prefix, as in the formats that have no other."""
    return f"patch{number}.{name}" if number else name


def stored_end(stored: Stored) -> float:
    """The last time that has been iterated. In format 1 it is always t_max."""
    if "t_end" in stored.shared:
        return float(stored.shared["t_end"])
    assert isinstance(stored, StoredCheckpoint)  # only a file can be of an older format
    return stored.t_max


def stored_patches(stored: Stored) -> list[Patch]:
    """The last is the open one. Formats 1 and 2 have one patch, which is their whole axis."""
    shared = stored.shared
    if "patches" in shared:
        axis = Axis(float(shared["length"]), int(shared["bits"]))
        return [Patch(axis, *numbers) for numbers in np.asarray(shared["patches"]).tolist()]
    return [Patch(Axis(stored_end(stored), int(shared["bits"])))]


def read_trains(stored: Stored, name: str, points: Iterable[int]) -> dict[int, Train]:
    """Records are complex, and a train that was real becomes so again."""
    return {
        point: Train(cores if any(c.imag.any() for c in cores) else (c.real.copy() for c in cores))
        for point, cores in stored.read(name, points).items()
    }


@dataclass(frozen=True)
class State:
    """The strips of the open patch at this rank's points, with the imaginary axis among them."""

    patch: Patch
    density: float
    green: Function
    boson: Function
    local: Function
    """The zone averages, as point 0 of the rank that holds the origin."""
    frozen: tuple[State, ...] = ()
    """The patches before it, at the points that this rank had when they froze."""
    histories: Mapping[str, dict[int, Stretches]] = field(default_factory=dict)
    """The same at the points that it solves now, for "green" and for a "boson" with a memory."""
    edges: Mapping[str, dict[int, Edge]] = field(default_factory=dict)
    """At their end, for "green" and for a "boson" that propagates."""

    def history(self, group: str, point: int) -> tuple[Stretches, Edge | None]:
        return self.histories.get(group, {}).get(point, ()), self.edges.get(group, {}).get(point)

    def updated(self, green: Function, boson: Function, density: float | None = None) -> State:
        """This state with some parts replaced."""

        def merged(old: Function, new: Function) -> Function:
            return {point: old.get(point, {}) | new.get(point, {}) for point in old | new}

        density = self.density if density is None else density
        green, boson = merged(self.green, green), merged(self.boson, boson)
        return replace(self, density=density, green=green, boson=boson)

    def thermal_part(self) -> State:
        """This state with nothing on its open patch."""
        green, boson = (
            {p: {n: parts[n] for n in THERMAL_NAMES if n in parts} for p, parts in f.items()}
            for f in (self.green, self.boson)
        )
        return replace(self, green=green, boson=boson, local={})

    def moved(self, system: System) -> State:
        """This state after the points were dealt anew."""
        ranks, dealt = system.ranks, system.with_history
        return replace(
            self,
            green=send(ranks, self.green, system.electrons.points),
            boson=send(ranks, self.boson, system.bosons.points),
            histories={g: send(ranks, h, dealt[g].points) for g, h in self.histories.items()},
            edges={g: send(ranks, edges, dealt[g].points) for g, edges in self.edges.items()},
        )

    def shared(self) -> dict[str, np.ndarray]:
        patches = [(strips.patch.level, strips.patch.index) for strips in (*self.frozen, self)]
        return {
            "density": np.array(self.density),
            "length": np.array(self.patch.axis.length),
            "bits": np.array(self.patch.axis.bits),
            "patches": np.array(patches),
        }

    def records(self, problem: Problem) -> dict[str, Record]:
        def record(function: Function, name: str) -> Record:
            return {point: _complex(parts[name].cores) for point, parts in function.items()}

        records = {
            record_name(number, f"{group}.{name}"): record(getattr(strips, group), name)
            for number, strips in enumerate((*self.frozen, self))
            for group, names in _strip_names(problem).items()
            for name in names
        }
        for name in THERMAL_NAMES if problem.coupling.initial else ():
            records[f"green.{name}"] = record(self.green, name)
            records[f"boson.{name}"] = record(self.boson, name)
        for group, edges in self.edges.items():
            records[f"{group}.edge"] = {}
            for point, edge in edges.items():
                trains = (row[name] for row in edge.amplitudes for name in _edge_names(problem))
                arrays = [edge.lesser, *(core for train in trains for core in train.cores)]
                records[f"{group}.edge"][point] = _complex(arrays)
        return records

    @classmethod
    def read(cls, stored: Stored, system: System, count: int) -> State:
        """This rank's share of a stored state, up to its patch number `count`, which is open.

        The system's real axis is the stored one, doubled any number of times.
        """
        problem, time, patches = system.problem, system.time, stored_patches(stored)
        old = patches[0].axis
        doublings = round(np.log2(time.length / old.length))
        patches = [Patch(time, p.level + doublings, p.index) for p in patches[:count]]

        def carried(train: Train, name: str) -> Train:
            if name in THERMAL_NAMES or (name == "mixed" and train.legs[0] == 2):
                return regridded(train, time.bits)
            longer = rows_lengthened if name == "mixed" else lengthened
            return regridded(longer(train, doublings), time.bits)

        mine = {
            "green": system.electrons.mine,
            "boson": system.bosons.mine,
            "local": [0] if system.ranks.rank == 0 else [],
        }

        def function(number: int, group: str, names: Iterable[str]) -> Function:
            parts: Function = {point: {} for point in mine[group]}
            for name in names:
                record = record_name(number, f"{group}.{name}")
                for point, train in read_trains(stored, record, mine[group]).items():
                    parts[point][name] = carried(train, name)
            return parts

        def edge(lesser: np.ndarray, *cores: np.ndarray) -> Edge:
            trains = (Train(cores[at : at + old.bits]) for at in range(0, len(cores), old.bits))
            names = _edge_names(problem)
            return Edge([{n: carried(next(trains), n) for n in names} for _ in lesser], lesser)

        def strips(number: int, patch: Patch) -> State:
            green, boson, local = (
                function(number, *item) for item in _strip_names(problem).items()
            )
            return cls(patch, float(stored.shared["density"]), green, boson, local)

        *frozen, state = (strips(number, patch) for number, patch in enumerate(patches))
        if problem.coupling.initial:
            green, boson = (function(0, group, THERMAL_NAMES) for group in ("green", "boson"))
            state = state.updated(green, boson)
        edges = {
            group: {p: edge(*arrays) for p, arrays in stored.read(f"{group}.edge", at.mine).items()}
            for group, at in (system.with_edges if frozen else {}).items()
        }
        return replace(state, frozen=tuple(frozen), edges=edges)


def _complex(arrays: Iterable[np.ndarray]) -> list[np.ndarray]:
    return [array.astype(complex, copy=False) for array in arrays]
