"""A two-time function at this rank's points, with its finished rows."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from qttnegf.parallel.ranks import Ranks
from qttnegf.solvers.causal.equations.base import Equation
from qttnegf.solvers.causal.equations.open_rows import OpenRows
from qttnegf.solvers.causal.equations.quadrature import Quadrature
from qttnegf.solvers.causal.equations.step import Edge, Step
from qttnegf.solvers.causal.history.rows import History
from qttnegf.solvers.causal.history.window import Reach
from qttnegf.solvers.causal.panel import Panel
from qttnegf.solvers.causal.start import Start
from qttnegf.solvers.causal.strips import as_held, newest
from qttnegf.system.species import FERMION

# Points are solved in groups with so many real numbers in a tile, which share the cost of Python
# and still fit the cache.
_NUMBERS_IN_A_GROUP = 2**13


@dataclass
class Group:
    rows: slice
    """Its places among this rank's points."""
    history: History
    convolution: np.ndarray | None
    edge: Edge | None


class Function:
    """It also keeps the average over the zone, which local spectra need, on one rank."""

    def __init__(self, name: str, equation: Equation, start: Start, ranks: Ranks) -> None:
        self.name, self.equation, self.where = name, equation, equation.where
        species, settings, points = equation.species, start.settings, len(equation.where.points)
        self.dtype, self._truncation = settings.precision(species), settings.truncation
        self._imaginary = equation.imaginary_weights(start)
        tile = (settings.nodes * species.flavours) ** 2 * (1 if species.real else 2)
        count = -(-points // max(_NUMBERS_IN_A_GROUP // tile, 1))
        self.groups = [
            Group(
                rows,
                History(settings.rule, start.offset, species.flavours, species.parity),
                equation.convolution(start, rows),
                equation.first_edge(start, rows),
            )
            for rows in (
                slice(points * n // count, points * (n + 1) // count) for n in range(count)
            )
        ]
        self.stores = self.where.ranks is ranks or ranks.rank == 0
        """Every rank solves a local function, and the first one stores it."""
        self.moments: list[np.ndarray] = []
        """For each panel ⟨y y†⟩ as `advance` gives it, if the equation keeps that."""
        self.has_average = equation.has_momenta and len(species.zone) > 1
        self._keeper = ranks.size - 1 if species.statistics == FERMION else 0
        keeps = self.has_average and ranks.rank == self._keeper
        self._average = History(settings.rule, start.offset, species.flavours) if keeps else None
        self._average_dtype = np.result_type(self.dtype, *[np.complex64] * (species.flavours > 1))

    def open(self, panel: Panel, reach: Reach, free: np.ndarray | None = None) -> OpenRows:
        """With a strip of zeros. `free` is as for `Equation.step`."""

        @cache
        def quadrature(tiles: int) -> Quadrature:
            return Quadrature(panel.reaching(tiles), self.equation.species, self._imaginary)

        by_point, steps = np.broadcast_to(reach.by_point, len(self.where.points)), []
        for group in self.groups:
            rule, history = quadrature(int(by_point[group.rows].max())), group.history
            history.narrow(history.end - rule.past // rule.size)
            edge = group.edge and Edge(newest(group.edge.values, rule.past), group.edge.corner)
            plain = Step(history, rule, group.convolution)
            steps.append((group.rows, self.equation.step(plain, group.rows, edge, free)))
        rule = quadrature(reach.longest)
        strip = np.zeros((len(by_point), 2, rule.columns, rule.size), self.dtype)
        return OpenRows(strip, rule, by_point, steps)

    @property
    def corner(self) -> np.ndarray:
        """That of the edge, at all of this rank's points."""
        corners = [group.edge.corner for group in self.groups if group.edge]
        return np.concatenate(corners or [np.empty((0, 2, *(self.equation.entries,) * 2))])

    def advance(self, rows: OpenRows, local: np.ndarray | None = None) -> np.ndarray:
        """Move the edge to the panel's end, and give ⟨y y†⟩ as (point, time, entry, entry).

        `local` is δh(t) F(t,t), as the function is held.
        """
        times, entries = rows.quadrature.panel.rule.order + 2, self.equation.entries
        moments = np.empty((len(rows.strip), times, entries, entries), complex)
        for group, (at, step, solution) in zip(self.groups, rows.propagated(), strict=False):
            assert rows.kernel
            group.edge, moments[at] = step.close(
                rows.own(at, step), rows.kernel(at), solution, 0.0 if local is None else local[at]
            )
            rows.cut(group.edge.values, at)
        if self.equation.keeps_moments:
            self.moments.append(as_held(moments, self.equation.species).astype(self.dtype))
        return moments

    def average(self, strip: np.ndarray) -> np.ndarray | None:
        """That over the zone, on the rank that keeps it. All ranks call this together."""
        if not self.has_average:
            return None
        own = self.where.share_of_average(strip)
        real = not np.issubdtype(self._average_dtype, np.complexfloating)
        return self.where.ranks.sum_on(
            self._keeper, np.ascontiguousarray(own.real) if real else own
        )

    def append(
        self, strip: np.ndarray, average: np.ndarray | None, panel: Panel, first: int
    ) -> None:
        """Take over the strips, and move the run's window to the column `first`."""
        rows = [(group.history, strip[group.rows]) for group in self.groups]
        rows += [(self._average, average)] if self._average and average is not None else []
        for history, values in rows:
            history.append_strip(values, panel.budget.truncation)
            # Nothing is computed from the archive, so its error need not fall with time.
            history.forget(first, self._truncation, panel.breaks)

    def histories(self) -> Iterator[tuple[str, list[int], History, np.dtype]]:
        """Each with its name in the store, its points and its type."""
        for group in self.groups:
            yield self.name, self.where.points[group.rows].tolist(), group.history, self.dtype
        if self._average:
            yield f"{self.name}_local", [0], self._average, self._average_dtype
