"""The quadrature of a collision integral C = K ∗ X on the open panel.

With R and F for the spectral and the statistical component,

    C_R(t,t′) = ∫_t′^t K_R R,        C_F(t,t′) = ∫₀ᵗ K_R F − ∫₀^t′ K_F R + (imaginary branch).

Integrals that end inside a panel are exact for the product of the two interpolants.
"""

import numpy as np

from qttnegf.contour.panels import contract_by_node, over_flavours
from qttnegf.solvers.causal.panel import Panel
from qttnegf.solvers.causal.strips import at_equal_times, newest
from qttnegf.system.species import Species
from qttnegf.tt.tiles.low_rank import overlaps


class Quadrature:
    """For the strips of one species. `imaginary` weights the folded imaginary columns, if any."""

    def __init__(self, panel: Panel, species: Species, imaginary: np.ndarray) -> None:
        self.panel, self.flavours, self.parity = panel, species.flavours, species.parity
        self.size, real = panel.rule.order * self.flavours, panel.budget.real
        """`size` is the edge of a tile."""
        products = (panel.width * panel.rule.products).astype(real)
        self._products = over_flavours(products, self.flavours)
        weights = panel.rule.on(panel.edges)[1].astype(real).repeat(self.flavours)
        self._weights = np.repeat(weights[:, None], self.size, axis=1)
        self._on_imaginary = imaginary.astype(
            panel.budget.complex if np.iscomplexobj(imaginary) else real
        )
        self.imaginary = len(imaginary) // 2 * self.flavours if panel.imaginary else 0
        """The number of imaginary columns, flavours included."""
        self.past = self.imaginary + len(weights)
        """The number of all columns before the open panel."""
        self.columns = self.past + self.size

    def weighted(self, kernel: np.ndarray) -> np.ndarray:
        """K(t,s) ds for s before the panel, in as many of the window's columns as the strip has."""
        kernel = kernel[:, :, -self.columns : -self.size]
        m = self.imaginary if kernel.shape[2] == self.past else 0
        weighted = np.empty(kernel.shape, kernel.dtype)
        weights = self._weights[len(self._weights) - (kernel.shape[2] - m) :]
        np.multiply(kernel[:, :, m:], weights, out=weighted[:, :, m:])
        if m:
            weighted[:, :, :m] = mixed(self._on_imaginary, kernel[:, :, :m])
        return weighted

    def at_later_columns(self, values: np.ndarray, weighted: np.ndarray) -> np.ndarray:
        """The past's part of C_F at columns t′ ≥ start, given X(t′,s) as (…, s, t′)."""
        products = overlaps(newest(values, weighted.shape[2]), weighted[:, ::-1])
        total = products[:, 0] + products[:, 1]
        return total if self.parity > 0 else -total

    def up_to_row(self, block: np.ndarray) -> np.ndarray:
        """For a kernel's diagonal tile, V with ∫_start^t K X = X @ V."""
        return contract_by_node(block.swapaxes(-1, -2), self._products).swapaxes(-1, -2)

    def up_to_column(self, spectral: np.ndarray) -> np.ndarray:
        """For the diagonal tile of R, W with ∫_start^t′ K R = W @ K."""
        return contract_by_node(spectral, self._products.swapaxes(1, 2))

    def on_diagonal(self, block: np.ndarray, values: np.ndarray, past: np.ndarray) -> np.ndarray:
        """C_F(t,t) as (point, node, a, b), from the diagonal tiles and `at_later_columns`."""
        products = values.conj().swapaxes(2, 3) @ self.up_to_row(block[:, ::-1])
        return at_equal_times(past + self.parity * products.sum(axis=1), self.flavours)

    def equal_time(self, kernel: np.ndarray, strip: np.ndarray) -> np.ndarray:
        """C_F(t,t) = 2i [K∗X]^<(t,t), as (point, node, a, b)."""
        p = self.size
        past = self.at_later_columns(strip[:, :, :-p], self.weighted(kernel))
        return self.on_diagonal(kernel[:, :, -p:], strip[:, :, -p:], past)


def mixed(matrix: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Apply a matrix on (component, imaginary column), with or without the column's flavour."""
    return (matrix @ columns.reshape(len(columns), matrix.shape[-1], -1)).reshape(columns.shape)
