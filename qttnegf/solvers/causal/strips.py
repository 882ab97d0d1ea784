"""The layout of two-time functions on the open panel.

A strip holds X_ab(t,t′) for t at the panel's nodes and all t′ up to its end, with the axes

    (point, component, (column t′, flavour b), (node t, flavour a)),

so an operator in t multiplies from the right. The components obey X(t′,t) = sign · X(t,t′)†:

    SPECTRAL      X^> − X^<          sign −1
    STATISTICAL   i(X^> + X^<)       sign +1

The first columns hold the mixed function, folded into the same form: X^⌉(t,τ) has the role of X^<,
and ξ X^⌉(t,β−τ) that of X^>, for τ < β/2. It then has the same symmetries and diagrams as the rest.
Strips may begin in different columns, where their functions have decayed, but all end alike.
"""

import numpy as np

from qttnegf.system.species import Species

SPECTRAL, STATISTICAL = 0, 1
SIGNS = np.array([-1, 1], np.int8)


def adjoint(block: np.ndarray, parity: int) -> np.ndarray:
    """X(t′,t) from X(t,t′), for the axes of a strip and the `parity` of its species."""
    return (parity * SIGNS)[:, None, None] * block.conj().swapaxes(2, 3)


def newest(strip: np.ndarray, columns: int) -> np.ndarray:
    """So many last columns: a view, or a copy that begins with zeros if the strip has fewer."""
    if (spare := strip.shape[2] - columns) >= 0:
        return strip[:, :, spare:]
    wide = np.zeros((*strip.shape[:2], columns, strip.shape[3]), strip.dtype)
    wide[:, :, -spare:] = strip
    return wide


def largest(values: np.ndarray) -> float:
    """The largest real or imaginary part, without the cost of a modulus."""
    parts = values.view(values.real.dtype)
    return float(np.maximum(parts.max(initial=0), -parts.min(initial=0)))


def largest_by_tile(strip: np.ndarray) -> np.ndarray:
    """Likewise, as (point, tile)."""
    points, _, columns, size = strip.shape
    parts = strip.view(strip.real.dtype)
    parts = parts.reshape(points, 2, columns // size, size * parts.shape[3])
    return np.maximum(parts.max(axis=3), -parts.min(axis=3)).max(axis=1)


def by_flavour(strip: np.ndarray, flavours: int) -> np.ndarray:
    """A view with the axes (point, a, b, component, column, node)."""
    points, _, columns, nodes = strip.shape
    split = strip.reshape(points, 2, columns // flavours, flavours, nodes // flavours, flavours)
    return split.transpose(0, 5, 3, 1, 2, 4)


def as_strip(values: np.ndarray) -> np.ndarray:
    """The inverse of `by_flavour`."""
    points, flavours, _, _, columns, nodes = values.shape
    return values.transpose(0, 3, 4, 2, 5, 1).reshape(
        points, 2, columns * flavours, nodes * flavours
    )


def on_nodes(matrices: np.ndarray) -> np.ndarray:
    """What multiplies a strip by M(t) from the left, for M as (point, node, a, c)."""
    points, nodes, flavours, _ = matrices.shape
    blocks = np.zeros((points, nodes, flavours, nodes, flavours), matrices.dtype)
    np.einsum("kicia->kiac", blocks)[...] = matrices
    return blocks.reshape(points, nodes * flavours, nodes * flavours)


def at_equal_times(block: np.ndarray, flavours: int) -> np.ndarray:
    """X(t,t) as (point, node, a, b), from one component of a diagonal tile."""
    points, nodes = len(block), block.shape[1] // flavours
    return np.einsum("kibia->kiab", block.reshape(points, nodes, flavours, nodes, flavours))


def as_held(values: np.ndarray, species: Species) -> np.ndarray:
    """Y from T†XT: without its unit, and real if the species is."""
    if not species.real:
        return values
    return values.real if species.unit == 1 else values.imag


def folding(nodes: int, statistics: int) -> np.ndarray:
    """The matrix from X^⌉ at the imaginary nodes to its two components, one after the other."""
    first = np.eye(nodes)[:, : nodes // 2]
    second = statistics * first[::-1]
    return np.concatenate([second - first, 1j * (second + first)], axis=1)


def fold(matsubara: np.ndarray, species: Species) -> np.ndarray:
    """X^⌉(0,τ) = iξ X^M(β − τ) as a strip of one node, from X^M as (point, a, b, τ)."""
    nodes, sign = matsubara.shape[3], species.statistics
    mixed = as_held(1j * sign * matsubara[..., ::-1] @ folding(nodes, sign), species)
    return as_strip(mixed.reshape(*matsubara.shape[:3], 2, nodes // 2, 1))


def unfold(strip: np.ndarray, species: Species) -> np.ndarray:
    """The inverse of `fold`. The result is Hermitian, and so real for one flavour."""
    values, sign = by_flavour(strip, species.flavours), species.statistics
    nodes = 2 * values.shape[4]
    mixed = values.reshape(*values.shape[:3], nodes) @ np.linalg.inv(folding(nodes, sign))
    matsubara = -1j * sign * species.unit * mixed[..., ::-1]
    if species.flavours == 1:
        return matsubara.real
    return (matsubara + matsubara.conj().swapaxes(1, 2)) / 2
