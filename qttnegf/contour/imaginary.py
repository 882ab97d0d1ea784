"""The imaginary axis, sampled at a few nodes that lie symmetrically about β/2.

Functions of τ whose spectrum lies within ±cutoff are spanned by the leading singular functions of
the kernel exp(−τω)/(1 + exp(−βω)), the intermediate representation (Shinaoka, Otsuki, Ohzeki,
Yoshimi, Phys. Rev. B 96, 035147). The nodes are the roots of the first function left out.
Their symmetry makes f(β − τ) a reversal, which particle-hole symmetry and real bosons rely on.
"""

from functools import lru_cache

import numpy as np

from qttnegf.contour.panels import gauss_rule
from qttnegf.tt.svd import thin_svd

_RULE = gauss_rule(16)
_ABOVE_ROUNDING = 3e-15  # a smaller singular value, against the first, has a noisy function


def free_propagator(tau: np.ndarray, energy: np.ndarray, beta: float) -> np.ndarray:
    """G^M(τ) = −exp(−τε)/(1 + exp(−βε)) with axes (ε, τ), finite at any β."""
    energy = energy[:, None]
    return -np.exp(-tau * energy - np.logaddexp(0, -beta * energy))


class ImaginaryAxis:
    """An even number of `nodes`, enough for a relative `accuracy`."""

    def __init__(self, beta: float, cutoff: float, accuracy: float) -> None:
        self.beta = beta
        self.parameters: np.ndarray = np.array([beta, cutoff, accuracy])
        self._edges, _, even, odd = _singular_functions(beta, cutoff)
        tau, weights = _RULE.on(self._edges)
        pairs = nodes_for(accuracy, beta, cutoff) // 2
        halves = np.stack([even[: pairs + 1], odd[: pairs + 1]], axis=1)
        mirrored = halves[..., ::-1] * np.array([[1], [-1]])
        functions = np.concatenate([halves, mirrored], -1).reshape(-1, len(tau)) / np.sqrt(weights)

        first_half = _roots(tau, functions[2 * pairs])[:pairs]
        self.nodes: np.ndarray = np.concatenate([first_half, beta - first_half[::-1]])
        basis = functions[: 2 * pairs].T
        self._to_series = np.linalg.inv(self._evaluate(basis, self.nodes))
        self._cardinal = basis @ self._to_series
        self.mass: np.ndarray = self._cardinal.T @ (weights[:, None] * self._cardinal)
        """∫ f g dτ = f @ mass @ g."""
        self._volterra = np.array([self._integral_up_to(node) for node in self.nodes])
        self._tensors: dict[int, np.ndarray] = {}

    def __len__(self) -> int:
        return len(self.nodes)

    def interpolation(self, tau: np.ndarray) -> np.ndarray:
        """The matrix from values at the nodes to values at τ."""
        return self._evaluate(self._cardinal, tau)

    def convolution(self, values: np.ndarray, sign: int) -> np.ndarray:
        """Matrices that take g to ∫₀^β f(τ − τ′) g(τ′) dτ′, where f(−τ) = sign · f(β − τ).

        With the sign 0 the integral thus ends at τ.
        """
        if sign not in self._tensors:
            tensor = self._volterra + sign * self._volterra[::-1, ::-1, ::-1]
            self._tensors[sign] = np.ascontiguousarray(tensor.swapaxes(0, 1))
        return np.tensordot(values, self._tensors[sign], 1)

    def tail(self, values: np.ndarray) -> float:
        """The largest rms size of a function's last two terms: what the nodes barely resolve."""
        return float(np.abs(values @ self._to_series[-2:].T).max(initial=0) / np.sqrt(self.beta))

    def _evaluate(self, functions: np.ndarray, tau: np.ndarray) -> np.ndarray:
        panels, weights = _RULE.locate(self._edges, tau)
        pieces = functions.reshape(-1, _RULE.order, functions.shape[1])
        return (weights[:, None] @ pieces[panels])[:, 0]

    def _integral_up_to(self, end: float) -> np.ndarray:
        """∫₀^end ℓ_a(end − τ) ℓ_b(τ) dτ for the cardinal functions ℓ."""
        tau, weights = _RULE.on(np.append(self._edges[self._edges < end / 2], end / 2))
        half = self.interpolation(end - tau).T @ (weights[:, None] * self.interpolation(tau))
        return half + half.T


def accuracy_of(nodes: int, beta: float, cutoff: float) -> float:
    """The accuracy at which an `ImaginaryAxis` has this even number of nodes, four or more."""
    s = _singular_functions(beta, cutoff)[1]
    return float(np.sqrt(s[nodes // 2 - 2] * s[nodes // 2 - 1]) / s[0])


def reachable(accuracy: float, beta: float, cutoff: float) -> float:
    """This accuracy, or the best one whose nodes are the roots of more than rounding error."""
    s = _singular_functions(beta, cutoff)[1]
    pairs = int(np.count_nonzero(s > _ABOVE_ROUNDING * s[0])) - 1
    sound = nodes_for(accuracy, beta, cutoff) <= 2 * pairs
    return accuracy if sound else accuracy_of(2 * pairs, beta, cutoff)


def nodes_for(accuracy: float, beta: float, cutoff: float) -> int:
    s = _singular_functions(beta, cutoff)[1]
    return 2 * min(int(np.count_nonzero(s > accuracy * s[0])) + 1, len(s) - 1)


@lru_cache(maxsize=1)
def _singular_functions(beta: float, cutoff: float) -> tuple[np.ndarray, ...]:
    """Panel edges in τ, singular values, and the first halves of the even and odd functions."""
    halvings = max(1, int(np.ceil(np.log2(beta * cutoff / 8))))
    half = np.concatenate([[0], 0.5 ** np.arange(halvings, 0, -1)])
    edges = beta * np.concatenate([half, 1 - half[-2::-1]])
    tau, weights = _RULE.on(edges)
    positive, spacing = _RULE.on(cutoff * np.concatenate([half, [1]]))
    kernel = free_propagator(tau, positive, beta) * np.sqrt(spacing[:, None] * weights)
    # Negative frequencies mirror τ, so even and odd functions separate, and alternate.
    left, right = np.split(kernel, 2, axis=1)
    (_, s, even), (_, _, odd) = (thin_svd(left + sign * right[:, ::-1]) for sign in (1, -1))
    return edges, s, even, odd


def _roots(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    before = np.flatnonzero(np.signbit(y[:-1]) != np.signbit(y[1:]))
    return x[before] - y[before] * np.diff(x)[before] / np.diff(y)[before]
