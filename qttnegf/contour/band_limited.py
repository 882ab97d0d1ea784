"""The panel rule for functions with a limited spectrum.

Polynomials spend their accuracy on the lowest frequencies. The singular functions of

    exp(−ω²/b²) exp(iωx),    −1 ≤ x ≤ 1,

spread it over the band, as the intermediate representation does in imaginary time, and so reach a
quarter further with as many nodes. The first two are replaced by 1 and x, so that a steady value is
exact and a narrower panel is always better. Gauss-Legendre is the limit b → 0.

A Gaussian suits the slow tails of Σ at strong coupling as well as a sharp band. So the envelope has
no number but b, which follows from the accuracy, and the model enters through the panel's width.
"""

from functools import lru_cache

import numpy as np
from numpy.polynomial import legendre

from qttnegf.contour.panels import PanelRule, gauss_rule

_FREQUENCIES = np.linspace(0, 5, 81)[1:]  # in units of b; the envelope ends at 1e-11
# With the first missing singular value so far below the accuracy, a slow function errs by a tenth
# of it. The error then still tells the control of the width how near the limit is.
_HEADROOM = 700
# What fails first is the faint tail of a spectrum. A Gaussian this much wider than the envelope
# gave the error of G and χ to within 30%, on lattices, on the Bethe lattice and with phonons.
_WITH_TAILS = 1.6
_LONGEST_MOVE, _MOST_MOVES = 0.02, 60  # of Newton's method, so that no two nodes swap


@lru_cache(maxsize=8)
def band_limited_rule(order: int, accuracy: float) -> PanelRule:
    """Of so many nodes, with the widest envelope that this interpolation error allows."""
    b = order / 5
    for _ in range(4):  # the first missing singular value goes about as b^order
        functions, sizes = _singular_functions(b, order)
        b *= (accuracy / _HEADROOM / sizes[order]) ** (1 / order)
    functions = _singular_functions(b, order)[0]
    # A product of two functions has the envelope √2 b, and the nodes integrate 2 · order of those.
    found = _gauss_nodes(functions[:, order], _singular_functions(2**0.5 * b, order)[0], order)
    if found is None:
        return gauss_rule(order)
    nodes, weights, functions = (found[0] + 1) / 2, found[1] / 2, functions[:, : order + 2]
    plain = PanelRule(nodes, weights, functions, np.zeros(2))
    return PanelRule(nodes, weights, functions, _next_term(plain, _WITH_TAILS * b))


def _singular_functions(b: float, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Their Legendre series as (degree, function), and their singular values.

    exp(iωx) = Σ_n iⁿ (2n + 1) j_n(ω) P_n(x). The rows fall steeply with n, which keeps even the
    smallest singular values and their functions accurate.
    """
    degrees, envelope = np.arange(2 * order + 30), np.exp(-(_FREQUENCIES**2))
    norms = np.sqrt(degrees + 0.5)[:, None]
    waves = _spherical_bessel(len(degrees), b * _FREQUENCIES) * envelope / np.linalg.norm(envelope)
    waves *= norms * (-1.0) ** (degrees[:, None] // 2)
    functions, sizes = np.eye(len(degrees)), np.ones(len(degrees))
    for rows in degrees[2::2], degrees[3::2]:  # even and odd functions alternate
        functions[np.ix_(rows, rows)], sizes[rows], _ = np.linalg.svd(waves[rows], False)
    return functions * norms, sizes


def _spherical_bessel(count: int, x: np.ndarray) -> np.ndarray:
    """±j_n(x) as (n, x), by Miller's recurrence. SciPy's would add a tenth of a second to a run."""
    ratios = np.zeros((count + 20, len(x)))
    for n in range(len(ratios) - 2, 0, -1):
        ratios[n] = x / (2 * n + 1 - x * ratios[n + 1])
    ratios[0] = 1
    values = np.cumprod(ratios[:count], axis=0)
    return values / np.sqrt((2 * np.arange(count) + 1) @ values**2)


def _gauss_nodes(
    missing: np.ndarray, exact: np.ndarray, order: int
) -> tuple[np.ndarray, np.ndarray] | None:
    """The nodes and weights for the first 2 · order of `exact`, from the zeros of `missing`."""
    grid = -np.cos(np.linspace(0, np.pi, 40 * order))
    x = grid[np.flatnonzero(np.diff(np.signbit(legendre.legval(grid, missing))))]
    if len(x) != order:
        return None
    w, exact = np.gradient(np.concatenate([[-1], x, [1]]))[1:-1], exact[:, : 2 * order]
    slopes = legendre.legder(exact)
    for _ in range(_MOST_MOVES):
        polynomials = legendre.legvander(x, len(exact) - 1)
        values = (polynomials @ exact).T
        jacobian = np.hstack([(polynomials[:, :-1] @ slopes).T * w, values])
        move = np.linalg.solve(jacobian, 2 * exact[0] - values @ w)
        x, w = np.split(np.append(x, w) + move / max(1, np.abs(move).max() / _LONGEST_MOVE), 2)
        if np.abs(move).max() < 1e-12:
            return (x - x[::-1]) / 2, (w + w[::-1]) / 2
    return None


def _next_term(rule: PanelRule, b: float) -> np.ndarray:
    """The rms error at a panel's end over the rms of the last two coefficients, for this b."""
    waves = np.exp(2j * b * _FREQUENCIES[:, None] * (rule.nodes - 1))
    errors = np.abs(waves @ rule.interpolation(np.ones(1))[0] - 1)
    weights = np.exp(-2 * _FREQUENCIES**2)
    return np.sqrt(weights @ errors**2 / (weights @ np.abs(waves @ rule.to_series[-2:].T) ** 2))
