"""The times of a strip, as diagrams see them: the couplings there, and free propagators."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from qttnegf.terms.base import Modes

_LEVELS_AT_ONCE = 256  # bounds the memory of a bath's waves


@dataclass(frozen=True)
class StripTimes:
    """A `Contour` whose values broadcast against (…, column, node)."""

    nodes: np.ndarray
    columns: np.ndarray
    """z′, which is −iτ on the imaginary branch."""
    at_nodes: Mapping[str, np.ndarray]
    at_columns: Mapping[str, np.ndarray]
    beta: float
    dtype: type[np.floating]
    piece: slice = field(default_factory=lambda: slice(None))
    greater: bool = False
    _known: dict[tuple[Modes, bool], np.ndarray] = field(default_factory=dict)

    def measuring(self, coupling: str) -> "StripTimes":
        """The same with only this left vertex, of strength 1."""
        return replace(self, at_nodes={coupling: np.ones(len(self.nodes))})

    def of_columns(self, block: range) -> "StripTimes":
        """Those of a part of the strip."""
        part = slice(block.start, block.stop)
        at_columns = {name: values[part] for name, values in self.at_columns.items()}
        return replace(self, columns=self.columns[part], at_columns=at_columns, _known={})

    def reaching(self, tiles: int) -> "StripTimes":
        """As `Panel.reaching`: with so many finished tiles, or all if one is imaginary."""
        first = len(self.columns) - (tiles + 1) * len(self.nodes)
        whole = first <= 0 or self.columns[first].real == 0
        return self if whole else self.of_columns(range(first, len(self.columns)))

    def left(self, coupling: str) -> np.ndarray:
        return self.at_nodes.get(coupling, np.zeros(len(self.nodes))).astype(self.dtype)

    def right(self, coupling: str) -> np.ndarray:
        values = self.at_columns.get(coupling, np.zeros(len(self.columns)))
        # A rank's share of the columns may run past their end.
        if (missing := (self.piece.stop or 0) - len(values)) > 0:
            values = np.append(values, np.zeros(missing))
        return values[self.piece, None].astype(self.dtype)

    @property
    def longest(self) -> float:
        return float(self.nodes[-1] - self.columns[0].real)

    def free(self, modes: Modes) -> np.ndarray:
        """X^< = −iξ n(ε) exp(−iε(t − z′)), and X^> = −i (1 + ξn) exp(−iε(t − conj z′))."""
        if (modes, self.greater) not in self._known:
            total = np.zeros((len(self.columns), len(self.nodes)), complex)
            for at in range(0, len(modes.energies), _LEVELS_AT_ONCE):
                part = slice(at, at + _LEVELS_AT_ONCE)
                total += self._waves(modes.energies[part], modes.weights[part], modes.statistics)
            self._known[modes, self.greater] = total.astype(np.promote_types(self.dtype, "c8"))
        return self._known[modes, self.greater][self.piece]

    def _waves(self, energies: np.ndarray, weights: np.ndarray, sign: int) -> np.ndarray:
        # With these exponents nothing overflows, at any β.
        below, above = self.beta * np.minimum(energies, 0), self.beta * np.maximum(energies, 0)
        factors = -1j * weights / (np.exp(below) - sign * np.exp(-above))
        if self.greater:
            earlier = np.exp(1j * np.outer(self.columns.conj(), energies) + below)
        else:
            earlier = sign * np.exp(1j * np.outer(self.columns, energies) - above)
        return earlier @ (factors[:, None] * np.exp(-1j * np.outer(energies, self.nodes)))
