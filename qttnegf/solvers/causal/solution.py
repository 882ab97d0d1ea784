"""A stored causal run, read at any times."""

from collections.abc import Callable
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.polynomial import legendre

from qttnegf.contour.panels import gauss_rule
from qttnegf.deck import Deck
from qttnegf.model import MeanField
from qttnegf.solvers.base import Compression, EqualTime, TwoTime
from qttnegf.solvers.causal.records import COMPONENTS, band_record, split_bands
from qttnegf.solvers.causal.species import SIGNS, bosons, electrons
from qttnegf.store.snapshot import Stored
from qttnegf.tt.tiles import Cores, tile_coefficients


class CausalSolution:
    def __init__(self, deck: Deck, stored: Stored) -> None:
        self._problem, self._stored, self._shared = deck.problem(), stored, stored.shared
        self._edges = self._shared["edges"]
        self.rule = gauss_rule(self._shared["correlation"].shape[1])
        reached = float(self._edges[-1])
        self.t_end = deck.solver.t_max if reached >= deck.solver.t_max * (1 - 1e-12) else reached
        self.density = float(self._shared["density"])
        self.edges = np.append(self._edges[self._edges < self.t_end * (1 - 1e-12)], self.t_end)
        self._species = {"green": electrons(self._problem), "boson": bosons(self._problem)}

    def equal_time(self, times: np.ndarray) -> EqualTime:
        panels, at_nodes = self.rule.locate(self._edges, times)
        correlation = (self._shared["correlation"][panels] * at_nodes).sum(axis=1)
        # The other series are known at both ends of a panel as well.
        known = np.concatenate([[0], self.rule.nodes, [1]])
        wanted = (times - self._edges[panels]) / np.diff(self._edges)[panels]
        at_known, at_wanted = (
            legendre.legvander(2 * x - 1, len(known) - 1) for x in (known, wanted)
        )
        weights = at_wanted @ np.linalg.inv(at_known)
        occupations = np.empty((len(times), len(self._problem.zone)))
        for panel in np.unique(panels):
            occupations[panels == panel] = weights[panels == panel] @ self._occupations[:, panel].T
        if self._problem.kind != "holstein":
            return EqualTime(occupations, correlation)
        position, momentum = np.einsum("tan,tn->at", self._shared["variances"][panels], weights)
        return EqualTime(occupations, correlation, position, momentum)

    def two_time(self, function: Literal["green", "boson"], point: int) -> TwoTime:
        species = self._species[function]
        if species.partners is None or point in species.points:
            return self._sampler(function, function, point, mirrored=False)
        solved = species.points[species.partners == point][0]
        return self._sampler(function, function, solved, mirrored=function == "green")

    def local(self, function: Literal["green", "boson"]) -> TwoTime:
        return self._sampler(function, f"{function}_local", 0, mirrored=False)

    def compression(self) -> dict[str, Compression]:
        nodes = (len(self._edges) - 1) * self.rule.order
        columns = nodes + int(self._shared["imaginary_tiles"]) * self.rule.order
        dense_bytes = 16.0 * len(self._problem.zone) * nodes * columns
        found = {}
        for function, species in self._species.items():
            for component in range(len(COMPONENTS)):
                name, bonds, sizes = band_record(function, component), [], []
                for points in np.array_split(species.points, len(species.points) // 64 + 1):
                    record = self._stored.read(name, points.tolist())
                    bonds += [max(core.shape[0] for core in record[k]) for k in points.tolist()]
                    sizes += [sum(core.nbytes for core in record[k]) for k in points.tolist()]
                found[name] = Compression(
                    species.points, np.array(bonds), np.array(sizes), dense_bytes
                )
        return found

    def convergence(self) -> dict[str, np.ndarray]:
        return {
            "t": self._edges[1:],
            "error": self._shared["change"],
            "iterations": self._shared["iterations"],
            "width": np.diff(self._edges),
            "interpolation_error": self._shared["unresolved"],
        }

    @cached_property
    def _occupations(self) -> np.ndarray:
        """n as (point, panel, time) for the whole irreducible zone."""
        species = self._species["green"]
        record = self._stored.read("occupations", species.points.tolist())
        solved = np.array([record[point][0] for point in species.points.tolist()])
        values = np.empty((len(self._problem.zone), *solved.shape[1:]))
        if species.partners is not None:
            values[species.partners] = 1 - solved
        values[species.points] = solved
        return values

    def _sampler(self, function: str, record: str, point: int, mirrored: bool) -> TwoTime:
        point = int(point)
        triangles = [
            _Triangle(self._stored, self._stored.read(band_record(record, c), [point])[point])
            for c in range(len(COMPONENTS))
        ]
        phase = MeanField(self._problem, self.density).phase if function == "green" else None
        return _Sampler(triangles, mirrored, phase)


class _Triangle:
    """The stored lower triangle of one component."""

    def __init__(self, stored: Stored, cores: Cores) -> None:
        self._edges, self._layout = stored.shared["edges"], stored.shared["bands"]
        self._offset = int(stored.shared["imaginary_tiles"])
        self._rule = gauss_rule(stored.shared["correlation"].shape[1])
        self._trains = split_bands(cores, self._layout)

    def __call__(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        row_panels, row_weights = self._rule.locate(self._edges, rows)
        column_panels, column_weights = self._rule.locate(self._edges, columns)
        values, p = np.zeros((len(rows), len(columns)), complex), self._rule.order
        for (first, height), train in zip(self._layout, self._trains, strict=True):
            panels = np.unique(row_panels[(row_panels >= first) & (row_panels < first + height)])
            coefficients = tile_coefficients(train[:-1]) if len(panels) else train[0]
            for panel in panels:
                here, before = row_panels == panel, column_panels <= panel
                needed, which = np.unique(column_panels[before], return_inverse=True)
                tiles = coefficients[panel - first, self._offset + needed] @ train[-1][:, :, 0]
                at_columns = column_weights[before, None] @ tiles.reshape(-1, p, p)[which]
                values[np.ix_(here, before)] = row_weights[here] @ at_columns[:, 0].T
        return values

    def pairs(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        row_panels, row_weights = self._rule.locate(self._edges, rows)
        column_panels, column_weights = self._rule.locate(self._edges, columns)
        values, p = np.zeros(len(rows), complex), self._rule.order
        for (first, height), train in zip(self._layout, self._trains, strict=True):
            here = (row_panels >= np.maximum(first, column_panels)) & (row_panels < first + height)
            if here.any():
                places = row_panels[here] - first, self._offset + column_panels[here]
                tiles = tile_coefficients(train[:-1])[places] @ train[-1][:, :, 0]
                at_columns = column_weights[here, None] @ tiles.reshape(-1, p, p)
                values[here] = (row_weights[here] * at_columns[:, 0]).sum(axis=1)
        return values


class _Sampler:
    def __init__(
        self,
        triangles: list[_Triangle],
        mirrored: bool,
        phase: Callable[[np.ndarray], np.ndarray] | None,
    ) -> None:
        self._triangles, self._mirrored, self._phase = triangles, mirrored, phase

    def sample(self, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        halves = []
        for triangle in self._triangles:
            lower = triangle(rows, columns)
            upper = lower if np.array_equal(rows, columns) else triangle(columns, rows)
            halves.append((lower, upper.T))
        return self._joined(halves, rows[:, None], columns)

    def pairs(self, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The diagonal of `sample`."""
        halves = [
            (half.pairs(rows, columns), half.pairs(columns, rows)) for half in self._triangles
        ]
        return self._joined(halves, rows, columns)

    def _joined(
        self, halves: list[tuple[np.ndarray, np.ndarray]], t: np.ndarray, tp: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        components = []
        for sign, (lower, upper) in zip(SIGNS, halves, strict=True):
            values = lower + sign * upper.conj()
            components.append(-values.conj() if self._mirrored else values)
        spectral, statistical = components
        lesser = (-1j * statistical - spectral) / 2
        if self._phase is None:
            return spectral, lesser
        gauge = np.exp(-1j * self._phase(t)) * np.exp(1j * self._phase(tp))
        return spectral * gauge, lesser * gauge
