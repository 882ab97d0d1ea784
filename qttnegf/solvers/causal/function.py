"""G or a boson at all of this rank's points, worked through in groups that fit the cache."""

from collections.abc import Callable, Iterator
from functools import cache
from typing import Generic, TypeVar

import numpy as np

from qttnegf.parallel.ranks import Ranks
from qttnegf.solvers.causal.distribution import Distribution
from qttnegf.solvers.causal.dyson import Dyson, Equation, Propagating
from qttnegf.solvers.causal.history import LEAF, History
from qttnegf.solvers.causal.panel import Panel, Quadrature
from qttnegf.solvers.causal.records import COMPONENTS, band_record, layout, pack, read_history
from qttnegf.solvers.causal.start import Start
from qttnegf.solvers.causal.strips import newest
from qttnegf.solvers.causal.window import Reach
from qttnegf.store.snapshot import Record, Stored
from qttnegf.system.species import FERMION

AnyEquation = TypeVar("AnyEquation", bound=Equation)

_COMPLEX_NUMBERS_IN_A_GROUP = 16  # for each pair of times; their strips then stay in the cache
_LOCAL = [0]
# Fitting costs as the square of the basis, and pays only for rows that are long against it.
_FEWEST_FITTED_COLUMNS, _COLUMNS_PER_TILE, _MOST_FITTED_TILES = 24, 5.0, 40
# Rows of a boson and of G are fitted so much more accurately than bands are truncated. The fit does
# not weight the edges of a tile, and the predictor of G amplifies its errors.
_FINER_FIT = 2, 8


class Function(Generic[AnyEquation]):
    """It also keeps the average over the zone, which local spectra need, on one rank."""

    def __init__(
        self,
        name: str,
        distribution: Distribution,
        start: Start,
        ranks: Ranks,
        equation: Callable[[slice], AnyEquation],
    ) -> None:
        self.name, self.distribution, self._start = name, distribution, start
        self.species, self.points = distribution.species, distribution.points
        species, settings = self.species, start.settings
        self.dtype = settings.real if species.real else settings.complex
        most = _COMPLEX_NUMBERS_IN_A_GROUP * (2 if species.real else 1) // species.flavours**2
        count = -(-len(self.points) // max(most, 1))
        cuts = [len(self.points) * group // max(count, 1) for group in range(count + 1)]
        slices = [slice(*cuts[group : group + 2]) for group in range(count)]
        self.groups = [(rows, equation(rows)) for rows in slices]
        # Every rank solves a local boson, and the first one stores it.
        self._stores = distribution.ranks is ranks or ranks.rank == 0
        self._has_average = len(species.zone) > 1
        keeper = ranks.size - 1 if species.statistics == FERMION else 0
        self._average = None
        if self._has_average and ranks.rank == keeper:
            self._average = History(
                settings.nodes, start.offset, settings.truncation, species.flavours
            )
        self._rows = self._chosen_for = 0
        self.layout: dict[str, np.ndarray] = {}
        """That of the last `records`, if this rank has a point, as the first always has."""
        self._average_dtype = self.dtype if species.flavours == 1 else settings.complex

    def propagating(self) -> Iterator[tuple[slice, Propagating]]:
        return ((rows, eq) for rows, eq in self.groups if isinstance(eq, Propagating))

    def kernel_sizes(self) -> np.ndarray:
        """As `Dyson.kernel_sizes`, over all points. All ranks call this together."""
        sizes = np.zeros(len(self._panel.edges) - 1)
        for own in (eq.kernel_sizes() for _, eq in self.groups if isinstance(eq, Dyson)):
            np.maximum(sizes[-len(own) :], own, out=sizes[-len(own) :])
        return self.distribution.ranks.max(sizes)

    def open(self, panel: Panel, reach: Reach) -> np.ndarray:
        """Prepare the equations, and give a strip of zeros."""

        @cache
        def quadrature(tiles: int) -> Quadrature:
            return self._start.quadrature(panel.reaching(tiles), self.species)

        self._panel, self.quadrature = panel, quadrature(reach.longest)
        self._reach = np.broadcast_to(reach.by_point, len(self.points))
        self._choose_fitting(panel)
        for rows, equation in self.groups:
            equation.open(quadrature(int(self._reach[rows].max())))
        shape = len(self.points), 2, self.quadrature.columns, self.quadrature.size
        return np.zeros(shape, self.dtype)

    def cut(self, strip: np.ndarray, rows: slice = slice(None)) -> None:
        """Zero the columns that these points have dropped, which others of a group may need."""
        dropped = strip.shape[2] - (self._reach[rows] + 1) * self.quadrature.size
        for point in np.flatnonzero(dropped > 0):
            strip[point, :, : dropped[point]] = 0

    def collision(self, kernel: np.ndarray, strip: np.ndarray) -> np.ndarray:
        """C_F(t,t) = 2i [K∗X]^<(t,t), complex, as (point, node, a, b)."""
        rule, flavours = self.quadrature, self.species.flavours
        collision = np.empty((len(strip), rule.panel.rule.order, flavours, flavours), complex)
        for rows, _ in self.groups:
            collision[rows] = self.species.parity * rule.equal_time(kernel[rows], strip[rows])
        return collision

    def average(self, strip: np.ndarray) -> np.ndarray | None:
        """All ranks call this together."""
        return self.distribution.average(strip) if self._has_average else None

    def close(self, strip: np.ndarray, average: np.ndarray | None, first: int) -> None:
        """Add the strip to the history, and move the run's window to the column `first`."""
        for rows, equation in self.groups:
            own = equation.own(strip[rows])
            self.cut(own, rows)  # a bubble is whole until now
            equation.close(own)
            equation.history.forget(first, self._panel.breaks)
            if isinstance(equation, Propagating):
                self.cut(equation.edge, rows)
        self._rows += 1
        if self._average and average is not None:
            real = not np.issubdtype(self._average_dtype, np.complexfloating)
            self._average.append_strip(average.real if real else average)
            self._average.forget(first, self._panel.breaks)

    def records(self) -> dict[str, Record]:
        name, basis = self.name, self.species.basis
        # Every rank gives the same names, also one that has no points.
        found: dict[str, Record] = {
            band_record(function, component): {}
            for function in (name, f"{name}_local")[: 1 + self._has_average]
            for component in range(len(COMPONENTS))
        }
        found |= {f"{name}.edge": {}, f"{name}.corner": {}}
        if basis is not None:
            rows = zip(self.points.tolist(), self.distribution.rows, strict=True)
            found[f"{name}.basis"] = {point: [basis[row]] for point, row in rows}
        for function, points, history, _ in self._histories() if self._stores else ():
            held = history.archive, history.checkpoint()
            self.layout = layout(*held)
            for component in range(len(COMPONENTS)):
                found[band_record(function, component)] |= pack(*held, points, component)
        for group, equation in self.propagating() if self._stores else ():
            history = equation.history
            edge = newest(equation.edge, (history.end - history.shared_first) * history.size)
            for place, point in enumerate(self.points[group].tolist()):
                found[f"{name}.edge"][point] = [edge[place].astype(self.dtype)]
                found[f"{name}.corner"][point] = [equation.corner[place].copy()]
        return dict(sorted(found.items()))

    def restore(self, stored: Stored, panels: int, first: int) -> None:
        self._rows = panels
        for function, points, history, dtype in self._histories():
            history.restore(*read_history(stored, function, points, dtype), panels, first)
        for rows, equation in self.propagating():
            points = self.points[rows].tolist()
            edge, corner = (stored.read(f"{self.name}.{x}", points) for x in ("edge", "corner"))
            equation.corner = np.array([corner[point][0] for point in points])
            equation.edge = np.array([edge[point][0] for point in points], equation.corner.dtype)

    def _choose_fitting(self, panel: Panel) -> None:
        """Rows are fitted while few tiles span them. All ranks choose alike, after each band."""
        histories, columns = [equation.history for _, equation in self.groups], len(panel.edges)
        if columns < _FEWEST_FITTED_COLUMNS or self._rows // LEAF == self._chosen_for:
            return
        self._chosen_for = self._rows // LEAF
        bonds = [len(t[-1]) for history in histories for t in history.bands[-1].stack.trains]
        total, count = self.distribution.ranks.sum([sum(bonds), len(bonds)])
        wanted = total / count <= min(_MOST_FITTED_TILES, columns / _COLUMNS_PER_TILE)
        for history in histories:
            history.fit_rows(wanted, _FINER_FIT[self.species.statistics == FERMION])

    def _histories(self) -> Iterator[tuple[str, list[int], History, type]]:
        for rows, equation in self.groups:
            yield self.name, self.points[rows].tolist(), equation.history, self.dtype
        if self._average:
            yield f"{self.name}_local", _LOCAL, self._average, self._average_dtype
