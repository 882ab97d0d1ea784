"""The open rows of one function at all of this rank's points, solved a group at a time."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from qttnegf.solvers.causal.equations.propagating import Propagated, Propagating
from qttnegf.solvers.causal.equations.quadrature import Quadrature
from qttnegf.solvers.causal.equations.step import Given, Iterated, Solved, Step
from qttnegf.solvers.causal.strips import largest_by_tile, newest

Dress = Callable[[slice, np.ndarray], np.ndarray]
"""Takes a strip at some places among this rank's points to the kernel there. It is linear."""


class OpenRows:
    """It lives for one attempt at a panel, and leaves the finished rows untouched."""

    def __init__(
        self,
        strip: np.ndarray,
        quadrature: Quadrature,
        reach: np.ndarray,
        steps: list[tuple[slice, Step]],
    ) -> None:
        """`reach` counts the finished columns of tiles that each point keeps."""
        self.strip, self.quadrature, self._reach, self.steps = strip, quadrature, reach, steps
        self.solutions: list[Solved | None] = [None] * len(steps)
        self.kernel: Callable[[slice], np.ndarray] | None = None
        """That of the last solution, at some of the points."""

    def solve(
        self,
        kernel: Iterated,
        dress: Dress = lambda rows, strip: strip,
        source: Iterated | None = None,
        potential: np.ndarray | None = None,
        changes: np.ndarray | None = None,
    ) -> None:
        """Improve the strip. `changes`, if given, gets its largest change as (point, tile)."""
        whole = kernel.whole
        self.kernel = lambda rows: dress(rows, whole[rows])
        for group, (rows, step) in enumerate(self.steps):
            own = self.own(rows, step)
            before = None if changes is None else own.copy()
            given = Given(
                kernel.at(rows).mapped(partial(dress, rows)),
                source and source.at(rows),
                None if potential is None else potential[rows],
            )
            self.solutions[group] = step.solve(own, given, self.solutions[group])
            self.cut(own, rows)
            if before is not None and changes is not None:
                found = largest_by_tile(np.subtract(before, own, out=before))
                changes[rows, -found.shape[1] :] = found

    def own(self, rows: slice, step: Step) -> np.ndarray:
        """The strip at these points, in the columns that one of them needs."""
        return newest(self.strip[rows], step.quadrature.columns)

    def cut(self, strip: np.ndarray, rows: slice = slice(None)) -> None:
        """Zero the columns that these points have dropped, which others of a group may need."""
        dropped = strip.shape[2] - (self._reach[rows] + 1) * self.quadrature.size
        for point in np.flatnonzero(dropped > 0):
            strip[point, :, : dropped[point]] = 0

    @property
    def lag(self) -> float:
        return float(np.max([solution.lag for solution in self.solutions if solution], initial=0))

    def propagated(self) -> Iterator[tuple[slice, Propagating, Propagated]]:
        for (rows, step), solution in zip(self.steps, self.solutions, strict=True):
            if isinstance(step, Propagating) and isinstance(solution, Propagated):
                yield rows, step, solution

    def collision(self, kernel: np.ndarray | None = None) -> np.ndarray:
        """C_F(t,t) = 2i [K∗X]^<(t,t) as (point, node, a, b), by default of the last solution."""
        rule = self.quadrature
        found = np.empty((len(self.strip), rule.panel.rule.order, *(rule.flavours,) * 2), complex)
        if kernel is None:
            for rows, step, solution in self.propagated():
                found[rows] = step.equal_time_collision(self.strip[rows], solution)
        else:
            for rows, _ in self.steps:
                found[rows] = rule.equal_time(kernel[rows], self.strip[rows])
        return rule.parity * found
