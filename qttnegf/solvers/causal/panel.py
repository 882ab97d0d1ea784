"""The open panel, and the quadrature of a collision integral C = K ∗ X on it.

With R and F for the spectral and the statistical component,

    C_R(t,t′) = ∫_t′^t K_R R,        C_F(t,t′) = ∫₀ᵗ K_R F − ∫₀^t′ K_F R + (imaginary branch).

Integrals that end inside a panel are exact for the product of the two interpolants.
"""

from dataclasses import dataclass, replace

import numpy as np

from qttnegf.contour.panels import GaussRule, contract_by_node, over_flavours
from qttnegf.solvers.causal.strips import at_equal_times, newest
from qttnegf.system.species import Species


@dataclass(frozen=True)
class Panel:
    rule: GaussRule
    edges: np.ndarray
    """Those of the finished panels in the window."""
    width: float
    imaginary: bool = True
    """Whether the window still holds the imaginary branch."""
    breaks: tuple[int, ...] = ()
    """The columns of tiles, in the whole run, at which real time or a new width begins."""
    rest: float = 0.0
    """For so long no error has piled up."""

    def reaching(self, tiles: int) -> "Panel":
        """With only so many finished columns of tiles. The imaginary ones go all together."""
        if tiles >= len(self.edges):
            return self
        return replace(self, edges=self.edges[-tiles - 1 :], imaginary=False)

    @property
    def start(self) -> float:
        return float(self.edges[-1])

    @property
    def age(self) -> float:
        """The time that sets the error budgets."""
        return self.start - self.rest

    @property
    def end(self) -> float:
        return self.start + self.width

    @property
    def times(self) -> np.ndarray:
        return self.start + self.width * self.rule.nodes

    @property
    def nodes_and_end(self) -> np.ndarray:
        return np.append(self.times, self.end)

    @property
    def integrals(self) -> np.ndarray:
        """The weights (time, node) of ∫ from the start to each of `nodes_and_end`."""
        return self.width * np.vstack([self.rule.partial, self.rule.weights])


class Quadrature:
    """For the strips of one species. `imaginary` weights the folded imaginary columns, if any."""

    def __init__(
        self, panel: Panel, species: Species, real: type[np.floating], imaginary: np.ndarray
    ) -> None:
        self.panel, self.flavours, self.parity = panel, species.flavours, species.parity
        self.size = panel.rule.order * self.flavours
        self._products = over_flavours(
            (panel.width * panel.rule.products).astype(real), self.flavours
        )
        weights = panel.rule.on(panel.edges)[1].astype(real).repeat(self.flavours)
        self._weights = np.repeat(weights[:, None], self.size, axis=1)
        self._on_imaginary = imaginary.astype(real)
        self.imaginary = len(imaginary) // 2 * self.flavours
        """The number of imaginary columns, flavours included."""
        self.past = self.imaginary + len(weights)
        """The number of all columns before the open panel."""
        self.columns = self.past + self.size

    def weighted(self, kernel: np.ndarray, before: int = 0, after: int = 0) -> np.ndarray:
        """K(t,s) ds for s before the panel, between so many columns of zeros.

        The kernel may have fewer columns than the window, and is then zero in the first ones.
        """
        n, stop = kernel.shape[2] - self.size, before + self.past
        m = self.imaginary if n == self.past else 0
        padded = np.empty((len(kernel), 2, stop + after, self.size), kernel.dtype)
        padded[:, :, : stop - n], padded[:, :, stop:] = 0, 0
        weighted = padded[:, :, stop - n : stop]
        weights = self._weights[len(self._weights) - (n - m) :]
        np.multiply(kernel[:, :, m:n], weights, out=weighted[:, :, m:])
        if m:
            weighted[:, :, :m] = mixed(self._on_imaginary, kernel[:, :, :m])
        return padded

    def at_later_columns(self, values: np.ndarray, weighted: np.ndarray) -> np.ndarray:
        """The past's part of C_F at columns t′ ≥ start, given X(t′,s) as (…, s, t′)."""
        products = newest(values, weighted.shape[2]).conj().mT @ weighted[:, ::-1]
        total = products[:, 0] + products[:, 1]
        return total if self.parity > 0 else -total

    def up_to_row(self, block: np.ndarray) -> np.ndarray:
        """For a kernel's diagonal tile, V with ∫_start^t K X = X @ V."""
        return contract_by_node(block.swapaxes(-1, -2), self._products).swapaxes(-1, -2)

    def up_to_column(self, spectral: np.ndarray) -> np.ndarray:
        """For the diagonal tile of R, W with ∫_start^t′ K R = W @ K."""
        return contract_by_node(spectral, self._products.swapaxes(1, 2))

    def solve_by_column(self, fixed: np.ndarray, feedback: np.ndarray) -> np.ndarray:
        """The diagonal tile R = fixed − `up_to_column`(R) @ feedback, one system for each t′."""
        points, nodes = len(fixed), self.panel.rule.order
        systems = np.eye(self.size, dtype=fixed.dtype) + feedback.mT[:, None] @ self._products
        sides = fixed.reshape(points, nodes, self.flavours, self.size).mT
        return np.linalg.solve(systems, sides).mT.reshape(fixed.shape)

    def on_diagonal(self, block: np.ndarray, values: np.ndarray, past: np.ndarray) -> np.ndarray:
        """C_F(t,t) as (point, node, a, b), from the diagonal tiles and `at_later_columns`."""
        products = values.conj().swapaxes(2, 3) @ self.up_to_row(block[:, ::-1])
        return at_equal_times(past + self.parity * products.sum(axis=1), self.flavours)

    def equal_time(self, kernel: np.ndarray, strip: np.ndarray) -> np.ndarray:
        """C_F(t,t) = 2i [K∗X]^<(t,t), as (point, node, a, b)."""
        p, weighted = self.size, self.weighted(kernel)
        past = self.at_later_columns(strip[:, :, :-p], newest(weighted, kernel.shape[2] - p))
        return self.on_diagonal(kernel[:, :, -p:], strip[:, :, -p:], past)


def mixed(matrix: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Apply a matrix on (component, imaginary column), with or without the column's flavour."""
    return (matrix @ columns.reshape(len(columns), matrix.shape[-1], -1)).reshape(columns.shape)
