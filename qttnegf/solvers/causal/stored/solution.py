"""A stored causal run, read at any times."""

from functools import cached_property

import numpy as np

from qttnegf.approximations import model_of
from qttnegf.contour.panels import place_in_panels
from qttnegf.deck import Deck
from qttnegf.solvers.base import Compression, EqualTime, Sampler, Tail
from qttnegf.solvers.causal.stored.records import (
    boson_names,
    correlation_name,
    read_series,
    read_trains,
    stored_frame,
    stored_rule,
    train_names,
)
from qttnegf.solvers.causal.stored.samplers import CoherentSampler, Phase, TrainSampler
from qttnegf.store.snapshot import Stored
from qttnegf.system.species import Images, Species
from qttnegf.terms.base import Boson


class CausalSolution:
    def __init__(self, deck: Deck, stored: Stored) -> None:
        self._model, self._stored, self._shared = model_of(deck.problem()), stored, stored.shared
        self._edges, self._electrons = self._shared["edges"], self._model.problem.electrons
        self.rule = stored_rule(self._shared)
        reached = float(self._edges[-1])
        self.t_end = deck.solver.t_max if reached >= deck.solver.t_max * (1 - 1e-12) else reached
        self.tail = Tail(*self._shared.get("memory_tail", ()))
        self.frame = stored_frame(self._model, self._shared)
        self.edges = np.append(self._edges[self._edges < self.t_end * (1 - 1e-12)], self.t_end)

    def equal_time(self, times: np.ndarray) -> EqualTime:
        model, (panels, at_nodes) = self._model, self.rule.locate(self._edges, times)
        correlations = {
            name: (self._shared[correlation_name(model, name)][panels] * at_nodes).sum(axis=1)
            for name in model.measured
        }
        statistical = self._on_zone(self._between_ends(self._statistical, times))
        density_matrix = (np.eye(self._electrons.flavours) - statistical) / 2
        variances = self._between_ends(self._shared["variances"].swapaxes(1, 2), times)
        amplitudes = np.empty((len(times), 0), complex)
        if model.is_uniform:
            amplitudes = self.frame.uniform_state(times).amplitudes
        elif "amplitudes" in self._shared:
            amplitudes = self._between_ends(self._shared["amplitudes"], times)
        energies = self._shared.get("variances.energy")
        if energies is not None:
            energies = self._between_ends(energies.swapaxes(1, 2), times)
        return EqualTime(density_matrix, correlations, amplitudes, variances, energies)

    @property
    def phonons_from(self) -> float:
        name = self._function(self._model.phonon)[0]
        kept = int(self._shared.get(f"{name}.moments_panels", 0))
        return float(self._edges[-1 - kept]) if kept else np.inf

    def phonon_moments(self, times: np.ndarray, indices: np.ndarray) -> np.ndarray:
        name, species, _ = self._function(self._model.phonon)
        first = int(np.searchsorted(self._edges, self.phonons_from))
        image = species.images(indices)
        rows, places = np.unique(image.rows, return_inverse=True)
        image = image.restricted(np.ones(len(places), bool), places)
        series = np.moveaxis(
            read_series(self._stored, f"{name}.moments", species.points[rows]), 0, 2
        )
        held = self._between_ends(series, times, first).astype(complex) / 2
        # Symmetry acts on each of the blocks XX, XP, PX and PP as on the statistical part of D.
        count = species.flavours
        blocks = held.reshape(len(times), len(rows), 2, count, 2, count).transpose(1, 3, 5, 0, 2, 4)
        found = image(np.ascontiguousarray(blocks)).transpose(3, 0, 4, 1, 5, 2)
        return found.reshape(len(times), len(places), 2 * count, 2 * count)

    def two_time(self, boson: Boson | None, point: int | None, weights: np.ndarray) -> Sampler:
        name, species, phase = self._function(boson)
        if not self._model.diagrams:
            return self._coherent(point, weights)
        if len(species.zone) == 1:
            point = 0
        if point is None:
            image = Images(np.zeros(1, int), np.zeros(1, bool), None, species.statistics, 1)
            name, source = f"{name}_local", 0
        else:
            image = species.images(species.zone.indices[[point]])
            source = int(species.points[image.rows[0]])
        cores = list(read_trains(self._stored, name, [source])[0])
        return TrainSampler(self._shared, cores, weights, image, phase)

    def compression(self) -> dict[str, Compression]:
        nodes = (len(self._edges) - 1) * self.rule.order
        columns = nodes + int(self._shared["imaginary_tiles"]) * self.rule.order
        found = {}
        for boson in (None, *(boson for _, boson in self._model.bosons)):
            function, species, _ = self._function(boson)
            dense_bytes = 16.0 * len(species.zone) * species.flavours**2 * nodes * columns
            for name in train_names(function) if self._model.diagrams else ["green.evolution"]:
                bonds, sizes = [], []
                for cores in self._stored.read(name, species.points.tolist(), hollow=True).values():
                    largest = max(len(core) for core in cores)
                    bonds.append(largest if self._model.diagrams else species.flavours)
                    sizes.append(sum(core.nbytes for core in cores))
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

    def _function(self, boson: Boson | None) -> tuple[str, Species, Phase]:
        """The name in the store, the species, and the phase that the stored function lacks."""
        for name, (term, found) in boson_names(self._model).items():
            if found is boson:
                pairs = term.polarization_kind == "pair"
                phase = (lambda times: 2 * self.frame.phase(times)) if pairs else None
                return name, self._model.species(term), phase
        return "green", self._electrons, self.frame.phase

    def _between_ends(self, series: np.ndarray, times: np.ndarray, first: int = 0) -> np.ndarray:
        """(time, …) from values (panel, time, …) at the start, nodes and end of each panel from
        the `first` on."""
        panels, places = place_in_panels(self._edges[first:], times)
        weights = self.rule.interpolation_with_ends(places)
        values = np.empty((len(times), *series.shape[2:]), series.dtype)
        for panel in np.unique(panels):
            values[panels == panel] = np.tensordot(weights[panels == panel], series[panel], 1)
        return values

    def _on_zone(self, values: np.ndarray, image: Images | None = None) -> np.ndarray:
        """A component of G as (time, k, a, b), from T†XT at the solved points."""
        held = np.ascontiguousarray(np.moveaxis(values, 0, 3))
        held = held if self._electrons.unit == 1 else held / self._electrons.unit
        return np.moveaxis((image or self._whole_zone)(held), 3, 0)

    @cached_property
    def _whole_zone(self) -> Images:
        return self._electrons.images(self._electrons.zone.indices)

    def _series(self, name: str, points: np.ndarray) -> np.ndarray:
        """A record of these points as (panel, time, point, a, b)."""
        record, count = self._stored.read(name, points.tolist()), self._electrons.flavours
        values = np.stack([record[point][0] for point in points.tolist()], axis=2)
        return values.reshape(*values.shape[:3], count, count)

    @cached_property
    def _statistical(self) -> np.ndarray:
        """1 − 2ρ at the solved points."""
        return np.eye(self._electrons.flavours) - 2 * self._series(
            "occupations", self._electrons.points
        )

    def _coherent(self, point: int | None, weights: np.ndarray) -> CoherentSampler:
        species = self._electrons
        image = self._whole_zone if point is None else species.images(species.zone.indices[[point]])
        rows, places = np.unique(image.rows, return_inverse=True)
        image = image.restricted(np.ones(len(places), bool), places)
        # −iU is the spectral component at t′ = 0, so symmetry acts on it as on G.
        spectral = -1j * self._series("green.evolution", species.points[rows])
        return CoherentSampler(
            lambda times: 1j * self._on_zone(self._between_ends(spectral, times), image),
            self._on_zone(self._statistical[:1, 0, rows], image)[0],
            species.zone.weights if point is None else np.ones(1),
            weights,
            self.frame.phase,
        )
