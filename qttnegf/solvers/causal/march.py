"""Self-consistency on one panel after another: predict, then correct until it settles."""

from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from qttnegf.parallel.ranks import Ranks
from qttnegf.solvers.base import Tail
from qttnegf.solvers.causal.control.convergence import Change, Convergence, Round
from qttnegf.solvers.causal.control.predictor import is_steady
from qttnegf.solvers.causal.equations.open_rows import OpenRows
from qttnegf.solvers.causal.function import Function
from qttnegf.solvers.causal.history.tail import dropped_tail, tail_is_due
from qttnegf.solvers.causal.history.window import Window
from qttnegf.solvers.causal.outcome import Attempt, Finished
from qttnegf.solvers.causal.panel import Panel
from qttnegf.solvers.causal.start import Start
from qttnegf.solvers.causal.stored.functions import function_snapshot, restore_function
from qttnegf.solvers.self_consistency import Work
from qttnegf.store.snapshot import Snapshot, Stored

# |G| ≤ 1, so an iterate that changes by more than this has run away.
_RUNAWAY = 50.0
_PATIENCE = 4  # the changes on a wide panel may rise at first, but not over so many iterations
# The last panels are a poor guide if their hoppings differ from the open one's by this share.
_CALM = 0.02


class Iterate(Protocol):
    """All functions on one open panel. All ranks call each method together."""

    panel: Panel
    rows: dict[str, OpenRows]
    """By the names of the functions."""

    def correct(self, tiles: int | None, last: float) -> Change:
        """One round, with new diagrams in so many finished columns of tiles, or in all.

        `last` is the largest change of the round before.
        """

    def measure(self) -> tuple[float, dict[str, np.ndarray]]:
        """The interpolation error, and the correlations as in `Attempt`."""

    def close(self) -> Finished:
        """Move the functions' edges, and all else that is carried along, to the panel's end."""

    def likely_cause(self) -> str:
        """Of a failure."""


class Scheme(Protocol):
    """A self-consistency among some two-time functions, of which "green" is the electrons' G."""

    functions: dict[str, Function]

    def open(self, panel: Panel, window: Window, alike: np.ndarray) -> Iterate:
        """With a first guess. `alike` marks the finished panels that are a guide to this one."""


class March:
    def __init__(self, start: Start, scheme: Scheme, window: Window, ranks: Ranks) -> None:
        self._model, self._settings = start.model, start.settings
        self._scheme, self._window, self._ranks = scheme, window, ranks
        self._convergence = Convergence(start.settings)

    def attempt(self, panel: Panel) -> Work[Attempt[Any]]:
        """Iterate on a panel, with a pause in each iteration. The finished rows stay untouched."""
        alike = self._alike(panel)
        iterate = self._scheme.open(panel, self._window, alike)
        if not is_steady(alike):
            self._convergence.forget()
        rounds: list[Round] = []
        tiles, stale = None, None
        for iteration in range(1, self._settings.max_iterations + 1):
            with np.errstate(all="ignore"):  # a runaway is caught by its change
                new = iterate.correct(tiles, rounds[-1].change if rounds else 1.0)
            if (change := float(new.largest.max())) > _RUNAWAY:
                break
            if stale is None or tiles is None:
                stale, rounds = new, [Round(change)]
            else:
                rounds.append(Round(change, self._convergence.taken_up(stale, tiles, new)))
                stale = stale.before(tiles, new)
            if (tiles := self._convergence.unsettled(panel, rounds, stale)) is None:
                self._convergence.learn(rounds)
                measured, functions = iterate.measure(), self._scheme.functions
                sizes = (functions[n].equation.size(rows.strip) for n, rows in iterate.rows.items())
                size = self._ranks.max(max(sizes))
                return Attempt(iterate, iteration, change, *measured, float(size))
            if iteration > _PATIENCE and all(change > x.change for x in rounds[-_PATIENCE:-2]):
                break
            yield
        return Attempt(iterate, iteration, change)

    def accept(self, iterate: Iterate) -> Finished:
        """Finish the panel of an attempt, whose rows are used up."""
        functions, window, panel = self._scheme.functions, self._window, iterate.panel
        strips = {name: rows.strip for name, rows in iterate.rows.items()}
        due = tail_is_due(panel, window.column(panel))
        limiting = {n: x for n, x in strips.items() if functions[n].equation.limits_the_window}
        forgets = window.advance(panel, limiting, functions["green"].where.weights)
        del limiting  # each strip must be free to go once it is stored
        tail = self._tail(iterate) if forgets and due else Tail()
        finished = iterate.close()
        for name in strips:
            iterate.rows.pop(name).cut(strips[name])  # a bubble is whole until now
        # All sums come first, so that a rank's compression of G and of the bosons even out.
        averages = {name: functions[name].average(strip) for name, strip in strips.items()}
        for name, average in averages.items():
            functions[name].append(strips.pop(name), average, panel, window.first)
        return replace(finished, tail=tail)

    def snapshot(self, truncation: float) -> Snapshot:
        parts = [function_snapshot(f, truncation) for f in self._scheme.functions.values()]
        records = {name: record for part in parts for name, record in part.records.items()}
        shared = {name: value for part in parts[::-1] for name, value in part.shared.items()}
        return Snapshot(shared | {"window": np.array(self._window.first)}, records)

    def restore(self, stored: Stored, panels: int) -> None:
        self._window.first = first = int(stored.shared.get("window", 0))
        for function in self._scheme.functions.values():
            restore_function(function, stored, panels, first, self._settings.truncation)

    def _tail(self, iterate: Iterate) -> Tail:
        return Tail.worst(
            dropped_tail(rows, self._scheme.functions[name].where, iterate.panel, self._settings)
            for name, rows in iterate.rows.items()
            if rows.kernel
        )

    def _alike(self, panel: Panel) -> np.ndarray:
        """The finished panels with this one's width; none unless the last two had its hoppings."""
        hamiltonian, first = self._model.problem.hamiltonian, panel.edges[-3:][0]
        alike = np.isclose(np.diff(panel.edges), panel.width, atol=0)
        if not len(hamiltonian.breaks(first, panel.end)):
            return alike
        # A panel that spans whole periods of a drive is as steady as one without a drive.
        hoppings = hamiltonian.amplitudes(panel.times - panel.width * np.arange(3)[:, None])
        return alike & (np.abs(hoppings - hoppings[0]).max() < _CALM * self._model.energy_unit)
