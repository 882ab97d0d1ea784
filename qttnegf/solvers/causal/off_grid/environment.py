"""What a stored run offers an electron at any momentum: its mean field, and its Σ.

Σ is not stored. It is formed again from the stored G and bosons, one strip at a time, and carried
from the grid to other momenta through real space.
"""

from functools import cached_property

import numpy as np

from qttnegf.parallel.ranks import Ranks
from qttnegf.solvers.causal.control.settings import Settings
from qttnegf.solvers.causal.equations.free_motion import free_evolution
from qttnegf.solvers.causal.history.window import Window
from qttnegf.solvers.causal.off_grid.probes import Request, SolvedRun
from qttnegf.solvers.causal.panel import Panel
from qttnegf.solvers.causal.self_energy.distribution import Distribution
from qttnegf.solvers.causal.self_energy.real_space import Diagrams
from qttnegf.solvers.causal.self_energy.thermal import thermal_times
from qttnegf.solvers.causal.start import Start
from qttnegf.solvers.causal.stored.functions import stored_thermal_state
from qttnegf.solvers.causal.stored.records import boson_names
from qttnegf.solvers.causal.stored.rows import StoredRows
from qttnegf.solvers.causal.strips import as_strip, by_flavour, fold
from qttnegf.system.wigner_seitz import WignerSeitz
from qttnegf.terms.base import Diagram
from qttnegf.terms.mean_field import State


class StoredMeanField:
    """All of h − μ but the hopping. It lives on the bonds of V, and so needs no interpolation."""

    def __init__(self, solution: SolvedRun) -> None:
        self._solution, self._frame, self._model = solution, solution.frame, solution.frame.model
        self._problem = problem = self._model.problem
        self._to_cells = problem.zone.waves(self._model.cells)
        self._chemical = np.diag(self._frame.mu * problem.flavours.charge)
        self._fields: dict[float, np.ndarray] = {}

    def thermal(self, momenta: np.ndarray) -> np.ndarray:
        """The whole h − μ before t = 0, as (momentum, a, b)."""
        excess, hamiltonian = self._state(np.zeros(1)).excess[0], self._problem.hamiltonian
        field = self._model.mean_field.potential(self._model.thermal_state(excess))[0]
        free = hamiltonian.hoppings.at(momenta) + hamiltonian.thermal_on_site - self._chemical
        return free + np.tensordot(self._waves(momenta), field, 1)

    def motion(self, momenta: np.ndarray, panel: Panel) -> tuple[np.ndarray, np.ndarray | None]:
        """Φ in the field's mean over the panel, and the rest δh, each as (momentum, time, a, b).

        A uniform model has no δh, since its frame holds all of the field.
        """
        count, potential = len(self._chemical), None
        steady = np.zeros((len(momenta), count, count), complex)
        if not self._model.is_uniform:
            field = np.tensordot(self._waves(momenta), self._field(panel), (1, 1))
            steady = np.tensordot(field, panel.rule.weights, (1, 0))
            potential = field - steady[:, None]
        hamiltonian, times = self._problem.hamiltonian, panel.nodes_and_end
        return free_evolution(hamiltonian, momenta, steady, panel.start, times), potential

    def _field(self, panel: Panel) -> np.ndarray:
        """In the frame, as (node, cell, a, b)."""
        if panel.start not in self._fields:
            field = self._model.mean_field.potential(self._state(panel.times)).copy()
            level = self._chemical + self._frame.energy * np.eye(len(self._chemical))
            field[:, 0] += self._problem.hamiltonian.on_site(panel.times) - level
            self._fields[panel.start] = field
        return self._fields[panel.start]

    def _state(self, times: np.ndarray) -> State:
        known = self._solution.equal_time(times)
        excess = known.density_matrix - np.eye(len(self._chemical)) / 2
        excess = np.tensordot(self._to_cells, excess, (1, 1)).swapaxes(0, 1)
        return State(self._model.strengths(times), excess, known.amplitudes, self._frame.thermal)

    def _waves(self, momenta: np.ndarray) -> np.ndarray:
        return np.exp(1j * momenta @ self._model.cells.T)


class StoredSelfEnergy:
    """Of all diagrams, baths included, at this rank's points. All ranks work together."""

    def __init__(self, solution: SolvedRun, settings: Settings, ranks: Ranks) -> None:
        model, stored = solution.frame.model, solution.stored
        self._diagrams, self._ranks = Diagrams(model, ranks), ranks
        self._edges, self.where = stored.shared["edges"], self._diagrams.electrons
        self.start = Start(model, settings, stored_thermal_state(stored, self._diagrams))
        self._window = Window(model, settings, self.start.offset, ranks)

        def rows(name: str, where: Distribution) -> StoredRows:
            return StoredRows(stored, name, where, settings.precision(where.species))

        self._green = rows("green", self.where)
        self._bosons = {
            boson: rows(name, self._diagrams.distributions[term])
            for name, (term, boson) in boson_names(model).items()
        }

    @cached_property
    def thermal(self) -> np.ndarray:
        """Σ(τ), folded into a strip."""
        state, diagrams = self.start.thermal, self._diagrams
        assert state.axis

        def bosons(term: Diagram, bubble: np.ndarray) -> list[np.ndarray]:
            species = diagrams.distributions[term].species
            stored = state.bosons
            return [fold(stored[b].values, species) if b in stored else bubble for b in term.bosons]

        times = thermal_times(diagrams.model, state.axis)
        return diagrams.self_energy(fold(state.green, self.where.species), times, bosons)

    def first_column(self, panel: int) -> int:
        """The oldest in which Σ is not zero. Ask for the panels in their order."""
        offset, memory = self.start.offset, self.start.settings.memory
        own = min(rows.first(panel) for rows in (self._green, *self._bosons.values()))
        decayed = -int(self._ranks.max(-own))
        forgotten = int(np.searchsorted(self._edges, self._edges[panel] - memory, "right")) - 1
        first = max(decayed, offset + forgotten if forgotten >= 0 else 0, self._window.first)
        self._window.first = min(first, offset + max(panel - 1, 0)) if first >= offset else 0
        return self._window.first

    def strip(self, panel: int) -> np.ndarray:
        """From its `first_column` on."""
        first, edges = self.first_column(panel), self._edges
        budget = self.start.settings.at(edges[panel])
        open_panel = self._window.panel(edges[: panel + 1], edges[panel + 1] - edges[panel], budget)

        def bosons(term: Diagram, bubble: np.ndarray) -> list[np.ndarray]:
            stored = self._bosons
            return [stored[b].strip(panel, first) if b in stored else bubble for b in term.bosons]

        green = self._green.strip(panel, first)
        return self._diagrams.self_energy(green, self.start.times(open_panel), bosons)


class Interpolation:
    """From a strip of Σ at this rank's points to one at its share of a request's momenta."""

    def __init__(self, where: Distribution, cell: WignerSeitz, request: Request) -> None:
        species, self._ranks = where.species, where.ranks
        zone, self._flavours = species.plain_zone, species.flavours
        places = np.full(len(species.points), -1)
        places[where.rows] = np.arange(len(where.rows))
        images = species.images(zone.indices)
        mine = places[images.rows] >= 0
        self._images = images.restricted(mine, places[images.rows[mine]])
        # All momenta of an orbit have the same Σ.
        order = np.argsort(zone.orbit, axis=None, kind="stable")
        starts = np.searchsorted(zone.orbit.ravel()[order], np.arange(len(zone)))
        on_the_grid = cell.matrices(request.momenta, request.inner)
        self._matrices = np.real_if_close(np.add.reduceat(on_the_grid[..., order], starts, 3))
        self._matrices = self._matrices[..., mine]

    def __call__(self, strip: np.ndarray) -> np.ndarray:
        dtype, real = np.promote_types(strip.dtype, np.complex64), np.isrealobj(self._matrices)
        images = np.moveaxis(self._images(by_flavour(strip, self._flavours)), 0, 2)
        values = np.ascontiguousarray(images, dtype).reshape(
            *images.shape[:3], 2 * strip.shape[2] * strip.shape[3] // self._flavours**2
        )
        values = values.view(strip.real.dtype) if real else values
        own = None
        for rank, share in enumerate(self._ranks.share(self._matrices.shape[2])):
            part = (self._matrices[:, :, share].astype(values.dtype) @ values).view(dtype)
            total = self._ranks.sum_on(rank, part)
            own = total if rank == self._ranks.rank else own
        assert own is not None
        return as_strip(np.moveaxis(own.reshape(*own.shape[:3], *images.shape[3:]), 2, 0))
