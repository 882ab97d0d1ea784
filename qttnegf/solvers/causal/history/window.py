"""The columns t′ that the open rows still reach back to.

If all kernels vanish for t − t′ > T, the equations close within that distance from the diagonal
(Stahl, Dasari, Li, Picano, Werner, Eckstein, Phys. Rev. B 105, 115146). So each function drops the
columns in which it has decayed at a point, once nothing can revive it there:

    a boson    where the mean of |G_k|² is negligible, which bounds P whatever a pulse rephases
    G_k        where Σ vanishes, because all bosons have decayed there, or all G

The run's window reaches as far as any of them, or as the deck's `memory` allows. Only that one is
stored: a resumed run finds the others again.
"""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from qttnegf.approximations.model import Model
from qttnegf.parallel.ranks import Ranks
from qttnegf.solvers.causal.control.settings import Budget, Settings
from qttnegf.solvers.causal.panel import Panel

# A function must be small over this share of its reach and these many panels besides those that
# go, so that a node of a slow beat does not pass for decay.
_QUIET_SHARE, _QUIET_PANELS = 0.1, 3
_FEWEST_PANELS = 2  # so that even the shortest memory leaves a kernel whose tail can be measured
# P reaches its bound only if all points are in phase, so the bound may be this much larger.
_BOUND_EXCESS = 2


class Reach(NamedTuple):
    """The finished columns of tiles that a function needs, imaginary ones included."""

    by_point: np.ndarray | int
    """For this rank's points."""
    longest: int
    """On any rank."""


class Window:
    def __init__(self, model: Model, settings: Settings, offset: int, ranks: Ranks) -> None:
        """`offset` counts the tiles of imaginary time, which come first and go first."""
        self._diagrams, self._settings, self._offset = model.diagrams, settings, offset
        self._ranks = ranks
        self.first = 0
        """The oldest column of tiles that any function keeps."""
        self._of_diagrams = 0
        self._of_points: dict[str, np.ndarray | int] = defaultdict(int)
        self._of_function: dict[str, int] = defaultdict(int)

    def kept(self, edges: np.ndarray) -> np.ndarray:
        return edges[max(self.first - self._offset, 0) :]

    def panel(self, edges: np.ndarray, width: float, budget: Budget) -> Panel:
        widths = np.diff(edges)
        changes = 1 + np.flatnonzero(~np.isclose(widths[1:], widths[:-1], atol=0))
        breaks = tuple((self._offset + np.append(0, changes)).tolist())
        return Panel(self._settings.rule, self.kept(edges), width, budget, self.first == 0, breaks)

    def column(self, panel: Panel) -> int:
        """That of the open panel's own tile."""
        return max(self.first, self._offset) + len(panel.edges) - 1

    def reach(self, panel: Panel, function: str) -> Reach:
        end, by_point = self.column(panel), np.maximum(self._of_points[function], self.first)
        return Reach(end - by_point, end - max(self._of_function[function], self.first))

    def of_diagrams(self, panel: Panel) -> Panel:
        """With only the columns in which there can be a P or a Σ."""
        return panel.reaching(self.column(panel) - max(self._of_diagrams, self.first))

    def advance(self, panel: Panel, strips: Mapping[str, np.ndarray], weights: np.ndarray) -> bool:
        """Move on after this panel, and tell whether `memory` is what moves the run's window.

        `strips` are those of "green" and the bosons, and `weights` those of the points of G.
        All ranks call this together.
        """
        decayed = self._drop_decayed(panel, strips, weights) if self._settings.negligible else 0
        edges, real = np.append(panel.edges, panel.end), max(self.first, self._offset)
        forgotten = int(np.searchsorted(edges, panel.end - self._settings.memory, "right")) - 1
        forgotten = min(forgotten, len(edges) - 1 - _FEWEST_PANELS)
        forgets = forgotten >= 0 and real + forgotten >= decayed
        self.first = real + forgotten if forgets else max(decayed, self.first)
        return forgets

    def _drop_decayed(
        self, panel: Panel, strips: Mapping[str, np.ndarray], weights: np.ndarray
    ) -> int:
        """Returns the oldest column that is still needed."""
        bound, green = _BOUND_EXCESS * self._settings.negligible, strips["green"]
        oldest = _sizes(green[:, :, : green.shape[3]])[:, 0]
        if self._ranks.sum(weights @ oldest**2) > bound:
            return 0  # nothing can go, and a cold run is spared looking at all its columns
        sizes = {name: _sizes(strip) for name, strip in strips.items()}
        firsts = {name: self._needed(panel, values) for name, values in sizes.items()}
        bubble = self._ranks.sum(weights @ sizes["green"] ** 2)
        sourced = self._real(self._oldest(panel, bubble[None] > bound))[0]
        bosons = [name for name in strips if name != "green"]
        firsts |= {name: np.minimum(firsts[name], sourced) for name in bosons}
        of_green = self._least(firsts["green"])
        of_bosons = min([sourced, *(self._least(firsts[name]) for name in bosons)])

        unknown = [term for term in self._diagrams if not term.decays_as_a_bubble]
        if any(term.bosons for term in unknown):
            of_green = of_bosons = min(of_green, of_bosons)
            firsts = {name: np.minimum(values, of_green) for name, values in firsts.items()}
        self._of_diagrams = max(self._of_diagrams, of_green, 0 if unknown else of_bosons)
        firsts["green"] = np.minimum(firsts["green"], self._of_diagrams)
        for name, values in firsts.items():
            self._of_points[name] = np.maximum(self._of_points[name], values)
            self._of_function[name] = self._least(self._of_points[name])
        return min(self._of_function.values())

    def _needed(self, panel: Panel, sizes: np.ndarray) -> np.ndarray:
        """For each point, the oldest column in which it is large, or was not quiet for long."""
        large = self._oldest(panel, sizes > self._settings.negligible)
        real = max(self.first, self._offset)
        lag = (panel.end - panel.edges[np.maximum(large - real, 0)]) / (1 - _QUIET_SHARE)
        quiet = np.searchsorted(panel.edges, panel.end - lag, "right") - 1
        return self._real(real + quiet - _QUIET_PANELS)

    def _oldest(self, panel: Panel, marked: np.ndarray) -> np.ndarray:
        """The column of each row's first mark, for tiles that end with the panel's own."""
        found = np.where(marked.any(axis=1), marked.argmax(axis=1), marked.shape[1] - 1)
        return self.column(panel) + 1 - marked.shape[1] + found

    def _real(self, columns: np.ndarray) -> np.ndarray:
        """The imaginary columns go only with a real one."""
        return np.where(columns > self._offset, columns, 0)

    def _least(self, columns: np.ndarray | int) -> int:
        """Over all ranks, of which some may have no point."""
        return -int(self._ranks.max(np.max(-np.asarray(columns, float), initial=-np.inf)))


def _sizes(strip: np.ndarray) -> np.ndarray:
    """The largest value, as (point, tile)."""
    points, _, columns, size = strip.shape
    sizes = np.empty((points, columns // size))
    for own, values in zip(sizes, strip, strict=True):
        own[:] = np.abs(values).reshape(2, len(own), -1).max(axis=(0, 2))
    return sizes
