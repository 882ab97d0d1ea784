"""Integrals of known functions of time, to rounding error."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

_NODES, _WEIGHTS = legendre.leggauss(10)


def antiderivative(
    function: Callable[[np.ndarray], np.ndarray],
    times: ArrayLike,
    breaks: np.ndarray,
    start: float = 0.0,
) -> np.ndarray:
    """The integral of `function` from `start` to each of `times`, none of them before `start`.

    Between two `breaks` the function must be smooth and turn by no more than a few radians.
    Axes that it appends to its argument's are kept.
    """
    times = np.asarray(times, float)
    inside = breaks[(breaks > start) & (breaks < times.max(initial=start))]
    edges, places = np.unique(np.concatenate([times.ravel(), [start], inside]), return_inverse=True)
    half = np.diff(edges)[:, None] / 2
    values = function(edges[:-1, None] + half * (_NODES + 1))
    pieces = np.einsum("ij,ij...->i...", half * _WEIGHTS, values)
    running = np.concatenate([np.zeros((1, *pieces.shape[1:])), np.cumsum(pieces, axis=0)])
    return running[places[: times.size].reshape(times.shape)]
