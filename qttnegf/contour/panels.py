"""Real time as a row of panels, each with the same nodes."""

from functools import cache, cached_property

import numpy as np
from numpy.polynomial import legendre

# A truncation counts the ends of a panel so many times, since interpolation errs most there.
_EDGE_WEIGHT = 2


class PanelRule:
    """Quadrature and interpolation on [0, 1], in the span of as many functions as it has nodes.

    `functions` has the Legendre series in 2x − 1 of those and of the next two, as (degree,
    function). `next_term` has two factors, which take the last two coefficients of a function to
    the largest error of its interpolation in two times.
    """

    def __init__(
        self, nodes: np.ndarray, weights: np.ndarray, functions: np.ndarray, next_term: np.ndarray
    ) -> None:
        self.nodes, self.weights, self.functions = nodes, weights, functions
        self.order, self.next_term = len(nodes), next_term
        self.to_series: np.ndarray = np.linalg.inv(self._functions_at(nodes)[:, :-2])
        """From values at the nodes to the coefficients of the functions."""

    def interpolation(self, x: np.ndarray) -> np.ndarray:
        """The matrix from values at the nodes to values at x: the cardinal functions ℓ(x)."""
        return self._functions_at(x)[..., :-2] @ self.to_series

    def interpolation_with_ends(self, x: np.ndarray) -> np.ndarray:
        """The same from values at 0, the nodes and 1."""
        known = self._functions_at(np.concatenate([[0], self.nodes, [1]]))
        return self._functions_at(x) @ np.linalg.inv(known)

    def locate(self, edges: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each time, its panel and the weights of that panel's nodes."""
        panels, places = place_in_panels(edges, times)
        return panels, self.interpolation(places)

    def on(self, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The nodes and weights of all panels between `edges`, in a row."""
        widths = np.diff(edges)[:, None]
        return (edges[:-1, None] + widths * self.nodes).ravel(), (widths * self.weights).ravel()

    @cached_property
    def step(self) -> np.ndarray:
        """θ(x_i − x_j) as the rule sees it: ∫∫ ℓ_i(x) θ(x − y) ℓ_j(y) / (w_i w_j).

        It obeys θ + θᵀ = 1, on which the conservation laws rest.
        """
        series = self.functions[:, :-2] @ self.to_series
        integrals = legendre.legint(series, lbnd=-1)[:-1] / 2
        norms = 1 / (2 * np.arange(len(series)) + 1)
        step = series.T * norms @ integrals / np.outer(self.weights, self.weights)
        return (step - step.T + 1) / 2

    @cached_property
    def partial(self) -> np.ndarray:
        """Row i holds the weights of the integral from 0 to node i."""
        return self.step * self.weights

    @cached_property
    def products(self) -> np.ndarray:
        """f @ products[i] @ g is ∫ f g up to node i, even where the nodes do not resolve f g."""
        fine = gauss_rule(self.order + 4)  # exact for polynomials, and else between close nodes
        points, weights = fine.on(np.append(0, self.nodes))
        cardinal = self.interpolation(points).reshape(self.order, fine.order, self.order)
        return np.cumsum(cardinal.mT * weights.reshape(self.order, 1, -1) @ cardinal, axis=0)

    @cached_property
    def step_defect(self) -> np.ndarray:
        """What `products` adds to `partial`, for a factor f that holds the weights already."""
        return (self.products - self.partial[:, :, None] * np.eye(self.order)) / self.weights

    @cached_property
    def edge_weighting(self) -> np.ndarray:
        """A symmetric W for which |W f|² also counts f at both ends."""
        ends = self.interpolation(np.array([0.0, 1.0]))
        squares, vectors = np.linalg.eigh(np.eye(self.order) + _EDGE_WEIGHT * ends.T @ ends)
        return (vectors * np.sqrt(squares)) @ vectors.T

    def _functions_at(self, x: np.ndarray) -> np.ndarray:
        return legendre.legvander(2 * x - 1, len(self.functions) - 1) @ self.functions


@cache
def gauss_rule(order: int) -> PanelRule:
    """Gauss-Legendre. Its coefficients are taken to fall by 0.3 a degree, in each of two times."""
    x, w = legendre.leggauss(order)
    return PanelRule((x + 1) / 2, w / 2, np.eye(order + 2), 2 * 0.3 ** np.array([2, 1]))


def place_in_panels(edges: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each time, its panel and its place in that, from 0 to 1."""
    panels = np.clip(np.searchsorted(edges, times, side="right") - 1, 0, len(edges) - 2)
    return panels, (times - edges[panels]) / np.diff(edges)[panels]


def over_flavours(matrices: np.ndarray, flavours: int) -> np.ndarray:
    """Matrices on nodes as matrices on (node, flavour), which leave the flavour alone."""
    return matrices if flavours == 1 else np.kron(matrices, np.eye(flavours, dtype=matrices.dtype))


def contract_by_node(values: np.ndarray, tensor: np.ndarray) -> np.ndarray:
    """Σ_a values[…, (i, flavour), a] tensor[i, a, b]."""
    nodes, size = tensor.shape[:2]
    by_node = values.reshape(-1, nodes, size // nodes, size).swapaxes(0, 1)
    products = by_node.reshape(nodes, -1, size) @ tensor
    return products.reshape(by_node.shape).swapaxes(0, 1).reshape(values.shape)
