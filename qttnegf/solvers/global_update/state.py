"""The trains of one iterate, and the records that they are stored as."""

from collections.abc import Iterable
from dataclasses import dataclass

from qttnegf.contour.quantics import regridded
from qttnegf.solvers.global_update.system import Function, System
from qttnegf.store.reader import StoredCheckpoint
from qttnegf.store.snapshot import Record, Stored
from qttnegf.system import Problem
from qttnegf.tt.train import Train

THERMAL_NAMES = ("matsubara", "matsubara_kernel")


def two_time_names(problem: Problem) -> list[str]:
    """Without a coupling before t = 0, the imaginary axis does not act on the real one."""
    return ["spectral", "lesser", "mixed"] if problem.coupling.initial else ["spectral", "lesser"]


def part_names(problem: Problem) -> dict[str, list[str]]:
    both = two_time_names(problem)
    if problem.coupling.initial:
        both += THERMAL_NAMES
    return {
        "green": [*both, "occupation", "correlation"],
        "boson": [*both, "x_variance", "p_variance"] if problem.kind == "holstein" else both,
        "local": ["green_spectral", "green_lesser", "boson_spectral", "boson_lesser"],
    }


def stored_end(stored: Stored) -> float:
    """The length of the stored contour. In format 1 it is always the whole one."""
    if "t_end" in stored.shared:
        return float(stored.shared["t_end"])
    assert isinstance(stored, StoredCheckpoint)  # only a file can be of an older format
    return stored.t_max


def read_trains(stored: Stored, name: str, points: Iterable[int]) -> dict[int, Train]:
    """Records are complex, and a train that was real becomes so again."""
    return {
        point: Train(cores if any(c.imag.any() for c in cores) else (c.real.copy() for c in cores))
        for point, cores in stored.read(name, points).items()
    }


@dataclass(frozen=True)
class State:
    t_end: float
    """The length of the real-time axis that the trains are on."""
    density: float
    green: Function
    boson: Function
    local: Function
    """The zone averages, as point 0 of the rank that holds the origin."""

    def updated(self, green: Function, boson: Function, density: float | None = None) -> "State":
        """This state with some parts replaced."""

        def merged(old: Function, new: Function) -> Function:
            return {point: old.get(point, {}) | new.get(point, {}) for point in old | new}

        density = self.density if density is None else density
        green, boson = merged(self.green, green), merged(self.boson, boson)
        return State(self.t_end, density, green, boson, self.local)

    def thermal_part(self, t_end: float) -> "State":
        green, boson = (
            {p: {n: parts[n] for n in THERMAL_NAMES if n in parts} for p, parts in f.items()}
            for f in (self.green, self.boson)
        )
        return State(t_end, self.density, green, boson, {})

    def records(self, problem: Problem) -> dict[str, Record]:
        return {
            f"{group}.{name}": {
                point: [core.astype(complex, copy=False) for core in parts[name].cores]
                for point, parts in getattr(self, group).items()
            }
            for group, names in part_names(problem).items()
            for name in names
        }

    @classmethod
    def read(cls, stored: Stored, system: System) -> "State":
        """This rank's share of a stored state, on the system's grid."""
        mine = {
            "green": system.electrons.mine,
            "boson": system.bosons.mine,
            "local": [0] if system.ranks.rank == 0 else [],
        }
        groups: dict[str, Function] = {}
        for group, names in part_names(system.problem).items():
            groups[group] = {point: {} for point in mine[group]}
            for name in names:
                for point, train in read_trains(stored, f"{group}.{name}", mine[group]).items():
                    groups[group][point][name] = regridded(train, system.time.bits)
        return cls(stored_end(stored), float(stored.shared["density"]), **groups)
