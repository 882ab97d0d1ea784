"""A two-time function on its way to the store and back, and the same for the thermal state."""

import numpy as np

from qttnegf.contour.imaginary import ImaginaryAxis
from qttnegf.solvers.causal.equations.step import Edge
from qttnegf.solvers.causal.function import Function
from qttnegf.solvers.causal.history.archive import Block
from qttnegf.solvers.causal.history.rows import Slab
from qttnegf.solvers.causal.self_energy.real_space import Diagrams
from qttnegf.solvers.causal.stored.records import (
    basis_record,
    boson_names,
    by_point,
    read_series,
    read_trains,
    stored_frame,
    stored_rule,
    stretches,
    train_names,
)
from qttnegf.solvers.causal.strips import newest
from qttnegf.solvers.thermal.state import ThermalBoson, ThermalState
from qttnegf.store.snapshot import Record, Snapshot, Stored
from qttnegf.tt.tiles.matrix import layer
from qttnegf.tt.tiles.stack import TileStack


def function_snapshot(function: Function, truncation: float) -> Snapshot:
    """Its `shared` arrays say which rows each train holds, on a rank that has a point."""
    name, shared = function.name, {}
    counted = (
        {f"{name}.moments_panels": np.array(len(function.moments))} if function.moments else {}
    )
    # Every rank gives the same names, also one that has no points.
    names = [f"{name}.edge", f"{name}.corner", *train_names(name)]
    names += train_names(f"{name}_local") if function.has_average else []
    names += [f"{name}.moments"] if function.moments else []
    records: dict[str, Record] = {name: {} for name in names}
    if not function.stores:
        return Snapshot(counted, records | dict.fromkeys(basis_record(name, function.where), {}))
    for stored_as, points, history, _ in function.histories():
        slabs, archive = history.checkpoint(truncation), history.archive
        shared = {
            "archive": np.array([(x.first, x.height) for x in archive], int).reshape(-1, 2),
            "bands": np.array([(x.first, x.height) for x in slabs], int).reshape(-1, 2),
            "band_columns": np.array([slab.left for slab in slabs], int),
        }
        for component, record in enumerate(train_names(stored_as)):
            for place, point in enumerate(points):
                trains = [layer(slab.stack.trains[place], component) for slab in slabs]
                if component:  # it shares all cores but the first with the other
                    trains = [[head, *(x[:, :0] for x in cores)] for head, *cores in trains]
                trains += [block.trains[2 * place + component] for block in archive]
                records[record][point] = [core for train in trains for core in train]
    for group in function.groups:
        if group.edge:
            points, history = function.where.points[group.rows], group.history
            values = newest(group.edge.values, (history.end - history.shared_first) * history.size)
            records[f"{name}.edge"] |= by_point(points, values.astype(function.dtype))
            records[f"{name}.corner"] |= by_point(points, group.edge.corner)
    if function.moments:
        moments = np.stack(function.moments, axis=1)
        records[f"{name}.moments"] = by_point(function.where.points, moments)
    return Snapshot(shared | counted, records | basis_record(name, function.where))


def restore_function(
    function: Function, stored: Stored, panels: int, first: int, truncation: float
) -> None:
    for stored_as, points, history, dtype in function.histories():
        members = [
            stretches(stored.shared, [core.astype(dtype) for core in cores])
            for components in read_trains(stored, stored_as, points)
            for cores in components
        ]
        slabs, archive = [], []
        for parts in zip(*members, strict=True):
            (row, height, left, _), trains = parts[0], [part.cores for part in parts]
            if left is None:
                archive.append(Block(row, height, trains))
            else:
                pairs = (trains[at : at + 2] for at in range(0, len(trains), 2))
                stack = TileStack([history.joined(pair, truncation) for pair in pairs])
                slabs.append(Slab(row, height, stack, left))
        history.restore(archive, slabs, panels, first)
    for group in (group for group in function.groups if group.edge):
        mine = function.where.points[group.rows]
        edge, corner = (
            read_series(stored, f"{function.name}.{x}", mine) for x in ("edge", "corner")
        )
        group.edge = Edge(edge.astype(corner.dtype), corner)
    # Formats 1 and 2 have no moments, so that those of an extended run begin late.
    if kept := int(stored.shared.get(f"{function.name}.moments_panels", 0)):
        shape = kept, len(stored_rule(stored.shared).nodes) + 2, *(function.equation.entries,) * 2
        moments = read_series(stored, f"{function.name}.moments", function.where.points)
        function.moments = list(moments.reshape(-1, *shape).astype(function.dtype).swapaxes(0, 1))


def thermal_snapshot(state: ThermalState, diagrams: Diagrams) -> Snapshot:
    """What a later time needs. The slope and the dressing of a phonon only enter at t = 0."""
    frame = state.frame
    numbers = {"density": frame.density, "mu": frame.mu, "frame_energy": frame.energy}
    shared = {name: np.array(value) for name, value in numbers.items()}
    shared["initial_excess"] = frame.thermal.excess[0]
    shared |= {f"{name}.matsubara": values for name, values in state.local.items()}
    if state.axis is None:
        return Snapshot(shared, {})
    parts = {"green": (diagrams.electrons.points, state.green)}
    for name, (term, boson) in boson_names(diagrams.model).items():
        mine = slice(0 if term.local and diagrams.electrons.ranks.rank > 0 else None)
        parts[name] = diagrams.distributions[term].points[mine], state.bosons[boson].values[mine]
    records = {
        f"{name}.matsubara": by_point(points, values[:, 0, 0] if values.shape[1] == 1 else values)
        for name, (points, values) in parts.items()
    }
    return Snapshot(shared | {"imaginary_axis": state.axis.parameters}, records)


def stored_thermal_state(stored: Stored, diagrams: Diagrams) -> ThermalState:
    """The values at t = 0 are left as zeros, since those of a later time replace them."""
    shared, electrons = stored.shared, diagrams.electrons
    axis = ImaginaryAxis(*shared["imaginary_axis"]) if "imaginary_axis" in shared else None

    def values(name: str, points: np.ndarray, count: int) -> np.ndarray:
        if axis is None:
            return np.empty(0)
        return read_series(stored, f"{name}.matsubara", points).reshape(-1, count, count, len(axis))

    bosons = {}
    for name, (term, boson) in boson_names(diagrams.model).items() if axis else ():
        where = diagrams.distributions[term]
        bosons[boson] = ThermalBoson(values(name, where.points, where.species.flavours))
    count = electrons.species.flavours
    green = values("green", electrons.points, count)
    statistical = np.zeros((len(electrons.points), count, count), complex)
    amplitudes = shared["amplitudes"][-1, -1] if "amplitudes" in shared else np.empty(0, complex)
    frame = stored_frame(diagrams.model, shared)
    local = {name.split(".")[0]: shared[name] for name in shared if name.endswith(".matsubara")}
    return ThermalState(axis, green, bosons, statistical, amplitudes, frame, local=local)
