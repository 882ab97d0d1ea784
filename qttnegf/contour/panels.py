"""Real time as a row of panels, each with the same number of Gauss-Legendre nodes."""

import math
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import legendre

_EDGE_WEIGHT = 2


class GaussRule:
    """Quadrature and interpolation on [0, 1]."""

    def __init__(self, order: int) -> None:
        x, w = legendre.leggauss(order)
        self.order = order
        self.nodes: np.ndarray = (x + 1) / 2
        self.weights: np.ndarray = w / 2
        self.to_series: np.ndarray = np.linalg.inv(legendre.legvander(x, order - 1))
        """From values at the nodes to Legendre coefficients."""
        self.partial: np.ndarray = (
            legendre.legval(x, legendre.legint(self.to_series, lbnd=-1)).T / 2
        )
        """Row i holds the weights of the integral from 0 to node i."""
        self.step: np.ndarray = self.partial / self.weights
        """θ(t_i − t_j) as the rule sees it. Gauss nodes make step + step.T exactly one."""

    @property
    def next_coefficient(self) -> np.ndarray:
        """Two columns that extrapolate the last Legendre coefficients to the first missing one."""
        return self.to_series[-2:].T * [0.09, 0.3]

    def aliased(self, values: np.ndarray, noise: float) -> float:
        """The error from a weak wave that is too fast for the nodes, in (function, …, node).

        It shows as last Legendre coefficients that hardly fall, and yet lie above `noise`.
        """
        samples = values.reshape(len(values), math.prod(values.shape[1:-1]), self.order)
        sizes = np.abs(self.to_series[-4:].astype(values.dtype) @ samples.swapaxes(1, 2))
        earlier, last = sizes.max(axis=2).reshape(-1, 2, 2).mean(axis=2, dtype=float).T
        fall = np.sqrt(last / (earlier + 1e-300))
        # The factors are fitted to runs against much tighter ones.
        return float((np.interp(fall, [0.5, 0.8], [0, 3.5]) * (last - noise)).max(initial=0))

    @cached_property
    def edge_weighting(self) -> np.ndarray:
        """A symmetric W for which |W f|² also counts f at both ends, where errors are largest."""
        ends = self.interpolation(np.array([0.0, 1.0]))
        squares, vectors = np.linalg.eigh(np.eye(self.order) + _EDGE_WEIGHT * ends.T @ ends)
        return (vectors * np.sqrt(squares)) @ vectors.T

    @cached_property
    def products(self) -> np.ndarray:
        """f @ products[i] @ g is ∫ f g up to node i, even where the nodes do not resolve f g."""
        cardinal = self.interpolation(np.outer(self.nodes, self.nodes))
        return np.einsum("i,n,ina,inb->iab", self.nodes, self.weights, cardinal, cardinal)

    @cached_property
    def step_defect(self) -> np.ndarray:
        """What `products` adds to `partial`, for a factor f that holds the weights already."""
        return (self.products - self.partial[:, :, None] * np.eye(self.order)) / self.weights

    def interpolation(self, x: np.ndarray) -> np.ndarray:
        """The matrix from values at the nodes to values at x."""
        return legendre.legvander(2 * x - 1, self.order - 1) @ self.to_series

    def locate(self, edges: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each time, its panel and the weights of that panel's nodes."""
        panels = np.clip(np.searchsorted(edges, times, side="right") - 1, 0, len(edges) - 2)
        return panels, self.interpolation((times - edges[panels]) / np.diff(edges)[panels])

    def on(self, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The nodes and weights of all panels between `edges`, in a row."""
        widths = np.diff(edges)[:, None]
        return (edges[:-1, None] + widths * self.nodes).ravel(), (widths * self.weights).ravel()


@cache
def gauss_rule(order: int) -> GaussRule:
    return GaussRule(order)


def over_flavours(matrices: np.ndarray, flavours: int) -> np.ndarray:
    """Matrices on nodes as matrices on (node, flavour), which leave the flavour alone."""
    return matrices if flavours == 1 else np.kron(matrices, np.eye(flavours, dtype=matrices.dtype))


def contract_by_node(values: np.ndarray, tensor: np.ndarray) -> np.ndarray:
    """Σ_a values[…, (i, flavour), a] tensor[i, a, b]."""
    nodes, size = tensor.shape[:2]
    by_node = values.reshape(-1, nodes, size // nodes, size).swapaxes(0, 1)
    products = by_node.reshape(nodes, -1, size) @ tensor
    return products.reshape(by_node.shape).swapaxes(0, 1).reshape(values.shape)
