"""G or the boson at all of this rank's points, worked through in groups that fit the cache."""

from collections.abc import Callable, Iterator
from typing import Generic, TypeVar

import numpy as np

from qttnegf.parallel.ranks import Ranks
from qttnegf.solvers.causal.dyson import Propagating, Unscreened
from qttnegf.solvers.causal.real_space import Distribution
from qttnegf.solvers.causal.records import COMPONENTS, band_record, pack_bands, read_bands
from qttnegf.solvers.causal.start import Start
from qttnegf.store.snapshot import Record, Stored

Equation = TypeVar("Equation", bound=Unscreened)

_COMPLEX_POINTS_IN_A_GROUP = 16
_LOCAL = [0]


class Function(Generic[Equation]):
    """It also keeps the average over the zone, which local spectra need, on one rank."""

    def __init__(
        self,
        distribution: Distribution,
        start: Start,
        ranks: Ranks,
        equation: Callable[[np.ndarray, slice], Equation],
    ) -> None:
        self.species, self.ranks = distribution.species, ranks
        self.points, self.weights = distribution.points, distribution.weights
        self.dtype = start.settings.dtype(self.species)
        most = _COMPLEX_POINTS_IN_A_GROUP * (2 if self.species.real else 1)
        count = -(-len(self.points) // most)
        cuts = [len(self.points) * group // max(count, 1) for group in range(count + 1)]
        slices = [slice(*cuts[group : group + 2]) for group in range(count)]
        self.groups = [(rows, equation(self.points[rows], rows)) for rows in slices]
        self._keeper = ranks.size - 1 if self.species.name == "green" else 0
        self._local = Unscreened(start.history(), start.settings)

    def propagating(self) -> Iterator[tuple[slice, Propagating]]:
        return ((rows, eq) for rows, eq in self.groups if isinstance(eq, Propagating))

    def solve(self, kernel: np.ndarray, strip: np.ndarray) -> None:
        for rows, equation in self.groups:
            equation.solve(kernel[rows], strip[rows])

    def average(self, strip: np.ndarray) -> np.ndarray:
        """The strip of the zone average. All ranks call this together."""
        total = np.tensordot(self.weights.astype(strip.real.dtype), strip, 1)
        if self.species.partners is not None and not self.species.real:  # they add −conj
            return 1j * self.ranks.sum(total.imag)
        return self.ranks.sum(total)

    def close(self, strip: np.ndarray, average: np.ndarray) -> None:
        for rows, equation in self.groups:
            equation.close(strip[rows])
        if self.ranks.rank == self._keeper:
            self._local.close(average[None])

    def records(self) -> dict[str, Record]:
        name = self.species.name
        # Every rank gives the same names, also one that has no points.
        found: dict[str, Record] = {
            band_record(function, component): {}
            for function in (name, f"{name}_local")
            for component in range(len(COMPONENTS))
        }
        for function, points, equation in self._stored_parts():
            bands = equation.history.checkpoint()
            for component in range(len(COMPONENTS)):
                found[band_record(function, component)] |= pack_bands(bands, points, component)
        found[f"{name}.edge"], found[f"{name}.corner"] = {}, {}
        for rows, equation in self.propagating():
            for place, point in enumerate(self.points[rows].tolist()):
                found[f"{name}.edge"][point] = [equation.edge[place].astype(self.dtype)]
                found[f"{name}.corner"][point] = [equation.corner[place].copy()]
        return dict(sorted(found.items()))

    def restore(self, stored: Stored, panels: int) -> None:
        for function, points, part in self._stored_parts():
            part.history.restore(read_bands(stored, function, points, self.dtype), panels)
        for rows, equation in self.propagating():
            points = self.points[rows].tolist()
            edge, corner = (
                stored.read(f"{self.species.name}.{part}", points) for part in ("edge", "corner")
            )
            equation.corner = np.array([corner[point][0] for point in points])
            equation.edge = np.array([edge[point][0] for point in points], equation.corner.dtype)

    def _stored_parts(self) -> Iterator[tuple[str, list[int], Unscreened]]:
        for rows, equation in self.groups:
            yield self.species.name, self.points[rows].tolist(), equation
        if self.ranks.rank == self._keeper:
            yield f"{self.species.name}_local", _LOCAL, self._local
